"""MATLAB files before version 7.3, which SciPy can only read whole."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from edgecm.archive.formats.series import Key
from edgecm.archive.formats.variables import Variables
from edgecm.archive.problems import FileError
from edgecm.archive.raw import RawRecording, Request

_MOST_BYTES = 2**30


def read(request: Request) -> Iterator[RawRecording | FileError]:
    file = request.file.on_disk()
    if max(file.seek(0, 2), sum(8 * int(np.prod(shape)) for _, shape, _ in whosmat(file))) > _MOST_BYTES:
        raise FileError(f"is read whole, and the limit is {_MOST_BYTES >> 30} GiB. Save it with -v7.3.")
    variables = Variables(request, longer_axis_is_time=True)
    for name, value in loadmat(file, simplify_cells=True).items():
        if not name.startswith("__"):
            _add(variables, (name,), value)
    return variables.raw_recordings()


def _add(variables: Variables, key: Key, value: Any) -> None:
    is_cell = isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object)
    if isinstance(value, dict):
        for name, field in value.items():
            _add(variables, (*key, name), field)
    elif is_cell and not all(isinstance(each, str) for each in value):
        for number, each in enumerate(value, 1):
            # The elements of a struct array are recordings, and those of a cell may be anything.
            part = f"{key[-1]}({number})" if isinstance(each, dict) else f"{key[-1]}{{{number}}}"
            _add(variables, (*key[:-1], part), each)
    elif not (array := np.asarray(value)).dtype.names:  # which is how SciPy gives a table or an object
        variables.add(key, array)
