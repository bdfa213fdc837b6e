"""What a report needs of any number of readings, in bounded memory."""

from array import array
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from edgecm.common.terminal import UNDATED_S
from edgecm.common.units import Doubles
from edgecm.dsp.waterfall import Waterfall
from edgecm.model.channel import ChannelKey
from edgecm.model.health import RAISED
from edgecm.model.indicators import FIELDS, Indicator, described
from edgecm.model.machine import PLACES, Machine
from edgecm.model.message import Message
from edgecm.model.reading import further_values
from edgecm.model.waveform import WAVEFORM_KINDS
from edgecm.ranking import series
from edgecm.ranking.inputs import numbers_of
from edgecm.report.waveforms import KeptWaveforms

NOT_RANKED = tuple(name for name in FIELDS if name not in series.COLUMNS)
_MOST_FURTHER = 192
MOST_READINGS = 50_000
_MOST_KEPT_ATOMS = 64


def unit_for(span_s: float) -> tuple[str, int]:
    """That in which an undated archive's times are given."""
    units = ("day", 86400), ("hour", 3600), ("minute", 60)
    return next((unit for unit in units if span_s >= 5 * unit[1]), ("second", 1))


class HealthChange(NamedTuple):
    time: float
    health: str
    reason: str
    block: int
    """Counted from 0."""


class ChannelHistory:
    """One channel. Past `MOST_READINGS` it keeps every second one, then every fourth, and so on.

    Its changes of health, and its last reading, are always kept.
    """

    def __init__(self) -> None:
        self.stride = 1
        self._further: list[str] = []
        self.states: Counter[str] = Counter()
        self.sensor_faults: Counter[str] = Counter()
        self.baseline: Message | None = None
        self.limits: list[Message] = []
        self.references: list[Message] = []
        self.damaged = ""
        """The place that a warning last pointed to."""
        self.zone = ""
        """When it last ran."""
        self.last_atoms: Message | None = None
        self.atoms_at: dict[float, Message] = {}
        """The atoms at the times of warnings and alarms."""
        self.waveforms = KeptWaveforms()
        self._thinned, self._exact = array("d"), list[list[float]]()
        self._last: list[float] = []
        self._n_readings = 0
        self._seen: list[HealthChange] = []
        self._told: list[HealthChange] = []

    def add_reading(self, reading: Mapping[str, Any]) -> None:
        row, blocks = numbers_of(reading, NOT_RANKED), int(reading.get("blocks", 1))
        further = further_values(reading)
        for name in further:
            if (
                name not in self._further
                and name not in series.COLUMNS
                and len(self._further) < _MOST_FURTHER
            ):
                self._add_column(name)
        row += [further.get(name, np.nan) for name in self._further]
        if not self._seen or reading["health"] != self._seen[-1].health or row[0] < self._last[0]:
            self._seen.append(
                HealthChange(reading["time"], reading["health"], reading["reason"], self.states.total())
            )
            self._exact.append(row)
        if self._n_readings % self.stride == 0:
            self._thinned.extend(row)
            if len(self._thinned) > MOST_READINGS * len(self.columns):
                kept = np.frombuffer(self._thinned).reshape(-1, len(self.columns))[::2].tobytes()
                self._thinned, self.stride = array("d", kept), 2 * self.stride
        self._last, self._n_readings = row, self._n_readings + 1
        self.states[reading["state"]] += blocks
        if reading.get("part"):
            self.damaged = PLACES.get(reading.get("fault") or "shaft", "") + reading["part"]
        self.zone = reading.get("zone") or self.zone
        if fault := reading.get("sensor_fault"):
            self.sensor_faults[fault] += blocks

    def _add_column(self, name: str) -> None:
        table = np.frombuffer(self._thinned).reshape(-1, len(self.columns))
        self._thinned = array("d", np.insert(table, table.shape[1], np.nan, axis=1).tobytes())
        self._exact = [[*row, np.nan] for row in self._exact]
        self._further.append(name)

    @property
    def columns(self) -> tuple[str, ...]:
        return (*series.COLUMNS, *NOT_RANKED, *self._further)

    @property
    def indicators(self) -> dict[str, Indicator]:
        """The description of each number that its readings have had."""
        told = self.limits[-1].get("indicators") if self.limits else None
        return {name: described(name, told) for name in (*FIELDS, *self._further)}

    def add_message(self, message: Message) -> None:
        kind, time = message["kind"], message["time"]
        if kind == "baseline" and (not self.baseline or time >= self.baseline["time"]):
            self.baseline = message
        elif kind == "limits":
            self.limits = sorted([*self.limits, message], key=lambda each: each["time"])
        elif kind == "reference":
            self._add_reference(message)
        elif kind in WAVEFORM_KINDS:
            self.waveforms.add(message)
        elif kind == "health":
            self._told.append(
                HealthChange(time, message["health"], message["reason"], self.states.total() - 1)
            )
        elif kind == "atoms" and (not self.last_atoms or time >= self.last_atoms["time"]):
            self.last_atoms = message
        atoms = message if kind == "atoms" else self.last_atoms
        if atoms and any(
            each.time == atoms["time"] and each.health in RAISED for each in self._told[-1:] + self._seen
        ):
            if len(self.atoms_at) == _MOST_KEPT_ATOMS:
                self.atoms_at.popitem()
            self.atoms_at[atoms["time"]] = atoms

    def _add_reference(self, message: Message) -> None:
        """Only the last list of states under each set of limits is needed."""
        place = bisect(self.references, message["time"], key=lambda each: each["time"])
        start = max((each["time"] for each in self.limits if each["time"] <= message["time"]), default=np.inf)
        for at in reversed(range(place)) if message.get("states") is not None else ():
            if (earlier := self.references[at])["time"] < start:
                break
            if "states" in earlier:
                self.references[at] = {key: each for key, each in earlier.items() if key != "states"}
                break
        self.references.insert(place, message)

    @property
    def has_readings(self) -> bool:
        return bool(self._last)

    @property
    def last_time(self) -> float:
        return float(self.table[-1, 0])

    @property
    def origin(self) -> float:
        """What undated times count from. Files with only a time of day do not start at zero."""
        first = float(self.table[0, 0])
        return first if first < 86400 else 0

    def moment(self, time: float) -> str:
        if time >= UNDATED_S:
            date = datetime.fromtimestamp(time, UTC)
            return f"{date.day} {date:%b %Y, %H:%M} UTC"
        unit, length_s = unit_for(self.last_time - self.origin)
        return f"{unit} {(time - self.origin) / length_s:.1f}"

    @cached_property
    def table(self) -> Doubles:
        """`(n_readings, len(columns))`, in time order. Ask only once all have been added."""
        table = np.concatenate(
            [np.frombuffer(self._thinned).reshape(-1, len(self.columns)), [*self._exact, self._last]]
        )
        return np.asarray(table[np.unique(table[:, 0], return_index=True)[1]])

    def column(self, name: str) -> Doubles:
        return self.table[:, self.columns.index(name)]

    @cached_property
    def judged_times(self) -> Doubles:
        return self.column("time")[np.isfinite(self.column("score"))]

    @cached_property
    def changes(self) -> list[HealthChange]:
        """A collector's readings are sums over a minute, and its `health` messages have the very block."""
        is_summed = self.states.total() > self._n_readings and self._told
        changes = sorted(self._told if is_summed else self._seen)
        return [next(same) for _, same in groupby(changes, lambda change: change.health)]


