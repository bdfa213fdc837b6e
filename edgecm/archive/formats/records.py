"""Records of named values, as in JSON, Parquet or a table with a waveform in a cell."""

import math
import re
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from edgecm.archive.described import described
from edgecm.archive.formats.selection import RowFilter
from edgecm.archive.metadata import Metadata
from edgecm.archive.problems import NoRecordingError, damaged, some
from edgecm.archive.raw import Column, RawRecording, Request
from edgecm.archive.samples import Spool
from edgecm.common.dates import parse_stamp, stamp_kind
from edgecm.common.errors import FileError

_ROWS_AT_A_TIME = 8192


class Record(NamedTuple):
    """A waveform is an array or a `Column`."""

    place: str
    values: Mapping[str, Any]
    done: float


def is_waveform(value: object) -> bool:
    return isinstance(value, np.ndarray | Column)


def recordings_of_records(
    records: Iterator[Record | FileError], request: Request, about: Mapping[str, Any]
) -> Iterator[RawRecording | FileError]:
    """Each record is a recording if the first has a waveform, and otherwise one sample of each channel."""
    while isinstance(first := next(records, None), FileError):
        yield first
    if not first:
        raise NoRecordingError("holds no record.")
    names = [name for name, value in first.values.items() if not is_waveform(value)]
    words = [at for at, name in enumerate(names) if isinstance(first.values[name], str)]
    is_table = len(names) == len(first.values)
    selection = RowFilter(names, words, 0, request, are_recordings=not is_table)
    kept = (
        each
        for each in chain([first], records)
        if isinstance(each, FileError)
        or selection.keeps([each.values.get(names[at]) for at in selection.places], each.place)
    )
    if is_table:
        yield _table(first, kept, selection, request, about)
    else:
        yield from (
            each if isinstance(each, FileError) else _recording(each, request, about) for each in kept
        )
    selection.check_any()


def _recording(record: Record, request: Request, about: Mapping[str, Any]) -> RawRecording | FileError:
    columns = [
        value if isinstance(value, Column) else Column(name, value)
        for name, value in record.values.items()
        if is_waveform(value)
    ]
    if not columns:
        return damaged("has no waveform, unlike the first", record.place)
    own = {name: value for name, value in record.values.items() if not is_waveform(value)}
    raw = RawRecording(columns, record.place, is_row=True, done=record.done)
    return described(raw, Metadata(request.note, own, about), request)


def _table(
    first: Record,
    records: Iterator[Record | FileError],
    selection: RowFilter,
    request: Request,
    about: Mapping[str, Any],
) -> RawRecording:
    clocks = {name: stamp_kind(value) for name, value in first.values.items() if isinstance(value, str)}
    clocks = {
        name: kind for name, kind in clocks.items() if not re.fullmatch(r"[-+]?\d*\.\d+", first.values[name])
    }
    names = [name for name in first.values if clocks.get(name, "number")]
    left_out = dict.fromkeys(name for name in first.values if name not in names)
    if not names:
        raise NoRecordingError("has no numbers.")
    spool, rows, bad_rows = Spool(len(names), request.file.cleanup), list[list[float]](), []
    for record in records:
        try:
            if isinstance(record, FileError):
                raise record
            rows.append([_number(record, name, name in clocks, request) for name in names])
            left_out |= (
                dict.fromkeys(record.values.keys() - first.values.keys()) if len(left_out) < 99 else {}
            )
        except FileError as error:
            if not request.settings.skip_bad:
                raise
            rows.append([math.nan] * len(names))
            bad_rows.append(error)
        if len(rows) == _ROWS_AT_A_TIME:
            spool.append(np.array(rows))
            rows = []
            if request.preview:
                break
    spool.append(np.array(rows).reshape(-1, len(names)))
    if left_out := {name: None for name in left_out if name not in selection.facts()}:
        request.note(f"left out {some(list(left_out))}: words, or not in the first record.")
    columns = [
        Column(name, each, clock=clocks.get(name)) for name, each in zip(names, spool.columns(), strict=True)
    ]
    raw = RawRecording(columns, bad_rows=bad_rows)
    return described(raw, Metadata(request.note, selection.facts(), about), request)


def _number(record: Record, name: str, is_time: bool, request: Request) -> float:
    if (value := record.values.get(name)) is None:
        return math.nan
    try:
        return parse_stamp(value, request.settings.date_order).seconds if is_time else float(value)
    except FileError:
        raise
    except (ValueError, TypeError, OverflowError):
        raise damaged(f"`{name:.40}` is not a {'time' if is_time else 'number'}", record.place) from None
