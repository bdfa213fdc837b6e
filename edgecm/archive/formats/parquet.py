"""Parquet files, by PyArrow: a row for each sample, or a list of samples in each row."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import types
from pyarrow.parquet import ParquetFile

from edgecm.archive.described import described
from edgecm.archive.formats.records import Record, recordings_of_records
from edgecm.archive.formats.rows import RecordingRow, recordings_of_rows
from edgecm.archive.formats.selection import RowFilter
from edgecm.archive.metadata import Metadata, plain
from edgecm.archive.problems import NoRecordingError, some
from edgecm.archive.raw import Column, RawRecording, Request
from edgecm.archive.samples import Spool
from edgecm.archive.settings import MAX_CHANNELS
from edgecm.common.errors import FileError

_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_VALUES_AT_A_TIME = 2**19


def read(request: Request) -> Iterator[RawRecording | FileError]:
    file = ParquetFile(request.file.on_disk(), buffer_size=2**20, pre_buffer=False)
    schema = file.schema_arrow
    about = _about(schema.metadata)
    with suppress(ValueError, TypeError):
        about |= json.loads(about.pop("PANDAS_ATTRS", "{}"))
    about.pop("pandas", None)
    if any(_is_list(field.type) for field in schema):
        yield from recordings_of_records(_records(file, request), request, about)
        return
    fields = [field for field in schema if _is_number(field.type)]
    if not fields:
        raise NoRecordingError("has no column of numbers.")
    if len(fields) < len(schema):
        request.note(
            f"left out {some([each.name for each in schema if not _is_number(each.type)])}: no numbers."
        )
    names, metadata = [field.name for field in fields], Metadata(request.note, about)
    words = [at for at, field in enumerate(schema) if not _is_number(field.type)]
    selection = RowFilter(schema.names, words, 0, request)
    batches = _selected(file, max(_VALUES_AT_A_TIME // len(names), 1), selection)
    tables = (np.column_stack([_numbers(batch.column(name)) for name in names]) for batch in batches)
    if request.settings.row_fields or len(names) > MAX_CHANNELS + 8:
        rows = enumerate((row for table in tables for row in table), 1)
        placed = (RecordingRow(f"row {number}", row, number / file.metadata.num_rows) for number, row in rows)
        yield from recordings_of_rows(placed, request, metadata, names)
        return
    spool = Spool(len(names), request.file.cleanup)
    for table in tables:
        spool.append(table)
        if request.preview:
            break
    columns = [_column(field, values, request) for field, values in zip(fields, spool.columns(), strict=True)]
    yield described(RawRecording(columns), Metadata(request.note, selection.facts(), about), request)


def _selected(file: ParquetFile, n_rows: int, selection: RowFilter) -> Iterator[pa.RecordBatch]:
    n_before = 0
    for batch in file.iter_batches(n_rows, use_threads=False):
        rows = enumerate(
            zip(*(batch.column(at).to_pylist() for at in selection.places), strict=True), n_before + 1
        )
        is_kept = [selection.keeps(values, f"row {number}") for number, values in rows]
        n_before += batch.num_rows
        if not is_kept or any(is_kept):
            yield batch.filter(is_kept) if is_kept else batch
    selection.check_any()


def _records(file: ParquetFile, request: Request) -> Iterator[Record]:
    """Each list is a channel, and the row's other values are its metadata."""
    number, fields = 0, [field for field in file.schema_arrow if _is_list(field.type)]
    for batch in file.iter_batches(4, use_threads=False):
        others = {
            name: _numbers(column).tolist() if types.is_timestamp(column.type) else column.to_pylist()
            for name, column in zip(batch.schema.names, batch.columns, strict=True)
            if not _is_list(column.type)
        }
        for at in range(batch.num_rows):
            number, values = number + 1, {name: each[at] for name, each in others.items()}
            for field in fields:
                values[field.name] = _column(
                    field, _numbers(batch.column(field.name).slice(at, 1).flatten()), request
                )
            yield Record(f"row {number}", values, number / file.metadata.num_rows)


def _column(field: pa.Field, values: Any, request: Request) -> Column:
    kind = field.type.value_type if _is_list(field.type) else field.type
    if types.is_temporal(kind):
        if types.is_duration(kind):
            return Column("time", values, "s")
        return Column("time", values, "s", clock="date" if types.is_timestamp(kind) else "day")
    own = Metadata(request.note, _about(field.metadata))
    return Column(
        "" if field.name.isdigit() else field.name, values, own.units([field.name])[0], own.rate_hz()
    )


def _about(metadata: dict[bytes, bytes] | None) -> dict[str, Any]:
    return {plain(key): plain(value) for key, value in (metadata or {}).items()}


def _is_list(kind: pa.DataType) -> bool:
    is_list = types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)
    return bool(is_list and _is_number(kind.value_type))


def _is_number(kind: pa.DataType) -> bool:
    is_time = types.is_timestamp(kind) or types.is_duration(kind) or types.is_time(kind)
    return bool(types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind) or is_time)


def _numbers(column: pa.Array) -> NDArray[np.float64]:
    """A null becomes NaN, and a time becomes seconds."""
    factor = 1.0
    if types.is_temporal(column.type):
        factor, column = (
            _SECONDS[column.type.unit],
            column.cast(pa.int32() if column.type.bit_width == 32 else pa.int64()),
        )
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False) * factor)
