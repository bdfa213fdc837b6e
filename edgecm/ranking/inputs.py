"""The files that `edgecm rank` reads."""

import itertools
import math
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from edgecm.common.dates import stamp_kind
from edgecm.common.errors import InputError
from edgecm.common.files import LEARNED
from edgecm.common.tables import TableRow, read_rows
from edgecm.common.terminal import UNDATED_S
from edgecm.common.units import Doubles
from edgecm.model.channel import UNPRINTABLE, ChannelKey
from edgecm.model.health import HEALTHS, STATES
from edgecm.ranking.disk_arrays import DiskArrays
from edgecm.ranking.roc import FaultPeriod
from edgecm.ranking.series import COLUMNS, Series
from edgecm.ranking.track import FEATURES

_NEEDED = ("asset", "channel", "time", *FEATURES[:2])
_DAY_S = 86400
_READINGS_AT_ONCE = 500_000


def read_fleet(paths: Sequence[Path], *, from_start: bool = False) -> dict[ChannelKey, Series]:
    """With `from_start`, each asset's time counts from its own first reading.

    The readings go to temporary files, and no more than one channel's are in memory at once.
    """
    pieces: dict[ChannelKey, dict[Path, list[Doubles]]] = defaultdict(lambda: defaultdict(list))
    starts: dict[str, float] = defaultdict(lambda: math.inf)
    with closing(DiskArrays()) as unsorted, closing(DiskArrays()) as disk:
        for path in readings_among(paths):
            for key, table in _pieces(path):
                pieces[key][path].append(unsorted.kept(table))
                starts[key.asset] = min(starts[key.asset], table[:, 0].min())
        fleet = {}
        for key in sorted(pieces):
            table = _joined(key, {path: np.concatenate(its) for path, its in pieces.pop(key).items()})
            unsorted.note_use(is_large=True)
            table[:, 0] -= starts[key.asset] if from_start else 0
            fleet[key] = Series(table, disk)
    return fleet


def _pieces(path: Path) -> Iterator[tuple[ChannelKey, Doubles]]:
    readings = (reading_in(row) for row in rows_of(path) if kind_of(row) == "reading")
    for number in itertools.count():
        values: dict[ChannelKey, array[float]] = defaultdict(lambda: array("d"))
        for reading in itertools.islice(readings, _READINGS_AT_ONCE):
            values[ChannelKey(reading["asset"], reading["channel"])].extend(numbers_of(reading))
        if not values:
            if not number:
                raise InputError(f"{path}: holds no reading.")
            return
        yield from ((key, np.frombuffer(flat).reshape(-1, len(COLUMNS))) for key, flat in values.items())


def _joined(key: ChannelKey, tables: Mapping[Path, Doubles]) -> Doubles:
    for (path, table), (other_path, other) in itertools.combinations(tables.items(), 2):
        if _disagree(table, other):
            raise InputError(
                f"{path} and {other_path} have different readings of {key.asset} {key.channel} for "
                "the same times. If they are two turbines, replay each with its own --asset."
            )
    return np.concatenate(list(tables.values()))


def readings_among(paths: Sequence[Path]) -> list[Path]:
    """A shell's `results/*` also names the files that lie beside the readings."""
    return [path for path in paths if path.suffix != LEARNED] or list(paths)


def rows_of(path: Path) -> Iterator[TableRow]:
    return read_rows(path, _NEEDED, "a file from `edgecm replay --out` or `edgecm export`")


def kind_of(row: TableRow) -> str:
    return row.text("kind", "reading").strip().lower()


def reading_in(row: TableRow) -> dict[str, Any]:
    """What ranking needs of a reading, with NaN for null."""
    return {
        "asset": _name(row, "asset"),
        "channel": _name(row, "channel"),
        "time": row.time("time"),
        "state": _word(row, "state", STATES, "monitoring"),
        "health": _word(row, "health", HEALTHS, "unknown"),
        "blocks": blocks if (blocks := row.number("blocks")) >= 1 else 1,
        **{name: row.number(name) for name in ("score", "impacts_hz", *FEATURES)},
    }


def numbers_of(reading: Mapping[str, Any], further: Sequence[str] = ()) -> list[float]:
    """A row of a `Series`' table."""
    places = STATES.index(reading["state"]), HEALTHS.index(reading["health"])
    values = (reading.get(name) for name in ("score", "impacts_hz", *FEATURES, *further))
    return [
        reading["time"],
        *places,
        reading.get("blocks", 1),
        *(math.nan if v is None else v for v in values),
    ]


def _name(row: TableRow, column: str) -> str:
    if UNPRINTABLE.search(name := row.text(column)):
        raise row.error(f"`{column}` holds a control character")
    return name


def _word(row: TableRow, column: str, known: Sequence[str], default: str) -> str:
    if (word := row.text(column, default).strip().lower()) not in known:
        raise row.error(f"`{column}` is {word!r:.40}, but should be one of {', '.join(known)}")
    return word


def _disagree(table: Doubles, other: Doubles) -> bool:
    table, other = (each[each[:, 1] == STATES.index("monitoring")] for each in (table, other))
    _, here, there = np.intersect1d(table[:, 0], other[:, 0], return_indices=True)
    indicators = slice(-len(FEATURES), None)
    return not np.allclose(table[here, indicators], other[there, indicators], equal_nan=True)


def read_faults(path: Path, fleet: Mapping[ChannelKey, Series]) -> list[FaultPeriod]:
    rows = read_rows(path, ("asset", "start"), "a table of fault periods")
    if not (periods := [_period(row, fleet) for row in rows]):
        raise InputError(f"{path}: holds no fault period.")
    return periods


def _period(row: TableRow, fleet: Mapping[ChannelKey, Series]) -> FaultPeriod:
    asset, channel = row.text("asset"), row.optional("channel")
    keys = [key for key in fleet if _same(key.asset, asset) and (not channel or _same(key.channel, channel))]
    if not keys:
        raise row.error(
            f"the readings have no {asset!r:.60}" + (f" with a {channel!r:.60}" if channel else "")
        )
    start, end = row.time("start"), row.time("end") if row.optional("end") else math.inf
    if stamp_kind(last := row.optional("end")) == "date" and ":" not in last:
        end += _DAY_S - 1e-3  # a last day is meant whole
    if end < start:
        raise row.error("`end` is before `start`")
    # A spreadsheet's day number, or a year, would pass for a time in 1970.
    if 0 < start < UNDATED_S < min(fleet[key].span[0] for key in keys):
        raise row.error(f"`start` is {start:g}, which is not in Unix seconds. Write it like 2026-03-01")
    return FaultPeriod(frozenset(keys), start, end)


def _same(name: str, typed: str) -> bool:
    return unicodedata.normalize("NFC", name) == unicodedata.normalize("NFC", typed)
