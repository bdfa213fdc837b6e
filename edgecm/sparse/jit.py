"""How every kernel is compiled."""

import functools
import hashlib
from collections.abc import Callable
from contextlib import suppress
from importlib import resources
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numpy.typing import ArrayLike, NDArray

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. The other fast-math flags would make NaN tests false.
# Kernels allocate nothing, so they go without numba's runtime, which counts references at every call.
# None is passed as a value, so none needs the entry point for C, which costs memory to compile.
_OPTIONS = {
    "nogil": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


@functools.cache
def _sources_digest(module: str) -> str:
    """Of this package, a kernel's own module, and the libraries that shape the machine code."""
    package, _, name = module.rpartition(".")
    own = resources.files(package) / f"{name}.py"
    sources = [each for each in resources.files(__package__).iterdir() if each.name.endswith(".py")]
    digest = hashlib.sha256(f"{np.__version__} {numba.__version__} {llvmlite.__version__}".encode())
    for source in (*sorted(sources, key=lambda each: each.name), own):
        digest.update(source.read_bytes())
    return digest.hexdigest()


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's own fails the call on a full disk, and for ever on a file that a power cut left empty.

    It also stamps only the kernel's own file, though callees and constants from others are compiled in.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        constants = {
            name: each
            for name, each in function.__globals__.items()
            if name in function.__code__.co_names and isinstance(each, int | float)
        }
        stamp = _sources_digest(function.__module__), sorted(constants.items())
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, with the GIL released, and cache it on disk where possible."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # there is no writable cache folder, or no source
        compiled._cache = _Cache(function)
    return cast(_Function, compiled)


def inline(function: _Function) -> _Function:
    """Make `function` part of each kernel that calls it, so that it may take and return vectors."""
    return cast(_Function, numba.njit(inline="always")(function))


def plain(values: ArrayLike, dtype: type[np.floating] = np.float32) -> NDArray[Any]:
    """Contiguous, aligned and writable, since a kernel is compiled again for each other kind of array."""
    array = np.asarray(values, dtype)
    return array if array.flags.carray else array.copy()
