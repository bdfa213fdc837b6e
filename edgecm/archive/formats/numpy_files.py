"""Arrays that lie in a file as they do in memory: .npy, .npz and raw binary. Nothing is ever unpickled."""

import math
import os
import zipfile
from collections.abc import Iterator
from functools import cached_property
from typing import IO, Any, Literal

import numpy as np
from numpy.lib import format as npy

from edgecm.archive.formats.variables import Variables
from edgecm.archive.problems import damaged
from edgecm.archive.raw import Column, RawRecording, Request
from edgecm.archive.samples import SMALL_BYTES, Array, Mapped, columns_of
from edgecm.common.errors import FileError

_Header = tuple[tuple[int, ...], Literal["C", "F"], np.dtype[Any]]


def read_npy(request: Request) -> Iterator[RawRecording | FileError]:
    if (array := _mapped(request.file.on_disk())) is None:
        raise FileError("holds Python objects, which are not safe to load. Save an array of numbers.")
    variables = Variables(request)
    variables.add(("",), array)
    return variables.raw_recordings()


def read_npz(request: Request) -> Iterator[RawRecording | FileError]:
    members = request.file.cleanup.enter_context(zipfile.ZipFile(request.file.on_disk()))
    variables = Variables(request)
    for name in members.namelist():
        if name.endswith(".npy"):
            if (member := _Member(members, name, request)).dtype.hasobject:
                request.note(f"left out {name[:-4]}: Python objects are not safe to load.")
            else:
                variables.add(tuple(name[:-4].split("/")), member)
    return variables.raw_recordings()


def read_raw(request: Request) -> Iterator[RawRecording]:
    settings, file = request.settings, request.file.on_disk()
    dtype, n_bytes = np.dtype(settings.dtype), os.fstat(file.fileno()).st_size - settings.header_bytes
    n_samples, n_left = divmod(n_bytes, dtype.itemsize * settings.columns)
    if n_left or n_samples < 1:
        raise FileError(
            f"its {max(n_bytes, 0)} bytes are no whole number of rows of {settings.columns} {dtype.name}. "
            "Check --dtype, --columns and --header-bytes."
        )
    table = Mapped(file, dtype, (n_samples, settings.columns), settings.header_bytes)
    with np.errstate(invalid="ignore"):
        sizes = abs(table[:4096].astype(np.float64))
    if dtype.kind == "f" and np.mean((sizes > 1e12) | ((sizes > 0) & (sizes < 1e-30))) > 0.1:
        raise FileError(f"its bytes make no sense as {settings.dtype}. Check --dtype and --header-bytes.")
    yield RawRecording([Column("", values) for values in columns_of(table)])


def _header(file: IO[bytes]) -> _Header:
    read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, is_fortran, dtype = read(file)
    return shape, "F" if is_fortran else "C", dtype


def _mapped(file: IO[bytes]) -> Array | None:
    shape, order, dtype = _header(file)
    if dtype.hasobject:
        return None
    offset, n_bytes = file.tell(), math.prod(shape) * dtype.itemsize
    if os.fstat(file.fileno()).st_size < offset + n_bytes:
        raise damaged(f"ends before its {math.prod(shape)} values do")
    if n_bytes <= SMALL_BYTES:
        return np.frombuffer(file.read(n_bytes), dtype).reshape(shape, order=order)
    return Mapped(file, dtype, shape, offset, order)


class _Member:
    """An array in an .npz file, which is unpacked when it is first read."""

    def __init__(self, members: zipfile.ZipFile, name: str, request: Request) -> None:
        self._members, self._name, self._request = members, name, request
        with members.open(name) as stream:
            self.shape, _, self.dtype = _header(stream)

    @cached_property
    def _array(self) -> Any:
        with self._members.open(self._name) as stream:
            if math.prod(self.shape) * self.dtype.itemsize <= SMALL_BYTES:
                return npy.read_array(stream, allow_pickle=False)
            return _mapped(self._request.file.copied(stream))

    def __getitem__(self, index: Any) -> Any:
        return self._array[index]
