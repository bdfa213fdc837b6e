"""Tables in which each row is a whole recording, after a few fields such as its time and speed."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgecm.archive.axes import is_time_name
from edgecm.archive.described import described, note_unused
from edgecm.archive.metadata import FILL_VALUES, Metadata
from edgecm.archive.problems import damaged
from edgecm.archive.raw import Column, RawRecording, Request
from edgecm.archive.scales import IN_SECONDS, name_and_unit
from edgecm.archive.settings import MAX_CHANNELS
from edgecm.archive.topics import names_alike, topic
from edgecm.common.dates import Epoch, Stamp, epoch_of
from edgecm.common.errors import FileError
from edgecm.common.terminal import UNDATED_S

ROWS_LOOKED_AT = 12
_MOST_FIELDS = 6
# Between snapshots. Steps between these may as well be days, hours or minutes.
_STEP_IN_YEARS, _STEP_IN_SECONDS = 0.25, 60
_ASK = "Name the fields before the samples with --row-fields, such as time,rpm or skip,time or none."


class RecordingRow(NamedTuple):
    place: str
    values: NDArray[Any]
    done: float


def recordings_of_rows(
    rows: Iterator[RecordingRow | FileError],
    request: Request,
    metadata: Metadata,
    names: Sequence[str] = (),
    kinds: Sequence[str] = (),
) -> Iterator[RawRecording | FileError]:
    """`names` and `kinds` are those of the columns, where the file has them."""
    first = list(islice(rows, ROWS_LOOKED_AT))
    if not (intact := [row.values for row in first if isinstance(row, RecordingRow)]):
        yield from (row for row in first if isinstance(row, FileError))
        return
    table = np.array(intact, np.float64)
    is_timed = len(table) > 1 and not request.settings.row_fields and bool((np.diff(table[0, 1:]) > 0).all())
    if request.settings.rows == "channels" or is_timed:
        yield described(RawRecording(_channels(chain(first, rows), kinds, request)), metadata, request)
        return
    given, conditions = request.settings.row_fields, request.settings.condition
    fields = (
        [] if given == "none" else given.split(",") if given else _fields(table, names, kinds, conditions)
    )
    if len(fields) >= table.shape[1]:
        raise FileError(f"has {table.shape[1]} columns, so --row-fields {given} leaves no samples.")
    places = {field: at for at, field in enumerate(fields)}
    clock, kind = Epoch(1), kinds[places["time"]] if kinds and "time" in places else "number"
    if "time" in places and kind == "number":
        clock = row_clock(table[:, places["time"]], names[places["time"]] if names else "", request)
    if not given or clock.words:
        words = {"time": f"the time{clock.words}", "rpm": "the speed in rpm", "rate": "the rate in Hz"}
        words |= {name: name for name in conditions}
        told = [words.get(field, "a field that is not used") for field in fields]
        parts = ", ".join([*told, f"{table.shape[1] - len(fields)} samples"])
        request.note(f"each row was read as a recording: {parts}. If not, pass --row-fields or --time-unit.")
    rate_hz, rpm, (unit,) = metadata.rate_hz(), metadata.rpm(), metadata.units([""])
    for_all, sensitivity, missing = (
        metadata.conditions(conditions),
        metadata.sensitivity(),
        metadata.missing(),
    )
    note_unused(metadata, request)
    for row in chain(first, rows):
        if isinstance(row, FileError):
            yield row
            continue
        own = {
            field: float(row.values[at])
            for field, at in places.items()
            if abs(row.values[at]) < 1e19 and row.values[at] not in FILL_VALUES
        }
        stamp = clock.stamp(own.get("time", math.nan))
        if "time" in places and not stamp:
            yield damaged("the time is missing, or out of range", row.place)
            continue
        column = Column(
            "",
            row.values[len(fields) :],
            unit,
            own.get("rate", rate_hz),
            sensitivity=sensitivity,
            missing=missing,
        )
        stamp = Stamp(stamp.seconds, "day") if stamp and kind == "day" else stamp
        speed = own["rpm"] if abs(own.get("rpm", math.inf)) <= 1e7 else rpm
        values = for_all | {name: own[name] for name in conditions if name in own}
        yield RawRecording([column], row.place, stamp, speed, is_row=True, done=row.done, conditions=values)


def _channels(
    rows: Iterator[RecordingRow | FileError], kinds: Sequence[str], request: Request
) -> list[Column]:
    request.note("each row was read as a channel, or as the time. See --rows.")
    columns = []
    for row in rows:
        if isinstance(row, FileError):
            raise row
        columns.append(Column("", np.asarray(row.values[kinds[:1] == ("text",) :])))
        if len(columns) > MAX_CHANNELS + 1:
            raise FileError(f"has over {MAX_CHANNELS} rows, so they cannot be channels. See --rows.")
    return columns


def _fields(
    table: NDArray[np.float64], names: Sequence[str], kinds: Sequence[str], conditions: Sequence[str]
) -> list[str]:
    """A field shows by its name, kind or size, or by being left over from a round number of samples."""
    n_columns = table.shape[1]
    largest = np.nan_to_num(abs(table[:, _MOST_FIELDS:]), posinf=0).max(axis=1)
    fields: list[str | None] = []
    rising = []
    for at, column in enumerate(table[:, :_MOST_FIELDS].T):
        values, steps = np.nan_to_num(column), np.diff(column[np.isfinite(column)])
        name, unit = name_and_unit(names[at]) if names else ("", None)
        kind, is_large = kinds[at] if kinds else "number", (values > 3 * largest).any() and values.min() >= 0
        n_one_way = max((steps > 0).sum(), (steps < 0).sum())
        rising.append(values.min() >= 0 and (n_one_way >= max(len(steps) - 1, 1) or len(table) == 1))
        if condition := next((each for each in conditions if names and names_alike(each, names[at])), None):
            fields.append(condition)
        elif kind == "text" or (at == 0 and len(steps) > 1 and (steps == 1).all() and not is_time_name(name)):
            fields.append("skip")
        elif kind != "number" or is_time_name(name) or np.median(values) > UNDATED_S:
            fields.append("time")
        elif unit == "rpm" or topic(name) in ("rpm", "rate"):
            fields.append(topic(name) if topic(name) == "rate" else "rpm")
        else:
            fields.append("large" if is_large else None)
    least = max((at for at, field in enumerate(fields, 1) if field), default=0)
    counts = (count for count in range(least, _MOST_FIELDS) if _is_round(n_columns - count))
    del fields[next(counts, max(least, int(rising[0] and len(table) > 8))) :]
    at = next((at for at, field in enumerate(fields) if field != "skip"), 0)
    if "time" not in fields and fields[at:] and fields[at] in (None, "large") and rising[at]:
        fields[at] = "time" if fields[at] is None or fields[at + 1 :] or len(table) > 8 else fields[at]
    if fields.count("large") == 1 and "rpm" not in fields:
        fields[fields.index("large")] = "rpm"
    elif fields[-2:] == ["time", None] and not np.nan_to_num(table[:, len(fields) - 1]).any():
        fields[-1] = "rpm"  # it stands still
    for at, field in enumerate(fields):
        if field in (None, "large") or (field != "skip" and fields.count(field) > 1):
            raise FileError(
                f"each row is a recording, but this field is not understood. {_ASK}", f"column {at + 1}"
            )
    return [field for field in fields if field]


def _is_round(n_samples: int) -> bool:
    return n_samples % 128 == 0 or n_samples % 100 == 0


def row_clock(times: NDArray[np.float64], name: str, request: Request) -> Epoch:
    """From the first rows' times."""
    stated = name_and_unit(name)[1]
    unit = request.settings.time_unit or (stated if stated in IN_SECONDS else None)
    times = np.unique(times[np.isfinite(times)])
    usual = float(np.median(times)) if len(times) else 0
    step = float(np.diff(times).min()) if len(times) > 1 else 0 if usual < 100 else math.inf
    if epoch := epoch_of(usual, unit, step) or (unit and Epoch(IN_SECONDS[unit])):
        return epoch
    if step < _STEP_IN_YEARS:
        return Epoch(IN_SECONDS["years"], 0, " in years")
    if step >= _STEP_IN_SECONDS:
        return Epoch(1, 0, " in seconds")
    raise FileError(f"the rows are {step:g} apart in time, in an unknown unit. Pass --time-unit.")
