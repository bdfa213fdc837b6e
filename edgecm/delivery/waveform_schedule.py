"""Which of a channel's blocks go to the collector as samples."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from edgecm.model.health import RAISED, Health, has_worsened
from edgecm.model.reading import Reading
from edgecm.model.waveform import Purpose

DAY_S = 86400
# A reference after commissioning is the first clearly healthy block in each step of speed.
_REFERENCE_EVERY_S, _CLEARLY_HEALTHY, _SPEED_STEP, _MOST_REFERENCES = DAY_S / 2, 0.5, 0.1, 12
_BLOCKS_TO_KNOW_USUAL = 16
# The waits after health has worsened, as shares of the routine interval. The last one repeats.
_WARNING_WAITS = (1 / 12, 1 / 6, 1 / 3, 1 / 2)
# Running is comparable within this share of the speed, and of each condition's range.
_COMPARABLE_SPEED, _COMPARABLE_CONDITION = 0.03, 0.1
_WIDEST = 10
_TRANSIENT = ("speed_counts", "kurtosis_sum")


@dataclass
class WaveformSchedule:
    """Times are by the signal's clock, which may be set back."""

    sent_at: dict[str, float] = field(default_factory=dict)
    """The last one for each purpose, and the last evidence for each health."""
    reference_steps: list[int] = field(default_factory=list)
    reference_rpm: float | None = None
    reference_conditions: dict[str, float] = field(default_factory=dict)
    """The first reference's operating state, which later waveforms wait for."""
    ranges: dict[str, list[float]] = field(default_factory=dict)
    n_in_warning: int = 0
    is_commissioned: bool = False
    speed_counts: Counter[int] = field(default_factory=Counter)
    kurtosis_sum: float = 0

    def memo(self) -> dict[str, Any]:
        """It shares no value that is changed in place."""
        return {name: value for name, value in vars(self).items() if name not in _TRANSIENT}

    @classmethod
    def resumed(cls, memo: Mapping[str, Any]) -> Self:
        return cls(**{name: value for name, value in memo.items() if name in cls.__match_args__})

    def purpose(
        self, reading: Reading, health_before: Health, every_s: float, *, has_baseline: bool, has_limits: bool
    ) -> Purpose | None:
        """Why this block is to be sent, if it is."""
        if reading.state not in ("commissioning", "monitoring"):
            return None
        if reading.state == "commissioning" and self.is_commissioned:
            vars(self).update(vars(WaveformSchedule()))
        self._widen_ranges(reading.conditions)
        if reading.state == "commissioning":
            is_due = not self.reference_steps and ((self._is_usual(reading) and has_baseline) or has_limits)
            return self._sending("reference", reading) if is_due else None
        self.is_commissioned = True
        if has_worsened(health_before, reading.health):
            # Once a day for each health, so that one which comes and goes cannot fill a poor link.
            if self._since(f"evidence {reading.health}", reading) >= DAY_S:
                return self._sending("evidence", reading)
        elif reading.health in RAISED:
            wait_s = every_s * _WARNING_WAITS[min(self.n_in_warning, len(_WARNING_WAITS) - 1)]
            if every_s and self._is_comparable(reading, 2 * (self._since("warning", reading) / wait_s - 1)):
                return self._sending("warning", reading)
        elif self._is_new_reference(reading):
            return self._sending("reference", reading)
        if every_s and reading.health not in RAISED and self._is_routine(reading, every_s):
            return self._sending("routine", reading)
        return None

    def _sending(self, purpose: Purpose, reading: Reading) -> Purpose:
        names = [purpose, *([f"evidence {reading.health}", "warning"] if purpose == "evidence" else [])]
        if purpose == "reference":
            if not self.reference_steps:
                self.reference_rpm, self.reference_conditions = reading.rpm, reading.conditions
                names.append("routine")
            self.reference_steps = [*self.reference_steps, _speed_step(reading)]
        elif purpose in ("evidence", "warning"):
            self.n_in_warning = 0 if purpose == "evidence" else self.n_in_warning + 1
        self.sent_at = self.sent_at | dict.fromkeys(names, reading.time)
        return purpose

    def _since(self, name: str, reading: Reading) -> float:
        return abs(reading.time - self.sent_at.get(name, -math.inf))

    def _widen_ranges(self, conditions: Mapping[str, float]) -> None:
        for name, value in conditions.items():
            low, high = self.ranges.get(name, (math.inf, -math.inf))
            if not low <= value <= high:
                self.ranges = self.ranges | {name: [min(low, value), max(high, value)]}

    def _is_usual(self, reading: Reading) -> bool:
        """Whether it is at the most frequent speed so far, and holds no shock."""
        self.speed_counts[step := _speed_step(reading)] += 1
        self.kurtosis_sum += (kurtosis := reading.kurtosis or 0)
        n_seen = self.speed_counts.total()
        return (
            n_seen >= _BLOCKS_TO_KNOW_USUAL
            and self.speed_counts[step] == max(self.speed_counts.values())
            and kurtosis <= self.kurtosis_sum / n_seen
        )

    def _is_new_reference(self, reading: Reading) -> bool:
        return (
            reading.health == "ok"
            and reading.score is not None
            and reading.score < _CLEARLY_HEALTHY
            and len(self.reference_steps) < _MOST_REFERENCES
            and self._since("reference", reading) >= _REFERENCE_EVERY_S
            and _speed_step(reading) not in self.reference_steps
        )

    def _is_routine(self, reading: Reading, every_s: float) -> bool:
        """One in each interval. Intervals start together on all turbines, which then share the weather."""
        number, elapsed_s = divmod(reading.time, every_s)
        if (last := self.sent_at.get("routine")) is not None and last // every_s == number:
            return False
        overdue = 2 * (self._since("routine", reading) / every_s - 1)
        return self._is_comparable(reading, max(elapsed_s / (0.75 * every_s), overdue))

    def _is_comparable(self, reading: Reading, lateness: float) -> bool:
        """The tolerance widens as `lateness` goes from 0 to 1. After that, any running will do."""
        if not 0 <= lateness < 1:
            return lateness >= 1
        distances = [
            abs(reading.conditions[name] - value) / (_COMPARABLE_CONDITION * (high - low))
            for name, value in self.reference_conditions.items()
            for low, high in [self.ranges.get(name, (0, 0))]
            if name in reading.conditions and high > low
        ]
        if reading.rpm and self.reference_rpm:
            distances.append(abs(math.log(abs(reading.rpm / self.reference_rpm))) / _COMPARABLE_SPEED)
        return max(distances, default=0) <= math.pow(_WIDEST, lateness)


def _speed_step(reading: Reading) -> int:
    return round(math.log(max(abs(reading.rpm or 1), 1)) / _SPEED_STEP)
