"""How every kernel is compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numpy.typing import ArrayLike, NDArray

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. The other fast-math flags would make NaN tests false.
# Kernels allocate nothing, so they go without numba's runtime, which counts references at every call.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy", "_nrt": False}


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's own fails the call on a full disk, and for ever on a file that a power cut left empty."""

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
    with suppress(RuntimeError):  # numba found no writable cache folder
        compiled._cache = _Cache(function)
    return cast(_Function, compiled)


def inline(function: _Function) -> _Function:
    """Make `function` part of each kernel that calls it, so that it may take and return vectors."""
    return cast(_Function, numba.njit(inline="always")(function))


def plain(values: ArrayLike, dtype: type[np.floating] = np.float32) -> NDArray[Any]:
    """Contiguous, aligned and writable, since a kernel is compiled again for each other kind of array."""
    array = np.asarray(values, dtype)
    return array if array.flags.carray else array.copy()
