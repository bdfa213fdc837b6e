"""The columns of a frame or a series that pandas has put in an HDF5 file. Nothing is unpickled."""

import pickletools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from edgecm.archive.metadata import plain
from edgecm.archive.samples import Array


class _Line:
    """One column of a data set, or of a field of its records. `kind` is pandas's word for its type."""

    def __init__(self, dataset: Any, field: str | None, item: int, kind: Any) -> None:
        self._dataset, self._field, self._item = dataset, field, item
        stored = (dataset.dtype[field] if field else dataset.dtype).base
        time = re.match(r"(datetime64|timedelta64)(?:\[(\w+))?", str(plain(kind)))
        self.shape = dataset.shape[:1]
        self.dtype: np.dtype[Any] = np.dtype(f"{time[1]}[{time[2] or 'ns'}]") if time else stored

    def __getitem__(self, index: Any) -> Any:
        values = self._dataset[index]
        values = values[self._field] if self._field else values
        return values.reshape(len(values), -1)[:, self._item].astype(self.dtype) if len(values) else values


def columns_of_pandas(group: Any) -> Iterator[tuple[str, Array]]:
    for name, line in _of_table(group["table"]) if "table" in group else _of_blocks(group):
        yield "time" if name == "index" and line.dtype.kind in "Mm" else name, line


def _of_table(table: Any) -> Iterator[tuple[str, _Line]]:
    yield "index", _Line(table, "index", 0, table.attrs.get("index_kind"))
    for field in table.dtype.names[1:]:
        for item, name in enumerate(_names_in(bytes(table.attrs[f"{field}_kind"]))):
            yield name, _Line(table, field, item, table.attrs.get(f"{field}_dtype"))


def _of_blocks(group: Any) -> Iterator[tuple[str, _Line]]:
    if (index := group.get("axis1", group.get("index"))) is not None:
        name = plain(index.attrs.get("name"))
        yield (
            name if isinstance(name, str) and name != "N." else "index",
            _Line(index, None, 0, index.attrs.get("kind")),
        )
    if "values" in group:
        yield "values", _Line(group["values"], None, 0, None)
    for number in range(min(int(group.attrs.get("nblocks", 0)), len(group))):
        values = group[f"block{number}_values"]
        for item, name in enumerate(group[f"block{number}_items"][()]):
            if values.dtype.kind != "O":  # words are pickled
                yield _name(plain(name)), _Line(values, None, item, values.attrs.get("value_type"))


def _names_in(pickled: bytes) -> list[str]:
    """The texts and whole numbers of a pickled list."""
    kinds = ("UNICODE", "STRING", "INT", "LONG", "BINUNICODE", "SHORT_BINUNICODE")
    return [_name(value) for code, value, _ in pickletools.genops(pickled) if code.name in kinds]


def _name(label: object) -> str:
    return f"ch{label + 1}" if isinstance(label, int) else str(label)
