"""Arithmetic on tiles of 64 float32 values, for use inside kernels.

A tile is a generic LLVM vector, which the compiler splits into whatever registers the processor has
(AVX2, AVX-512, NEON). Left to itself, LLVM does not vectorise a floating-point maximum, nor keep a running
tile in registers. Nothing here checks bounds: callers pad their arrays to whole tiles.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

TILE = 64

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Indices = NDArray[np.int64]

_VECTOR = ir.VectorType(ir.FloatType(), TILE)
_INT32 = ir.IntType(32)


def whole_tiles(n_values: int) -> int:
    """Round a length up to a multiple of the tile."""
    return -(-n_values // TILE) * TILE


def aligned(n_values: int) -> Floats:
    """Return an uninitialised array whose tiles start on cache lines."""
    spare = np.empty(n_values + 16, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + n_values]


class _TileType(types.Type):  # type: ignore[misc]
    pass


class _TileModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


register_model(_TileType)(_TileModel)
_tile = _TileType("edgecm_tile")
_operation: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def _call(builder: Any, name: str, result: Any, *args: Any, fastmath: tuple[str, ...] = ()) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, args, fastmath=fastmath)


def _repeat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, TILE), None)
    first = builder.insert_element(empty, scalar, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT32, TILE), None))


def _magnitude(builder: Any, tile: Any) -> Any:
    return _call(builder, f"llvm.fabs.v{TILE}f32", _VECTOR, tile)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array_type = signature.args[0]
    if array_type.dtype != types.float32 or array_type.layout != "C":
        raise TypeError(f"tiles need a contiguous float32 array, not {array_type}")
    data = context.make_array(array_type)(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


@_operation
def zeros(_: Any) -> Any:
    """A tile of zeros."""
    return _tile(), lambda *_: ir.Constant(_VECTOR, None)


@_operation
def load(_: Any, array: Any, start: Any) -> Any:
    """`array.flat[start : start + TILE]`"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return _tile(array, types.intp), emit


@_operation
def store(_: Any, array: Any, start: Any, tile: Any) -> Any:
    """`array.flat[start : start + TILE] = tile`"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(array, types.intp, _tile), emit


@_operation
def add_scaled(_: Any, tile: Any, scale: Any, other: Any) -> Any:
    """`tile + scale * other`"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = f"llvm.fmuladd.v{TILE}f32"
        return _call(builder, name, _VECTOR, _repeat(builder, args[1]), args[2], args[0])

    return _tile(_tile, types.float32, _tile), emit


@_operation
def keep_first(_: Any, tile: Any, count: Any) -> Any:
    """The tile with everything from position `count` on set to zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        positions = ir.Constant(ir.VectorType(_INT32, TILE), list(range(TILE)))
        kept = builder.icmp_signed("<", positions, _repeat(builder, args[1]))
        return builder.select(kept, args[0], ir.Constant(_VECTOR, None))

    return _tile(_tile, types.int32), emit


@_operation
def peak(_: Any, tile: Any) -> Any:
    """`abs(tile).max()`, for a tile without NaN."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = f"llvm.vector.reduce.fmax.v{TILE}f32"
        return _call(builder, name, ir.FloatType(), _magnitude(builder, args[0]), fastmath=("nnan", "nsz"))

    return types.float32(_tile), emit


@_operation
def find(_: Any, tile: Any, magnitude: Any) -> Any:
    """The first position where `abs(tile) == magnitude`, or `TILE` if there is none."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        equal = builder.fcmp_ordered("==", _magnitude(builder, args[0]), _repeat(builder, args[1]))
        return builder.cttz(builder.bitcast(equal, ir.IntType(TILE)), cgutils.false_bit)

    return types.int64(_tile, types.float32), emit
