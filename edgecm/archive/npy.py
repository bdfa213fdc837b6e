"""NumPy .npy files."""

from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgecm.errors import InputError
from edgecm.files import reading


def read_npy(path: Path) -> NDArray[Any]:
    """Map a file as `(n_samples, n_columns)`. The longer axis of a 2-D array is time."""
    try:
        with reading(path):
            array = np.lib.format.open_memmap(path, mode="r")
    except InputError:
        raise
    except (ValueError, EOFError, OverflowError, SyntaxError, TokenError, TypeError) as error:
        raise InputError(f"{path}: is not a whole .npy file of numbers ({error}).") from None
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2) or array.size == 0:
        raise InputError(
            f"{path}: holds {array.dtype} in shape {array.shape}, where samples are real numbers in 1 or 2 "
            "dimensions."
        )
    table = np.asarray(array).reshape(len(array), -1)
    return table.T if table.shape[1] > table.shape[0] else table
