"""Named arrays in nested groups, as in .npz, MATLAB and HDF5 files, sorted into takes."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from edgecm.archive.axes import is_time_name
from edgecm.archive.dates import Stamp, time_in_name
from edgecm.archive.facts import Facts, plain, topic
from edgecm.archive.formats.rows import Row, takes_of_rows
from edgecm.archive.order import natural
from edgecm.archive.problems import FileError, NoRecordingError, some
from edgecm.archive.samples import Array, Line, Samples, Scaled, columns_of
from edgecm.archive.settings import MAX_CHANNELS
from edgecm.archive.take import Column, Request, Take

Key = tuple[str, ...]

_ONE_OF_A_SERIES = re.compile(
    r"(rec(ord(ing)?)?|run|snap(shot)?|meas(urement)?|shot|capture|block|seg(ment)?|acq(uisition)?)[ _-]?\d+"
    r"|.*\(\d+\)",
    re.IGNORECASE,
)
_MOST_VALUES_IN_A_FACT = MAX_CHANNELS


class Variables:
    """Arrays that `share_a_clock` are known to be channels, and so may differ in length."""

    def __init__(
        self, request: Request, *, longer_axis_is_time: bool = False, share_a_clock: bool = False
    ) -> None:
        self._request, self._longer_axis_is_time, self._share_a_clock = (
            request,
            longer_axis_is_time,
            share_a_clock,
        )
        self._arrays: dict[Key, Array] = {}
        self._facts: dict[Key, dict[str, Any]] = defaultdict(dict)
        self._unusable: list[str] = []

    @property
    def is_empty(self) -> bool:
        return not self._arrays

    def describe(self, key: Key, attributes: Mapping[str, Any]) -> None:
        self._facts[key].update(attributes)

    def add(self, key: Key, array: Array) -> None:
        size, kind = int(np.prod(array.shape)), array.dtype.kind
        if kind in "SUO" or (size == 1 and kind in "fiuM"):
            if size <= _MOST_VALUES_IN_A_FACT:
                self._facts[key[:-1]][key[-1]] = plain(np.asarray(array[()]))
        elif size and (kind in "fiuMm" or array.dtype.names) and sum(n > 1 for n in array.shape) <= 2:
            self._arrays[key] = array
        elif size:
            self._unusable.append(f"{'/'.join(key)} ({array.dtype} in shape {array.shape})".strip())

    def takes(self) -> Iterator[Take | FileError]:
        request = self._request
        if not self._arrays:
            if any("complex" in each for each in self._unusable):
                request.check_spectrum("its numbers are complex")
            only = f", only {some(self._unusable)}" if self._unusable else ""
            raise NoRecordingError(f"holds no array of real numbers in one or two dimensions{only}.")
        if self._unusable:
            request.note(f"left out {some(self._unusable)}.")
        series = self._series()
        for number, (place, (stamp, keys)) in enumerate(series.items(), 1):
            arrays = {key: self._arrays.pop(key) for key in keys}  # so that each is let go in its turn
            names = dict(zip(keys, _short_names(list(keys.values())), strict=True))
            if (rows := self._rows(arrays)) is not None:
                yield from rows
                continue
            is_only = sum(not (is_time_name(name) or topic(name) == "rpm") for name in names.values()) == 1
            columns = [each for key in keys for each in self._columns(key, arrays[key], names[key], is_only)]
            wanted = (
                key
                for key in keys
                if any(names[key].startswith(c.rstrip("*")) for c in request.settings.channel)
            )
            key = next(wanted, next(iter(keys)))
            facts = self._facts_of(key)
            rpm = facts.named(request.settings.rpm_from) if request.settings.rpm_from else facts.rpm(key[-1])
            stamp = stamp or facts.stamp(request.settings.date_order)
            is_loose = len(keys) > 1 and not self._share_a_clock
            yield Take(columns, place, stamp, rpm, is_loose=is_loose, done=number / len(series))

    def _facts_of(self, key: Key) -> Facts:
        return Facts(
            self._request.note, *(self._facts.get(key[:depth], {}) for depth in range(len(key), -1, -1))
        )

    def _series(self) -> dict[str, tuple[Stamp | None, dict[Key, Key]]]:
        """For each recording in order, its time, and its arrays' keys with and without its own part."""
        order = self._request.settings.date_order
        groups: dict[Key, dict[Key, Key]] = defaultdict(dict)
        for key in sorted(self._arrays, key=natural) if len(self._arrays) > MAX_CHANNELS else self._arrays:
            marks = (
                at
                for at, part in enumerate(key, 1)
                if _ONE_OF_A_SERIES.fullmatch(part) or time_in_name(part, order)
            )
            depth = max(marks, default=0)
            groups[key[:depth]][key] = key[depth:]
        if len(groups) == 1:  # groups that differ in nothing but their times are a series too
            by_parent: dict[Key, dict[Key, Key]] = defaultdict(dict)
            for key in self._arrays:
                by_parent[key[:-1]][key] = key[-1:]
            stamps = {self._facts_of(next(iter(keys))).stamp(order) for keys in by_parent.values()}
            is_alike = len({frozenset(keys.values()) for keys in by_parent.values()}) == 1
            if not (is_alike and len({round(each.seconds) for each in stamps if each}) == len(by_parent) > 1):
                return {"": (None, {key: key for key in self._arrays})}
            groups = by_parent
        if shared := groups.pop((), None):
            self._request.note(
                f"left out {some(['/'.join(key) for key in shared])}, which is in no recording."
            )
        series = {}
        for group in sorted(groups, key=natural):
            named = time_in_name(" ".join(group), order)
            own = self._facts_of(next(iter(groups[group]))).stamp(order)
            series["/".join(group)] = Stamp(named, "date") if named else own, groups[group]
        if len({stamp for stamp, _ in series.values() if stamp}) == len(series):
            return dict(sorted(series.items(), key=lambda item: item[1][0] or ()))
        return series

    def _columns(self, key: Key, array: Array, name: str, is_only: bool) -> list[Column]:
        facts, shape = self._facts_of(key), array.shape
        axis = int(np.argmax(shape))
        zeros, parts = (0,) * (len(shape) - 1), list[tuple[str, Samples, np.dtype[Any]]]()
        if array.dtype.names:
            fields = (field for field in array.dtype.names if array.dtype[field].kind in "fiuMm")
            parts = [(field, Line(array, axis, (*zeros, 0), field), array.dtype[field]) for field in fields]
        elif (n_lines := int(np.prod(shape)) // shape[axis]) == 1:
            parts = [(name, Line(array, axis, (*zeros, 0)), array.dtype)]
        else:
            names = facts.names(n_lines) or ["" if is_only else f"{name} ch{n + 1}" for n in range(n_lines)]
            parts = [(each, line, array.dtype) for each, line in zip(names, _lines(array, axis), strict=True)]
        aliases = ("/".join(key), "/" + "/".join(key), ".".join(key), key[-1])
        columns = []
        for (label, values, dtype), unit in zip(parts, facts.units(len(parts)), strict=True):
            if is_time_name(label) or topic(label) == "rpm":  # a unit for the whole file is not theirs
                unit = (
                    Facts(self._request.note, self._facts.get(key, {})).units(1)[0]
                    if len(parts) == 1
                    else unit
                )
            if dtype.kind in "Mm":
                values, unit = Scaled(values, 1), "s"
            columns.append(
                Column(label, values, unit, facts.rate_hz(), "date" if dtype.kind == "M" else None, aliases)
            )
        return columns

    def _rows(self, arrays: dict[Key, Array]) -> Iterator[Take | FileError] | None:
        """Takes, if there is one table and each of its rows is a recording."""
        tables = [key for key, array in arrays.items() if len(array.shape) == 2 and min(array.shape) > 1]
        if len(tables) != 1:
            return None
        table, facts = arrays[tables[0]], self._facts_of(tables[0])
        is_turned = self._longer_axis_is_time and table.shape[0] > table.shape[1]
        n_rows = table.shape[is_turned]
        fields = {
            "time" if is_time_name(key[-1]) else "rpm": np.ravel(Scaled(np.asarray(array[()]), 1)[:])
            for key, array in arrays.items()
            if np.prod(array.shape) == n_rows < table.shape[not is_turned]
            and (is_time_name(key[-1]) or topic(key[-1]) == "rpm")
        }
        if not (fields or self._request.settings.row_fields or min(table.shape) > MAX_CHANNELS):
            return None

        def row(number: int) -> Row:
            samples = table[:, number] if is_turned else table[number]
            values = np.append([field[number] for field in fields.values()], samples) if fields else samples
            return Row(f"row {number + 1}", values, (number + 1) / n_rows)

        names = [*fields, *[""] * table.shape[not is_turned]]
        return takes_of_rows(map(row, range(n_rows)), self._request, facts, names)


def _lines(array: Array, axis: int) -> list[Samples]:
    if len(array.shape) == 2 and axis == 0:
        return columns_of(array)
    others = [1 if at == axis else length for at, length in enumerate(array.shape)]
    return [Line(array, axis, index) for index in np.ndindex(*others)]


def _short_names(keys: list[Key]) -> list[str]:
    """Without the groups that all share, or else without an ending that all share."""
    while all(len(key) > 1 and key[0] == keys[0][0] for key in keys):
        keys = [key[1:] for key in keys]
    while len(keys) > 1 and all(len(key) > 1 and key[-1] == keys[0][-1] for key in keys):
        keys = [key[:-1] for key in keys]
    leaves = [key[-1] if key else "" for key in keys]
    names = leaves if len(set(leaves)) == len(leaves) else ["/".join(key) for key in keys]
    return ["" if name == "arr_0" and len(names) == 1 else name for name in names]
