"""The columns that are no channels, because they count the samples or tell their times."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgecm.archive.problems import some
from edgecm.archive.raw import Column, Request
from edgecm.archive.samples import Samples, Scaled
from edgecm.archive.scales import IN_SECONDS, known_unit
from edgecm.archive.topics import names_alike, topic
from edgecm.common.dates import DAY_S, Clock, Epoch, epoch_of
from edgecm.common.errors import UnsettledError
from edgecm.common.terminal import UNDATED_S

_TIME = re.compile(
    r"(?:(?:rel(?:ative)?|elapsed|abs(?:olute)?|unix|[\w.]*stamp\.|_)[ _]?)?"
    r"(?:t|ts|time|times|timestamps?|datetime|zeit|tid|temps|tiempo|时间|x_value|seconds|secs?|millis|micros)"
    r"(?:[ _/](\w+))?(?:\.\d+)?",
    re.IGNORECASE,
)
_INDEX = re.compile(
    r"index|idx|record|n|no\.?|nr\.?|#|row|sample([ _]?(no|nr|number|index))?|unnamed: 0|__index.*", re.I
)
_FREQUENCY = re.compile(r"f|freq(uency|uencies|uenz|s)?([ _]k?hz)?|orders?|fr[ée]quence|频率", re.IGNORECASE)
_ROWS_LOOKED_AT, _PIECE = 4096, 2**18


@dataclass(frozen=True)
class Axis:
    """Each sample's time in seconds. Unless it `is_sure`, the file did not say that they are seconds."""

    seconds: Samples
    clock: Clock
    is_sure: bool
    is_index: bool = False
    """Whether it only counts the samples."""
    is_guessed: bool = False
    """Whether only the size of its numbers told their unit."""
    n_before: int = 0
    """The channels that stand before it."""


@dataclass(frozen=True)
class _Sum:
    parts: list[Samples]

    def __len__(self) -> int:
        return len(self.parts[0])

    def __getitem__(self, part: slice) -> NDArray[Any]:
        return np.asarray(sum(each[part].astype(np.float64) for each in self.parts))


@dataclass(frozen=True)
class _Days:
    """The seconds of the whole days that have passed at each row."""

    midnights: list[int]
    n_rows: int

    def __len__(self) -> int:
        return self.n_rows

    def __getitem__(self, part: slice) -> NDArray[Any]:
        return DAY_S * np.searchsorted(self.midnights, np.arange(*part.indices(self.n_rows)), "right")


def is_time_name(name: str) -> bool:
    match = _TIME.fullmatch(name)
    return bool(match and (not match[1] or match[1].lower() in ("utc", "stamp") or _unit_in(name)))


def is_condition(column: Column, names: Iterable[str]) -> bool:
    return any(names_alike(name, each) for name in names for each in (column.name, *column.aliases))


def find_axes(columns: list[Column], request: Request, is_loose: bool) -> tuple[list[Axis], list[Column]]:
    """The times, the best first, and the other columns. Raises `FileError` for a frequency axis."""
    if (wanted := request.settings.time_column) not in (None, "none"):
        columns = _with_time_column(columns, str(wanted))
    axes, rest = _marked(columns)
    if not axes:
        axes, rest = _split_clock(rest)
    others, counts = list[Column](), list[Axis]()
    for number, column in enumerate(rest, 1):
        is_time, is_index = is_time_name(column.name), bool(_INDEX.fullmatch(column.name))
        is_likely = (
            is_time or is_index or is_loose or not (others or column.rate_hz) or column.unit in IN_SECONDS
        )
        # These rise in a run-up.
        is_speed = column.unit == "rpm" or topic(column.name) == "rpm"
        may_rise = is_speed or is_condition(column, request.settings.not_channels)
        is_last_hope = number == len(rest) and not others
        start = None if is_last_hope or may_rise or (column.rate_hz and not is_likely) else _start(column)
        if start is None or not _rises(start, is_time or is_index):
            others.append(column)
        elif _FREQUENCY.fullmatch(column.name) or column.unit in ("Hz", "kHz"):
            request.check_spectrum(f"its axis is {column.name or column.unit}")
        elif not (is_time or column.unit in IN_SECONDS) and (is_index or np.median(np.diff(start)) == 1):
            counts.append(Axis(column.values, "own", False, is_index=True))
        elif is_likely or not column.name:
            axes.append(replace(_timed(column, start, request), n_before=len(others)))
        else:
            request.note(f"left out {column.name}, which only rises.")
    if wanted == "none":
        return [], others
    axes, others = _with_fraction(axes, others)
    return [_over_midnight(axis) if axis.clock == "day" else axis for axis in axes] + counts, others


def _with_time_column(columns: list[Column], wanted: str) -> list[Column]:
    """With that one first, and with no other that would be taken for the time."""
    found = (
        each
        for at, each in enumerate(columns, 1)
        if wanted == str(each.number or at) or is_condition(each, [wanted])
    )
    if not (chosen := next(found, None)):
        names = some([each.name or at for at, each in enumerate(columns, 1)], most=12)
        raise UnsettledError(f"has only {names}, and nothing for --time-column {wanted}.")
    others = [each for each in columns if each is not chosen and not (each.clock or is_time_name(each.name))]
    return [chosen if is_time_name(chosen.name) else replace(chosen, name="time"), *others]