def asset_ends(histories: Mapping[ChannelKey, ChannelHistory]) -> dict[str, float]:
    ends: dict[str, float] = {}
    for key, history in histories.items():
        ends[key.asset] = max(ends.get(key.asset, history.last_time), history.last_time)
    return ends


class FleetHistory:
    def __init__(self) -> None:
        self.notes: dict[str, None] = {}
        self.machines: dict[str, Machine] = {}
        """By asset, as they were replayed."""
        self._histories: dict[ChannelKey, ChannelHistory] = defaultdict(ChannelHistory)

    @property
    def histories(self) -> dict[ChannelKey, ChannelHistory]:
        return {key: history for key, history in self._histories.items() if history.has_readings}

    def add_reading(self, reading: Mapping[str, Any]) -> None:
        self._histories[ChannelKey(reading["asset"], reading["channel"])].add_reading(reading)

    def add_message(self, message: Message) -> None:
        if message["kind"] != "reading":
            self._histories[ChannelKey(message["asset"], message["channel"])].add_message(message)

    def add_waterfall(self, key: ChannelKey, waterfall: Waterfall) -> None:
        """A replay's has more rows than its messages give."""
        self._histories[key].waveforms.waterfall = waterfall

    def add_notes(self, notes: Iterable[str]) -> None:
        self.notes |= dict.fromkeys(notes)
