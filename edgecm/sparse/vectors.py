"""Vectors of float32 values for use inside kernels: lanes of 8, and tiles of 64.

They are generic LLVM vectors, which the compiler splits into whatever registers the processor has (AVX2,
AVX-512, NEON). Left to itself, LLVM does not vectorise a floating-point maximum, nor keep a running tile in
registers. Vectors take `+`, `-` and `*`, also with a float32 on the left.

Nothing here checks bounds: callers pad their arrays.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

LANES, TILE = 8, 64

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Indices = NDArray[np.int64]

_INT32 = ir.IntType(32)


def round_up(n_values: int, multiple: int) -> int:
    return -(-n_values // multiple) * multiple


def aligned(n_values: int) -> Floats:
    """Return an uninitialised array that starts on a cache line."""
    spare = np.empty(n_values + 16, np.float32)
    start = -spare.__array_interface__["data"][0] % 64 // 4
    return spare[start : start + n_values]


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        super().__init__(f"edgecm_vector{width}")
        self.width = width


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(ir.FloatType(), vector.width))


register_model(_Vector)(_VectorModel)
_operation: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    suffix = f"v{args[0].type.count}{args[0].type.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, signature, f"{name}.{suffix}")
    return builder.call(function, args, fastmath=("nnan", "nsz"))


def _repeat(builder: Any, scalar: Any, width: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, width), None)
    first = builder.insert_element(empty, scalar, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT32, width), None))


def _magnitude(builder: Any, vector: Any) -> Any:
    return _call(builder, "llvm.fabs", vector.type, vector)


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: _Vector) -> Any:
    array_type = signature.args[0]
    if array_type.dtype != types.float32 or array_type.layout != "C":
        raise TypeError(f"vectors need a contiguous float32 array, not {array_type}")
    data = context.make_array(array_type)(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), context.get_value_type(vector).as_pointer())


def _loader(vector: _Vector) -> Callable[..., Any]:
    def load(_: Any, array: Any, start: Any) -> Any:
        """`array.flat[start : start + width]`"""

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_address(context, builder, signature, args, vector), align=4)

        return vector(array, types.intp), emit

    return _operation(load)


lanes, tile = _loader(_Vector(LANES)), _loader(_Vector(TILE))


@_operation
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """`array.flat[start : start + width] = vector`"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, vector), align=4)

    return types.void(array, types.intp, vector), emit


def _teach(symbol: Callable[..., Any], instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        return right if isinstance(right, _Vector) and left in (right, types.float32) else None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = signature.args
        first = args[0] if left == right else _repeat(builder, args[0], right.width)
        return getattr(builder, instruction)(first, args[1], flags=("contract",))

    type_callable(symbol)(lambda _: typer)
    for left in (_Vector, types.Float):
        lower_builtin(symbol, left, _Vector)(emit)


_teach(operator.add, "fadd")
_teach(operator.sub, "fsub")
_teach(operator.mul, "fmul")


@_operation
def larger(_: Any, vector: Any, other: Any) -> Any:
    """`maximum(abs(vector), abs(other))`, for vectors without NaN."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "llvm.maxnum", args[0].type, *(_magnitude(builder, arg) for arg in args))

    return vector(vector, vector), emit


@_operation
def peak(_: Any, vector: Any) -> Any:
    """`abs(vector).max()`, for a vector without NaN."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "llvm.vector.reduce.fmax", ir.FloatType(), _magnitude(builder, args[0]))

    return types.float32(vector), emit


@_operation
def find(_: Any, vector: Any, magnitude: Any) -> Any:
    """The first position where `abs(vector) == magnitude`, or its width if there is none."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wanted = _repeat(builder, args[1], vector.width)
        equal = builder.fcmp_ordered("==", _magnitude(builder, args[0]), wanted)
        position = builder.cttz(builder.bitcast(equal, ir.IntType(vector.width)), cgutils.false_bit)
        return builder.zext(position, ir.IntType(64))

    return types.int64(vector, types.float32), emit


@_operation
def highest(_: Any, array: Any, start: Any) -> Any:
    """`array[start : start + TILE].max()`, for float64 values without NaN."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        vector = ir.VectorType(ir.DoubleType(), TILE)
        values = builder.load(builder.bitcast(builder.gep(data, [args[1]]), vector.as_pointer()), align=8)
        return _call(builder, "llvm.vector.reduce.fmax", ir.DoubleType(), values)

    return types.float64(types.float64[::1], types.intp), emit