def fraction_unit(column: Column) -> str | None:
    """Of a column that is called by a fraction of a second, as `ms` and `stamp.nanosec` are."""
    unit = column.unit or known_unit(re.split(r"[._]", column.name)[-1])
    return unit if unit in ("ms", "us", "ns") else None


def _with_fraction(axes: list[Axis], columns: list[Column]) -> tuple[list[Axis], list[Column]]:
    """A clock of whole seconds may have the rest in a column that is called by its unit."""
    for column in columns if axes else ():
        if (unit := fraction_unit(column)) and len(column.values) == len(axes[0].seconds):
            fractions, seconds = _start(column) * IN_SECONDS[unit], axes[0].seconds[:_ROWS_LOOKED_AT]
            if (
                len(fractions)
                and 0 <= fractions.min() <= fractions.max() < 1
                and not np.nan_to_num(seconds % 1).any()
            ):
                whole = replace(
                    axes[0],
                    seconds=_Sum([axes[0].seconds, Scaled(column.values, IN_SECONDS[unit])]),
                    is_sure=True,
                )
                return [whole, *axes[1:]], [each for each in columns if each is not column]
    return axes, columns


def _over_midnight(axis: Axis) -> Axis:
    midnights, last = [], -np.inf
    for start in range(0, len(axis.seconds), _PIECE):
        times = axis.seconds[start : start + _PIECE]
        if len(rows := np.flatnonzero(np.isfinite(times))):
            midnights += (start + rows[np.diff(times[rows], prepend=last) < 60 - DAY_S]).tolist()
            last = times[rows[-1]]
    return (
        replace(axis, seconds=_Sum([axis.seconds, _Days(midnights, len(axis.seconds))]))
        if midnights
        else axis
    )


def _start(column: Column) -> NDArray[np.float64]:
    values = column.values[:_ROWS_LOOKED_AT].astype(np.float64)
    return np.asarray(values[np.isfinite(values)])


def _rises(values: NDArray[np.float64], is_expected: bool) -> bool:
    """Vibration never does. A clock may stand still where it is rounded, and may now and then jump back."""
    n_rises, n_falls = int((values[1:] > values[:-1]).sum()), int((values[1:] < values[:-1]).sum())
    if is_expected:
        return n_rises > 8 * n_falls or (n_falls == 0 and len(values) > 0 and values[0] > UNDATED_S)
    return n_rises >= min(16, max(len(values) - 1, 4)) and n_falls <= min(n_rises // 200, 8)


def _unit_in(name: str) -> str | None:
    match = _TIME.fullmatch(name)
    unit = known_unit(match[1] or name) if match else None
    return unit if unit in IN_SECONDS else None


def _timed(column: Column, start: NDArray[np.float64], request: Request) -> Axis:
    unit = request.settings.time_unit or (column.unit if column.unit in IN_SECONDS else _unit_in(column.name))
    # Days would step by less than any sample interval in seconds.
    step = float(np.ptp(start)) / len(start)
    epoch = epoch_of(float(start[0]), unit, 0 if step < 1e-7 else 60) or Epoch(IN_SECONDS[unit or "s"])
    if epoch.words:
        request.note(f"the time was taken to be{epoch.words}.")
    is_dated = UNDATED_S < start[0] * epoch.factor + epoch.offset_s < 1e10
    seconds = Scaled(column.values, epoch.factor, epoch.offset_s)
    return Axis(seconds, "date" if is_dated else "own", bool(unit) or is_dated, is_guessed=not unit)


def _marked(columns: list[Column]) -> tuple[list[Axis], list[Column]]:
    dates, days = ([each.values for each in columns if each.clock == kind] for kind in ("date", "day"))
    rest = [column for column in columns if not column.clock]
    if dates and days and not (dates[0][:_ROWS_LOOKED_AT] % DAY_S).any():
        return [Axis(_Sum([dates[0], days[0]]), "date", True)], rest
    return [Axis(each, "date", True) for each in dates] + [Axis(each, "day", True) for each in days], rest


def _split_clock(columns: list[Column]) -> tuple[list[Axis], list[Column]]:
    """Hours, minutes and seconds in the first columns, and then perhaps the fraction as a whole number."""
    if len(columns) < 4 or len({len(column.values) for column in columns[:4]}) > 1:
        return [], columns
    table = np.array([column.values[:_ROWS_LOOKED_AT] for column in columns[:4]], np.float64)
    table = table[:, np.isfinite(table[:3]).all(axis=0)]
    if not table.size or table[:3].min() < 0 or (table[:3].max(axis=1) >= (24, 60, 61)).any():
        return [], columns
    is_whole = (table == np.rint(table)).all(axis=1)
    factors = [3600.0, 60.0, 1.0]
    if is_whole.all() and len(columns) > 4 and table[3].min() >= 0:
        factors += [1 / next((scale for scale in (10, 100, 1e3, 1e6) if table[3].max() < scale), 1e9)]
    if not (is_whole[:2].all() and _rises(factors @ table[: len(factors)], is_expected=True)):
        return [], columns
    parts: list[Samples] = [
        Scaled(column.values, factor) for column, factor in zip(columns, factors, strict=False)
    ]
    return [Axis(_Sum(parts), "day", True)], columns[len(factors) :]
