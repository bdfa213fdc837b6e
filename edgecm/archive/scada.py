"""A SCADA table: operating conditions by time, usually as ten-minute means, joined to recordings."""

import math
import re
import unicodedata
from array import array
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from edgecm.archive.metadata import FILL_VALUES
from edgecm.archive.problems import some
from edgecm.archive.settings import ArchiveSettings
from edgecm.archive.topics import names_alike, topic
from edgecm.common.dates import DateOrder, epoch_of, parse_stamp
from edgecm.common.errors import InputError
from edgecm.common.tables import TableRow, read_rows
from edgecm.common.terminal import counted, parse_time
from edgecm.common.units import Doubles
from edgecm.model.conditions import MOST_CONDITIONS, is_name

_WHAT = "a table with a time and a column for each condition"
_TIME = re.compile(
    r"(pc|log|local|utc|start|end|period|unix)?(date(and)?)?(time|timestamp|date|ts|t|zeit|datum|zeitstempel)"
    r"(utc|local|start|end|s)?"
)
_TURBINE = re.compile(r"(wind)?(turbine|wtg|asset|unit|station|machine|anlage)(id|name|no|nr|number)?")
_PLAIN = re.compile(r"-?\d*\.?\d*", re.ASCII)
_USUAL_PERIOD_S, _LONGEST_HOLD_S, _MOST_EARLY_S = 600, 3600, 60
_FEW_CONDITIONS = 4


@dataclass(frozen=True, eq=False)
class ScadaTable:
    """One turbine's rows, in time order. NaN is a missing value."""

    starts: Doubles
    period_s: float
    conditions: Mapping[str, Doubles]
    rpm: Doubles | None

    def at(self, time: float) -> tuple[dict[str, float], float | None]:
        """The conditions and the speed in the period that holds this time. A gap in the table has none."""
        row = int(np.searchsorted(self.starts, time, "right")) - 1
        if row < 0 or time - self.starts[row] >= min(1.1 * self.period_s, _LONGEST_HOLD_S):
            row += 1  # the clocks may differ a little
            if row == len(self.starts) or self.starts[row] - time > _MOST_EARLY_S:
                return {}, None
        values = {name: float(each[row]) for name, each in self.conditions.items() if not np.isnan(each[row])}
        return values, None if self.rpm is None or np.isnan(self.rpm[row]) else float(self.rpm[row])


@dataclass(frozen=True)
class ScadaFile:
    path: Path
    tables: Mapping[str, ScadaTable]
    """By the name in the turbine column, or under "" if there is none."""
    headers: Sequence[str]
    notes: Sequence[str]

    def table_for(self, asset: str, n_assets: int) -> ScadaTable:
        if len(self.tables) == 1 and (n_assets == 1 or "" in self.tables):
            return next(iter(self.tables.values()))
        for name, table in self.tables.items():
            if _same_turbine(name, asset):
                return table
        raise InputError(
            f"{self.path}: has rows for {some(sorted(self.tables), most=8)}, but none for {asset}. Name the "
            "recordings' folder as the table does, or pass --asset."
        )


def _same_turbine(name: str, asset: str) -> bool:
    """A spreadsheet turns 07 into 7."""
    ours, theirs = (re.sub(r"[\W_]|(?<!\d)0+(?=\d)", "", each.casefold()) for each in (asset, name))
    return ours == theirs


def read_scada(settings: ArchiveSettings) -> ScadaFile:
    """Raises `InputError`."""
    assert settings.scada
    stamp = None
    with suppress(OSError):  # reading will say what is wrong
        stamp = settings.scada.stat().st_mtime_ns
    names = settings.condition, settings.rpm_from
    return _read(
        settings.scada,
        stamp,
        *names,
        settings.date_order,
        settings.scada_stamp,
        settings.skip_bad,
        settings.encoding,
    )


