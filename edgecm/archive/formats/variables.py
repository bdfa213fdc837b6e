"""Named arrays in nested groups, as in .npz, MATLAB, HDF5 and TDMS files, sorted into raw recordings."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from edgecm.archive.axes import is_time_name
from edgecm.archive.described import is_field, note_unused, scaled
from edgecm.archive.formats.rows import ROWS_LOOKED_AT, RecordingRow, recordings_of_rows, row_clock
from edgecm.archive.formats.series import Group, Key, into_groups
from edgecm.archive.metadata import FILL_VALUES, Metadata, plain
from edgecm.archive.problems import NoRecordingError, some
from edgecm.archive.raw import Column, RawRecording, Request
from edgecm.archive.samples import Array, AxisSlice, Samples, Scaled, columns_of
from edgecm.archive.settings import MAX_CHANNELS
from edgecm.archive.topics import topic
from edgecm.common.dates import parse_stamp
from edgecm.common.errors import FileError

_MOST_TEXTS = 10**6


class Variables:
    """Arrays that `share_a_clock` are known to be channels, and so may differ in length."""

    def __init__(
        self, request: Request, *, longer_axis_is_time: bool = False, share_a_clock: bool = False
    ) -> None:
        self._request = request
        self._longer_axis_is_time = longer_axis_is_time
        self._share_a_clock = share_a_clock
        self._arrays: dict[Key, Array] = {}
        self._metadata: dict[Key, dict[str, Any]] = defaultdict(dict)
        self._unusable: list[str] = []
        self._holders: set[Key] = set()

    @property
    def is_empty(self) -> bool:
        return not self._arrays

    def describe(self, key: Key, attributes: Mapping[str, Any]) -> None:
        self._metadata[key].update(attributes)

    def leave_out(self, key: Key, what: str) -> None:
        self._unusable.append(f"{'/'.join(key)} ({what})".strip())

    def add(self, key: Key, array: Array) -> None:
        size, kind = math.prod(array.shape), array.dtype.kind
        if kind in "SUO" and 1 < size <= _MOST_TEXTS and topic(key[-1]) == "time":
            texts, order = plain(np.asarray(array[()])), self._request.settings.date_order
            seconds = np.array([parse_stamp(str(text).strip(), order).seconds for text in texts])
            self._arrays[key] = (1e6 * seconds).round().astype("datetime64[us]")
        elif kind in "SUO" or (size == 1 and kind in "fiuM"):
            if size <= MAX_CHANNELS:
                self._metadata[key[:-1]][key[-1]] = plain(np.asarray(array[()]))
            else:
                self.leave_out(key, "words")
        elif size and (kind in "fiuMm" or array.dtype.names) and _is_usable(array.shape):
            self._arrays[key] = array
        elif size:
            self.leave_out(key, f"{array.dtype} in shape {array.shape}")

    def raw_recordings(self) -> Iterator[RawRecording | FileError]:
        request = self._request
        if all(self._is_field(key[-1]) for key in self._arrays) and (self._unusable or not self._arrays):
            if any("complex" in each for each in self._unusable):
                request.check_spectrum("its numbers are complex")
            only = f", only {some(self._unusable)}" if self._unusable else ""
            raise NoRecordingError(f"holds no array of real samples{only}.")
        if self._unusable:
            request.note(f"left out {some(self._unusable)}.")
        self._hand_out_facts()
        groups = into_groups(list(self._arrays), self._facts_of, request.settings.date_order)
        if strays := self._arrays.keys() - {key for group in groups for key in group.names}:
            request.note(f"left out {some(sorted(map('/'.join, strays)))}, which is in no recording.")
        for number, group in enumerate(groups, 1):
            arrays = {key: self._arrays.pop(key) for key in group.names}  # so that each is let go in its turn
            yield from self._stacked(group, arrays) or [
                replace(self._take(group, arrays), done=number / len(groups))
            ]

    def _hand_out_facts(self) -> None:
        """Beside an array `y`, a `y_unit` is its own, and no other's."""
        for key in self._arrays:
            scope = self._metadata[key[:-1]]
            if (items := key[-1].removesuffix("values") + "items") in scope:  # as pandas names its columns
                self._metadata[key]["names"] = scope.pop(items)
            for name in list(scope):
                rest = name.removeprefix(f"{key[-1]}_").removesuffix(f"_{key[-1]}")
                if rest != name and topic(rest) not in (None, "rpm"):
                    self._metadata[key][rest] = scope.pop(name)
        self._holders = {key[:depth] for key in self._arrays for depth in range(len(key) + 1)}

    @cached_property
    def _asides(self) -> dict[Key, dict[str, Any]]:
        """For each group, the metadata of those within it that hold nothing else, such as `meta`."""
        asides: dict[Key, dict[str, Any]] = defaultdict(dict)
        for key, metadata in self._metadata.items():
            if key and key not in self._holders:
                asides[next(key[:n] for n in reversed(range(len(key))) if key[:n] in self._holders)] |= (
                    metadata
                )
        return asides

    def _facts_of(self, key: Key) -> Metadata:
        parents = [key[:depth] for depth in range(len(key), -1, -1)]
        scopes = (table.get(parent, {}) for parent in parents for table in (self._metadata, self._asides))
        return Metadata(self._request.note, *scopes)

    def _take(self, group: Group, arrays: Mapping[Key, Array]) -> RawRecording:
        settings, names = self._request.settings, group.names
        signals = [key for key in arrays if not self._is_field(names[key])] or list(arrays)
        columns = [
            each for key in arrays for each in self._columns(key, arrays[key], names[key], len(signals) == 1)
        ]
        wanted = (
            key for key in signals if names[key].startswith(tuple(c.rstrip("*") for c in settings.channel))
        )
        metadata = self._facts_of(key := next(wanted, signals[0]))
        rpm = metadata.named(settings.rpm_from) if settings.rpm_from else metadata.rpm(key[-1])
        return RawRecording(
            columns,
            group.place,
            group.stamp,
            rpm,
            is_loose=len(arrays) > 1 and not self._share_a_clock,
            conditions=metadata.conditions(settings.condition),
        )

    def _columns(self, key: Key, array: Array, name: str, is_only: bool) -> list[Column]:
        metadata, shape = self._facts_of(key), array.shape
        axis, zeros = int(np.argmax(shape)), (0,) * len(shape)
        parts: list[tuple[str, Samples, np.dtype[Any]]]
        if array.dtype.names:
            parts = list(self._fields(array, axis))
        elif (n_lines := math.prod(shape) // shape[axis]) == 1:
            (label,) = (metadata.names(1) if is_only and not self._is_field(name) else None) or [name]
            parts = [(label or name, AxisSlice(array, axis, zeros), array.dtype)]
        else:
            names = metadata.names(n_lines) or [
                "" if is_only else f"{name} ch{n + 1}" for n in range(n_lines)
            ]
            parts = [(each, line, array.dtype) for each, line in zip(names, _lines(array, axis), strict=True)]
        own = Metadata(self._request.note, self._metadata.get(key, {}))
        aliases, columns = ("/".join(key), "/" + "/".join(key), ".".join(key), key[-1]), []
        for (label, values, dtype), unit in zip(
            parts, metadata.units([label for label, _, _ in parts]), strict=True
        ):
            column = Column(
                label, values, unit, metadata.rate_hz(), aliases=aliases, missing=metadata.missing()
            )
            column.sensitivity = metadata.sensitivity()
            if dtype.kind in "Mm":
                column.values, column.unit = Scaled(values, 1), "s"
                column.clock = "date" if dtype.kind == "M" else None
            elif self._is_field(label):
                column.unit = (
                    own.units([label])[0] if len(parts) == 1 else None
                )  # a unit for all is not theirs
            else:
                column = scaled(column, (metadata if dtype.kind in "iu" else own).scale(), self._request)
            columns.append(column)
        note_unused(
            metadata,
            self._request,
            *["scale", "offset"] * any(isinstance(each.values, Scaled) for each in columns),
        )
        return columns

    def _fields(self, array: Array, axis: int) -> Iterator[tuple[str, Samples, np.dtype[Any]]]:
        for name in array.dtype.names or ():
            dtype, zeros = array.dtype[name], (0,) * len(array.shape)
            if dtype.base.kind not in "fiuMm" or (n_items := math.prod(dtype.shape)) > MAX_CHANNELS:
                self._request.note(f"left out {name}: words, or many numbers in each row.")
            elif dtype.shape:
                yield from (
                    (f"{name} ch{n + 1}", AxisSlice(array, axis, zeros, name, n), dtype.base)
                    for n in range(n_items)
                )
            else:
                yield name, AxisSlice(array, axis, zeros, name), dtype

    def _stacked(
        self, group: Group, arrays: Mapping[Key, Array]
    ) -> Iterator[RawRecording | FileError] | None:
        """Raw recordings, if the tables have a recording in each row."""
        tables = {key: array for key, array in arrays.items() if sum(n > 1 for n in array.shape) > 1}
        if len(shapes := {array.shape for array in tables.values()}) != 1:
            return None
        (shape,), metadata = shapes, self._facts_of(next(iter(tables)))
        axis = len(shape) - 1 if len(shape) == 2 and shape[0] > shape[1] and self._longer_axis_is_time else 0
        fields = {
            key: array for key, array in arrays.items() if key not in tables and self._is_field(key[-1])
        }
        fields = {key: array for key, array in fields.items() if math.prod(array.shape) < max(shape)}
        if sizes := {math.prod(array.shape) for array in fields.values()} & set(shape):
            axis = shape.index(min(sizes))
        elif len(shape) == 2 and not (self._request.settings.row_fields or min(shape) > MAX_CHANNELS):
            return None
        elif len(shape) == 2 and len(tables) == 1:
            (table,) = tables.values()
            places = range(1, shape[axis] + 1)
            rows = (
                RecordingRow(f"row {n}", table[(slice(None),) * axis + (n - 1,)], n / shape[axis])
                for n in places
            )
            return recordings_of_rows(rows, self._request, metadata)
        elif len(shape) > 2:
            axis = 0 if shape[0] < max(shape) else len(shape) - 1
        values = {key[-1]: np.ravel(Scaled(np.asarray(array[()]), 1)[:]) for key, array in fields.items()}
        return self._rows(
            group, tables, axis, {name: each for name, each in values.items() if len(each) == shape[axis]}
        )

    def _rows(
        self, group: Group, tables: Mapping[Key, Array], axis: int, fields: Mapping[str, Any]
    ) -> Iterator[RawRecording]:
        shape, settings = next(iter(tables.values())).shape, self._request.settings
        time = next((name for name in fields if topic(name) == "time" or is_time_name(name)), None)
        speed = next((name for name in fields if name == settings.rpm_from or topic(name) == "rpm"), None)
        clock = row_clock(fields[time][:ROWS_LOOKED_AT], time, self._request) if time else None
        self._request.note(f"an array of shape {shape} was read as {shape[axis]} recordings.")
        if clock and clock.words:
            self._request.note(f"{time} was taken to be{clock.words}. If not, pass --time-unit.")
        for row in range(shape[axis]):
            rows = {key: np.asarray(table[(slice(None),) * axis + (row,)]) for key, table in tables.items()}
            raw = self._take(group._replace(place=f"{group.place} row {row + 1}".strip(), stamp=None), rows)
            if speed and abs(fields[speed][row]) <= 1e7 and fields[speed][row] not in FILL_VALUES:
                raw.rpm = float(fields[speed][row])
            raw.conditions |= Metadata(
                self._request.note, {name: each[row] for name, each in fields.items()}
            ).conditions(settings.condition)
            raw.stamp = clock.stamp(fields[time][row]) if clock and time else None
            yield replace(raw, is_row=True, done=(row + 1) / shape[axis])

    def _is_field(self, name: str) -> bool:
        return is_field(name, self._request)


def _is_usable(shape: tuple[int, ...]) -> bool:
    """Three dimensions are recordings, channels and samples."""
    n_axes = sum(length > 1 for length in shape)
    return n_axes <= 2 or (len(shape) == 3 and max(shape) > MAX_CHANNELS)


def _lines(array: Array, axis: int) -> list[Samples]:
    if len(array.shape) == 2 and axis == 0:
        return columns_of(array)
    others = [1 if at == axis else length for at, length in enumerate(array.shape)]
    return [AxisSlice(array, axis, index) for index in np.ndindex(*others)]
