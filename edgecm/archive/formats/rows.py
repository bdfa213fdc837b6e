"""Tables in which each row is a whole recording, after a few fields such as its time and speed."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgecm.archive.axes import is_time_name
from edgecm.archive.dates import Stamp, unix_factor
from edgecm.archive.facts import Facts, topic
from edgecm.archive.problems import FileError, damaged
from edgecm.archive.scales import IN_SECONDS, name_and_unit
from edgecm.archive.take import Column, Request, Take
from edgecm.terminal import UNDATED_S

ROWS_LOOKED_AT = 12
_MOST_FIELDS = 6
# Between snapshots. In any smaller unit than years, a step this short would be a matter of minutes at most.
_STEP_IN_YEARS, _STEP_IN_SECONDS = 0.02, 60
_ASK = "Name the fields before the samples with --row-fields, such as time,rpm or skip,time or none."


class Row(NamedTuple):
    place: str
    values: NDArray[Any]
    done: float


def takes_of_rows(
    rows: Iterator[Row | FileError],
    request: Request,
    facts: Facts,
    names: Sequence[str] = (),
    kinds: Sequence[str] = (),
) -> Iterator[Take | FileError]:
    """`names` and `kinds` are those of the columns, where the file has them."""
    first = list(islice(rows, ROWS_LOOKED_AT))
    if not (sound := [row.values for row in first if isinstance(row, Row)]):
        yield from (row for row in first if isinstance(row, FileError))
        return
    table = np.array(sound, np.float64)
    given = request.settings.row_fields
    fields = [] if given == "none" else given.split(",") if given else _fields(table, names, kinds)
    if len(fields) >= table.shape[1]:
        raise FileError(f"has {table.shape[1]} columns, so --row-fields {given} leaves no samples.")
    at_time, at_rpm = (fields.index(name) if name in fields else None for name in ("time", "rpm"))
    unit, factor = "", 1.0
    if at_time is not None:
        is_marked = kinds[at_time : at_time + 1] in (("date",), ("day",))
        unit, factor = ("", 1) if is_marked else _time_unit(table[:, at_time], names[at_time:][:1], request)
    if not given or unit:
        words = {"time": f"the time{unit}", "rpm": "the speed in rpm", "skip": "a field that is not used"}
        parts = ", ".join([*(words[field] for field in fields), f"{table.shape[1] - len(fields)} samples"])
        request.note(f"each row was read as a recording: {parts}. If not, pass --row-fields or --time-unit.")
    rate_hz, rpm, (samples_unit,) = facts.rate_hz(), facts.rpm(), facts.units(1)
    is_day = at_time is not None and kinds[at_time : at_time + 1] == ("day",)
    for row in chain(first, rows):
        if isinstance(row, FileError):
            yield row
            continue
        take = Take([Column("", row.values[len(fields) :], samples_unit, rate_hz)], row.place, None, rpm)
        take.is_row, take.done = True, row.done
        if at_rpm is not None and abs(row.values[at_rpm]) <= 1e7:
            take.rpm = float(row.values[at_rpm])
        if at_time is None:
            yield take
        elif abs(seconds := float(row.values[at_time]) * factor) < 1e11:
            take.stamp = Stamp(seconds, "day" if is_day else "date" if seconds > UNDATED_S else "own")
            yield take
        else:
            yield damaged("the time is missing, or out of range", row.place)


def _fields(table: NDArray[np.float64], names: Sequence[str], kinds: Sequence[str]) -> list[str]:
    """A field shows by its name, kind or size, or by being left over from a round number of samples."""
    n_columns = table.shape[1]
    largest = np.nan_to_num(abs(table[:, _MOST_FIELDS:]), posinf=0).max(axis=1)
    fields: list[str | None] = []
    for at, values in enumerate(np.nan_to_num(table[:, :_MOST_FIELDS].T)):
        name, unit = name_and_unit(names[at]) if names else ("", None)
        kind, is_large = kinds[at] if kinds else "number", (values > 3 * largest).any() and values.min() >= 0
        if kind == "text":
            fields.append("skip")
        elif kind != "number" or is_time_name(name) or values.min() > UNDATED_S:
            fields.append("time")
        elif unit == "rpm" or topic(name) == "rpm":
            fields.append("rpm")
        else:
            fields.append("large" if is_large else None)
    least = max((at for at, field in enumerate(fields, 1) if field), default=0)
    counts = (count for count in range(least, _MOST_FIELDS) if _is_round(n_columns - count))
    firsts = table[np.isfinite(table[:, 0]), 0]
    steps = np.diff(firsts)
    rises = (steps > 0).sum() >= max(len(steps) - 1, 1) and firsts.min() >= 0
    del fields[next(counts, max(least, int(rises and len(steps) >= 8))) :]
    may_be_time = rises or (not len(steps) and len(fields) > 1)
    if may_be_time and fields and fields[0] in (None, "large") and "time" not in fields:
        fields[0] = "skip" if len(steps) and (steps == 1).all() else "time"
    if fields.count("large") == 1 and "rpm" not in fields:
        fields[fields.index("large")] = "rpm"
    elif fields[:2] == ["time", None] and len(fields) == 2 and not table[:, 1].any():
        fields[1] = "rpm"  # it stands still
    for at, field in enumerate(fields):
        if field in (None, "large") or (field != "skip" and fields.count(field) > 1):
            raise FileError(
                f"each row is a recording, but this field is not understood. {_ASK}", f"column {at + 1}"
            )
    return [field for field in fields if field]


def _is_round(n_samples: int) -> bool:
    return n_samples % 128 == 0 or n_samples % 100 == 0


def _time_unit(times: NDArray[np.float64], names: Sequence[str], request: Request) -> tuple[str, float]:
    """Words for what was assumed, if anything was, and the seconds in one unit."""
    stated = name_and_unit(names[0])[1] if names else None
    if unit := request.settings.time_unit or (stated if stated in IN_SECONDS else None):
        return "", IN_SECONDS[unit]
    times = times[np.isfinite(times)]
    if len(times) and times.min() > UNDATED_S:
        return "", unix_factor(float(times.min()))
    steps = np.diff(np.unique(times))
    step = float(steps.min()) if len(steps) else 0 if times.max(initial=0) < 100 else math.inf
    if step < _STEP_IN_YEARS:
        return " in years", IN_SECONDS["years"]
    if step >= _STEP_IN_SECONDS:
        return " in seconds", 1
    raise FileError(f"the rows are {step:g} apart in time, in an unknown unit. Pass --time-unit.")