@lru_cache(1)  # some commands make an archive of each file
def _read(
    path: Path,
    _: int | None,
    wanted: tuple[str, ...],
    rpm_from: str | None,
    order: DateOrder | None,
    marks: str,
    skip_bad: bool,
    encoding: str | None,
) -> ScadaFile:
    columns: _Columns | None = None
    numbers: dict[str, array[float]] = defaultdict(lambda: array("d"))
    for row in read_rows(
        path,
        ("time",),
        _WHAT,
        lambda names: len(names) > 1 and bool(_time_columns(names)),
        code_page=encoding,
    ):
        is_first, columns = not columns, columns or _Columns(row, wanted, rpm_from, order)
        try:
            columns.take(row, numbers)
        except InputError:
            is_units = is_first and not any(re.match(r"-?\d", str(cell)) for cell in row.cells.values())
            if not (is_units or skip_bad):
                raise
            columns.n_skipped += not is_units
    if not (columns and numbers):
        raise InputError(f"{path}: has no row with a time. Give {_WHAT}.")
    return columns.file(path, numbers, marks)


def _word(header: str) -> str:
    return re.sub(r"[^a-z]", "", re.sub(r"[\[(].*", "", header.lower()))


def _time_columns(headers: Collection[str]) -> list[str]:
    """One, or a date and a time of day."""
    found = {word: header for header in headers if _TIME.fullmatch(word := _word(header))}
    for pair in (("date", "time"), ("datum", "zeit")):
        if found.keys() >= set(pair):
            return [found[word] for word in pair]
    if not found and next(iter(headers)) == "":  # as pandas writes its index
        return [""] if all(re.search(r"[^\W\d]", header) for header in list(headers)[1:]) else []
    return [found[word] for word in sorted(found, key=lambda word: (len(word) < 3, "utc" not in word))[:1]]


class _Columns:
    """What each column is for. Dates are read both day first and month first, until one way fails."""

    def __init__(
        self, row: TableRow, wanted: Sequence[str], rpm_from: str | None, order: DateOrder | None
    ) -> None:
        self.n_skipped = 0
        self._keys = {header: key for key, header in (row.headers or {key: key for key in row.cells}).items()}
        if not (times := _time_columns(self._keys)):
            raise row.error("has no `time`")
        self._times, self._orders = times, [order] if order else list[DateOrder](["dmy", "mdy"])
        self._turbine = next((each for each in self._keys if _TURBINE.fullmatch(_word(each))), None)
        others = [
            each for each in self._keys if each and each != self._turbine and not _TIME.fullmatch(_word(each))
        ]
        self._is_named = bool(wanted)
        self._names = {
            name: header for name in wanted for header in reversed(others) if names_alike(name, header)
        } | {name: name for name in wanted if name in others}
        speeds = [each for each in others if topic(each) == "rpm" and each not in self._names.values()]
        self._speeds = [each for each in others if names_alike(rpm_from, each)][:1] if rpm_from else speeds
        if not wanted:
            self._names = {each: each for each in others if each not in (*speeds, *self._speeds)}
            if len(self._names) > MOST_CONDITIONS or not all(map(is_name, self._names)):
                raise row.error(
                    "has too many columns, or names too long, to take all as conditions: "
                    f"{some(others, most=8)}. Choose with --condition NAME"
                )
        self._read = list(dict.fromkeys([*self._names.values(), *self._speeds]))
        self._n_words = Counter[str]()

    def take(self, row: TableRow, numbers: "dict[str, array[float]]") -> None:
        """Each turbine's rows are its time by both orders, and then the columns that are read."""
        text = " ".join(row.text(self._keys[header], "") for header in self._times).strip()
        times = {order: _seconds(text, order) for order in self._orders}
        if not (orders := [order for order in self._orders if not math.isnan(times[order])]):
            raise row.error(
                f"the time is {text!r:.40}, but should be like 2026-03-01 14:30 or 01.03.2026 14:30"
            )
        turbine = row.text(self._keys[self._turbine]) if self._turbine else ""
        self._orders = orders
        numbers[turbine].extend(times.get(order, math.nan) for order in ("dmy", "mdy"))
        numbers[turbine].extend(self._number(row, header) for header in self._read)

    def _number(self, row: TableRow, header: str) -> float:
        if not (text := row.optional(self._keys[header])):
            return math.nan
        with suppress(ValueError):
            number = float(_plain_number(text, decimal_comma=row.has_decimal_comma))
            if abs(number) < 1e100 and number not in FILL_VALUES:
                return number
        self._n_words[header] += 1
        return math.nan

    def file(self, path: Path, numbers: "Mapping[str, array[float]]", marks: str) -> ScadaFile:
        rows = {name: np.frombuffer(each).reshape(-1, 2 + len(self._read)) for name, each in numbers.items()}
        if len(self._orders) > 1 and any((each[:, 0] != each[:, 1]).any() for each in rows.values()):
            raise InputError(
                f"{path}: its dates may have the day or the month first. Pass --date-order dmy or mdy."
            )
        n_known = np.sum([np.isfinite(each[:, 2:]).sum(axis=0) for each in rows.values()], axis=0)
        usable = [header for header, n in zip(self._read, n_known, strict=True) if n > self._n_words[header]]
        names = {name: header for name, header in self._names.items() if header in usable}
        speeds = [header for header in self._speeds if header in usable]
        if unusable := [header for header in self._names.values() if self._is_named and header not in usable]:
            raise InputError(f"{path}: the column {unusable[0]} holds too few numbers to be a condition.")
        if not (names or len(speeds) == 1 or self._is_named):
            raise InputError(f"{path}: has no column of numbers beside the time. Give {_WHAT}.")

        tables, n_clashes = {}, 0
        for turbine, table in rows.items():
            times, values, n_clashing = _in_order(table[:, int(self._orders == ["mdy"])], table[:, 2:])
            period_s = float(np.median(np.diff(times))) if len(times) > 1 else _USUAL_PERIOD_S
            by_header, n_clashes = dict(zip(self._read, values.T, strict=True)), n_clashes + n_clashing
            tables[turbine] = ScadaTable(
                times - min(period_s, _LONGEST_HOLD_S) * {"start": 0, "middle": 0.5, "end": 1}[marks],
                period_s,
                {name: by_header[header] for name, header in names.items()},
                by_header[speeds[0]] if len(speeds) == 1 else None,
            )
        return ScadaFile(path, tables, list(self._keys), list(self._notes(usable, n_clashes)))

    def _notes(self, usable: Sequence[str], n_clashes: int) -> Iterator[str]:
        if unusable := [header for header in self._read if header not in usable]:
            yield f"left out {some(unusable)}: too few numbers."
        if n_words := sum(self._n_words[header] for header in usable):
            yield f"took words and fill values as missing, in {counted(n_words, 'cell')}."
        if len(speeds := [header for header in self._speeds if header in usable]) > 1:
            yield f"has several speeds ({some(speeds)}), so none was used. Choose with --rpm-from."
        if n_clashes:
            yield f"left out {counted(n_clashes, 'time')} whose rows differ, as when the clocks go back."
        if self.n_skipped:
            yield f"skipped {counted(self.n_skipped, 'row')} that could not be read."
        if not self._is_named and len(usable) - len(speeds) > _FEW_CONDITIONS:
            yield (
                "all of its columns are conditions. Each makes more operating states to learn, so choose the "
                "few that matter with --condition."
            )


