"""HDF5 files, and MATLAB's from version 7.3, which are HDF5 too."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import h5py
import numpy as np

from edgecm.archive.formats.pandas_tables import columns_of_pandas
from edgecm.archive.formats.series import Key
from edgecm.archive.formats.variables import Variables
from edgecm.archive.metadata import plain
from edgecm.archive.raw import RawRecording, Request
from edgecm.common.errors import FileError

_DEEPEST = 16
_BOOKKEEPING = re.compile(
    r"MATLAB_|PYTABLES_|FIELD_\d|DIMENSION_|REFERENCE_|_Netcdf|_NC|(CLASS|VERSION|NROWS|NAME|TITLE)$"
)


def read(request: Request, is_matlab: bool = False) -> Iterator[RawRecording | FileError]:
    root = request.file.cleanup.enter_context(h5py.File(request.file.on_disk(), "r", rdcc_nbytes=2**24))
    variables = Variables(request, longer_axis_is_time=is_matlab)
    _Walk(root, variables).add((), root)
    return variables.raw_recordings()


def read_matlab(request: Request) -> Iterator[RawRecording | FileError]:
    return read(request, is_matlab=True)


class _Walk:
    def __init__(self, root: h5py.File, variables: Variables) -> None:
        self._root, self._variables = root, variables
        self._seen: set[h5py.Group] = set()

    def add(self, key: Key, node: Any) -> None:
        if "pandas_type" in node.attrs and isinstance(node, h5py.Group):
            members = [name for name in node if isinstance(node.get(name, getlink=True), h5py.HardLink)]
            if len(members) < len(node) or any(_lies_elsewhere(node[name]) for name in members):
                return
            for name in members:
                _check_compression(node[name])
            for name, array in columns_of_pandas(node):
                self._variables.add((*key, name), array)
            return
        for name in node.attrs:
            if not _BOOKKEEPING.match(name):
                with suppress(OSError, TypeError):  # a type that NumPy lacks
                    self._variables.describe(key, {name: node.attrs[name]})
        if isinstance(node, h5py.Dataset):
            self._add_dataset(key, node)
        elif isinstance(node, h5py.Group) and node not in self._seen and len(key) < _DEEPEST:
            self._seen.add(node)
            for name in node:
                # A link may lead to any other file, and MATLAB keeps its own affairs under #.
                if isinstance(node.get(name, getlink=True), h5py.HardLink) and not name.startswith("#"):
                    self.add((*key, name), node[name])

    def _add_dataset(self, key: Key, dataset: h5py.Dataset) -> None:
        if dataset.shape is None or _lies_elsewhere(dataset) or "MATLAB_empty" in dataset.attrs:
            return
        try:
            _check_compression(dataset)
        except FileError as error:
            self._variables.leave_out(key, error.cause.removesuffix("."))
            return
        matlab_class = plain(dataset.attrs.get("MATLAB_class"))
        if matlab_class == "char":
            self._variables.add(key, np.array(_text(dataset)))
        elif h5py.check_ref_dtype(dataset.dtype) and len(key) < _DEEPEST:
            self._add_references(
                key, [self._root[each] for each in dataset[()].ravel() if each], matlab_class
            )
        elif dataset.dtype.names == ("real", "imag"):
            self._variables.add(key, np.broadcast_to(np.complex128(0), dataset.shape))
        elif "MATLAB_object_decode" in dataset.attrs:
            self._variables.leave_out(key, f"a {matlab_class} object, which only MATLAB can read")
        else:
            self._variables.add(key, dataset)

    def _add_references(self, key: Key, nodes: list[Any], matlab_class: str | None) -> None:
        """A cell, or else one field of a struct array."""
        if matlab_class and all(plain(node.attrs.get("MATLAB_class")) == "char" for node in nodes):
            self._variables.add(key, np.array([_text(node) for node in nodes]))
            return
        for number, node in enumerate(nodes, 1):
            if node in self._seen:
                continue
            if isinstance(node, h5py.Dataset):
                self._seen.add(node)
            if matlab_class or len(key) < 2:
                self.add((*key[:-1], f"{key[-1]}{{{number}}}"), node)
            else:
                self.add((*key[:-2], f"{key[-2]}({number})", key[-1]), node)


def _lies_elsewhere(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and bool(node.external or node.is_virtual)


def _check_compression(node: Any) -> None:
    if isinstance(node, h5py.Dataset) and node.chunks:
        filters = node.id.get_create_plist()
        for code, _, _, name in map(filters.get_filter, range(filters.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                raise FileError(
                    f"is compressed with {plain(name) or code}, which h5py lacks. Save it with gzip, or set "
                    "HDF5_PLUGIN_PATH to that filter's plugin.",
                    node.name,
                )


def _text(dataset: h5py.Dataset) -> str:
    return "".join(map(chr, dataset[()].ravel())) if dataset.size < 1000 else ""
