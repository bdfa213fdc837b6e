"""MATLAB files before version 7.3, which SciPy can only read whole."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import matfile_version, varmats_from_mat

from edgecm.archive.formats.series import Key
from edgecm.archive.formats.variables import Variables
from edgecm.archive.raw import RawRecording, Request
from edgecm.common.errors import FileError

_MOST_BYTES = 2**30


def read(request: Request) -> Iterator[RawRecording | FileError]:
    file = request.file.on_disk()
    too_large = FileError(f"is read whole, and the limit is {_MOST_BYTES >> 30} GiB. Save it with -v7.3.")
    if file.seek(0, 2) > _MOST_BYTES:
        raise too_large
    variables, n_bytes = Variables(request, longer_axis_is_time=True), 0
    for part in _each_variable(file, request):
        try:
            n_bytes += sum(8 * int(np.prod(shape)) for _, shape, _ in whosmat(part))
        except TypeError:  # it has no shape
            variables.leave_out(
                ("an object",), "such as a datetime, a string or a table, which only MATLAB can read"
            )
            continue
        if n_bytes > _MOST_BYTES:
            raise too_large
        for name, value in loadmat(part, simplify_cells=True).items():
            if not name.startswith("__"):
                _add(variables, (name,), value)
    return variables.raw_recordings()


def _each_variable(file: IO[bytes], request: Request) -> Iterator[IO[bytes]]:
    """As a file of its own, so that one which SciPy cannot read costs no other."""
    if matfile_version(file)[0] == 0:
        yield file
        return
    parts = varmats_from_mat(file)[::-1]
    while parts:
        name, part = parts.pop()
        if name not in ("None", "") and any(name == later for later, _ in parts):
            request.note(f"has {name} twice. The last was used, as in MATLAB.")
        elif name:  # the objects' own data has none
            yield part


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
    elif (array := np.asarray(value)).dtype.names:  # which is how SciPy gives a table or an object
        variables.leave_out(key, "an object, which only MATLAB can read")
    else:
        variables.add(key, array)