def _plain_number(text: str, *, decimal_comma: bool) -> str:
    """Without the thousands' separators and the minus signs that a spreadsheet may have put in."""
    if _PLAIN.fullmatch(text):
        return text
    text = re.sub(
        r"(?<=\d)[ '](?=\d{3})", "", unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    )
    if re.fullmatch(r"-?\d{1,3}(,\d{3})+(\.\d*)?", text) and ("." in text or not decimal_comma):
        return text.replace(",", "")
    if re.fullmatch(r"-?\d{1,3}(\.\d{3})+,\d*", text):
        text = text.replace(".", "")
    return text.replace(",", ".")


def _in_order(times: Doubles, values: Doubles) -> tuple[Doubles, Doubles, int]:
    """Each time once, with no values if its rows differ. The count is of such times."""
    distinct, first, which = np.unique(times, return_index=True, return_inverse=True)
    kept = values[first]
    clashing = np.unique(which[~np.isclose(values, kept[which], equal_nan=True).all(axis=1)])
    kept[clashing] = np.nan
    return distinct, kept, len(clashing)


def _seconds(text: str, order: DateOrder) -> float:
    """NaN for what is no time."""
    with suppress(ValueError):
        number = float(text.replace(",", "."))
        epoch = epoch_of(number, None, 0) if math.isfinite(number) else None
        seconds = number * epoch.factor + epoch.offset_s if epoch else number
        return round(seconds, 1) if abs(seconds) < 1e11 else math.nan
    with suppress(ValueError):
        return parse_time(text)
    with suppress(ValueError):
        stamp = parse_stamp(text, "dmy" if re.match(r"\d+\.", text) else order)
        return stamp.seconds if stamp.clock == "date" else math.nan
    return math.nan
