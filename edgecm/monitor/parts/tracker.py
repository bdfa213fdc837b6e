"""One channel's components: their captures, their indicators, and which of them are over their limits."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from edgecm.common.units import Doubles
from edgecm.model import parts
from edgecm.model.machine import Machine, PartFault
from edgecm.model.part_limits import PartLimit, at_speed
from edgecm.model.parts import PartIndicator
from edgecm.monitor.blocks import Block
from edgecm.monitor.deviations import Deviation
from edgecm.monitor.parts.calibration import FEWEST_ROWS, HealthyCaptures
from edgecm.monitor.parts.capture import Capture, Captured

_FAST_SAMPLES, _SLOW_SAMPLES = 2**17, 2**18
_MOST_DECIMATION = 16
_SPARE = 1.3  # a capture should hold this many times the turns that are needed
_SLOWEST_RUNNING = 0.6  # of the usual speed, where the machine file gives no range
_FAST_EVERY, _SLOW_EVERY = 1, 5  # in times that a warning takes
_ENOUGH_ROWS = 24
_SPEED_CHECKS = 3
_REST_BLOCKS = 250  # so that with both kinds of capture, fewer than one block in 100 is late


class DamagedPart(NamedTuple):
    part: str
    fault: PartFault
    words: str
    order: float | None
    """At which its impacts repeat, if an envelope line shows it and not only a tone."""


@dataclass
class _Group:
    """The indicators that share one kind of capture."""

    indicators: Sequence[PartIndicator]
    decimation: int
    n_samples: int
    every: float
    healthy: HealthyCaptures = field(init=False)
    capture: Capture | None = None
    due: float = 0
    n_resting: int = 0
    """Blocks that must pass before the next capture, since the last one's analysis overran a deadline."""
    usual_samples: int = 0
    """The longest healthy capture. A line stands higher in a longer one, so later ones are cut to this."""
    fresh: tuple[float, dict[str, float]] | None = None
    was_analysed: bool = False
    """In the last block."""

    def __post_init__(self) -> None:
        self.healthy = HealthyCaptures(self.indicators)

    @property
    def is_due(self) -> bool:
        return self.due <= 0 and not self.n_resting


class PartTracker:
    def __init__(self, machine: Machine, channel: str, rate_hz: float) -> None:
        self.machine, self._rate_hz = machine, rate_hz
        self.indicators = {each.name: each for each in parts.part_indicators(machine, channel)}
        self.values: dict[str, float] = {}
        """The latest of each."""
        self.limits: dict[str, PartLimit] = {}
        """A new object whenever they change."""
        self.notes: list[str] = []
        self._groups: list[_Group] = []
        self._slowest_rpm, self._n_checked, self._last_followed = 0.0, 0, False
        self._recent: dict[str, list[tuple[float, float]]] = {}
        """The last three rises over the healthy level, with their margins."""
        self._accepted_db: dict[str, float] = {}
        self._mismatches: list[str] = []

    def interrupt(self) -> None:
        for group in self._groups:
            group.capture = group.fresh = None

    def observe(self, block: Block, step: float) -> dict[str, float]:
        """Take a usable block that is worth `step` of a warning. Returns the values that it completes."""
        # Where recordings have been one block each, this one is likely whole too.
        is_last = block.is_last or (block.starts_recording and not self._last_followed)
        values, self._last_followed = dict[str, float](), block.follows
        if not block.follows:
            self.interrupt()
        for group in self._groups:
            group.due, group.fresh = 0 if block.starts_recording else group.due - step, None
            group.n_resting = 0 if block.starts_recording else max(group.n_resting - 1, 0)
            group.was_analysed = False
        if self._groups and not any(group.capture or group.is_due for group in self._groups):
            return {}
        if (rpm := self._speeds(block)) is None:
            self.interrupt()
            return {}
        self._groups = self._groups or self._grouped(float(rpm.mean()))
        for group in self._groups:
            if not group.capture and group.is_due:
                longest = (
                    min(round(1.5 * group.usual_samples), group.n_samples)
                    if self._is_set(group)
                    else group.n_samples
                )
                group.capture = Capture(self._rate_hz, group.decimation, longest)
            if not (capture := group.capture):
                continue
            if not capture.add(block.samples, rpm):
                group.capture = None
            elif capture.is_full or is_last:
                values |= self._measure(group, capture.taken())
                group.was_analysed = True
                group.capture = None if capture.is_full or block.is_last else capture
                group.due = (
                    group.every
                    * capture.is_full
                    * (len(group.healthy.rows) >= _ENOUGH_ROWS or self._is_set(group))
                )
        self.values = self.values | values if values else self.values
        return values

    def rest(self) -> None:
        """The last block has missed its deadline. An analysis cannot be cut short, so it must come seldom."""
        for group in self._groups:
            if group.was_analysed:
                group.n_resting = _REST_BLOCKS

    def _is_set(self, group: _Group) -> bool:
        return any(each.name in self.limits for each in group.indicators)

    def _speeds(self, block: Block) -> Doubles | None:
        if block.rpm_profile is not None and (abs(block.rpm_profile) > 0).all():
            return abs(np.asarray(block.rpm_profile, np.float64))
        rpm = block.rpm
        if rpm is None and (self.machine.rpm_range or not self.machine.rpm):
            found = parts.estimated_speed(self.machine, block.samples, self._rate_hz)
            rpm = found.rpm if found and found.is_sure else None
        elif rpm is None:
            rpm = self.machine.rpm
        return np.array([abs(rpm)]) if rpm else None

    def _grouped(self, rpm: float) -> list[_Group]:
        machine, every = self.machine, self.indicators.values()
        usual_rpm = machine.rpm_range[0] if machine.rpm_range else _SLOWEST_RUNNING * (machine.rpm or rpm)
        self._slowest_rpm = self._slowest_rpm or usual_rpm
        needed = {each: _SPARE * each.needed_turns * 60 / self._slowest_rpm * self._rate_hz for each in every}
        fast = [each for each in every if needed[each] <= _FAST_SAMPLES]
        slow = [each for each in every if needed[each] > _FAST_SAMPLES]
        # A cage turns slowest, and is not worth the bandwidth that it would cost the others.
        longest = max((needed[each] for each in slow if each.fault != "cage"), default=_SLOW_SAMPLES)
        decimation = min(math.ceil(longest / _SLOW_SAMPLES), _MOST_DECIMATION)
        groups = (
            _Group(fast, 1, _FAST_SAMPLES, _FAST_EVERY),
            _Group(slow, decimation, _SLOW_SAMPLES, _SLOW_EVERY),
        )
        return [group for group in groups if group.indicators]

    def _measure(self, group: _Group, captured: Captured) -> dict[str, float]:
        samples, rate_hz, profile = captured
        rpm, turns = float(profile.mean()), len(samples) / rate_hz * float(profile.mean()) / 60
        wanted = [each for each in group.indicators if each.needed_turns <= turns]
        if not (values := parts.measured(wanted, self.machine, samples, rate_hz, profile)):
            return {}
        if group.decimation == 1 and self._n_checked < _SPEED_CHECKS:
            self._check_speed(captured)
        if not self._is_set(group):
            group.usual_samples = max(group.usual_samples, len(samples))
        group.fresh, is_known_speed = (rpm, values), group.healthy.n_near(rpm) >= 2
        for name in values.keys() & self.limits.keys():
            each = self.indicators[name]
            # A line is over its own noise floor, and so compares across speeds. A tone does not.
            if each.kind == "line" or is_known_speed:
                healthy_db, above_db = map(float, at_speed(vars(self.limits[name]), rpm))
                rise_db = each.indicator.to_db(values[name]) - healthy_db
                self._recent[name] = [*self._recent.get(name, [])[-2:], (rise_db, above_db)]
        return values

    def _check_speed(self, captured: Captured) -> None:
        self._n_checked += 1
        if clause := parts.speed_mismatch(self.machine, *captured):
            self._mismatches.append(clause)
        if len(self._mismatches) == _SPEED_CHECKS:
            self.notes = [clause]

    def learn(self, *, is_commissioning: bool) -> None:
        """The captures that the last block completed are healthy.

        After commissioning they count only for what has no limits yet: a new indicator, or a new speed.
        """
        for group in self._groups:
            if not group.fresh:
                continue
            (rpm, values), group.fresh, healthy = group.fresh, None, group.healthy
            if is_commissioning:
                healthy.add(rpm, values)
                continue
            counts, is_new_speed = healthy.counts(), healthy.n_near(rpm) < FEWEST_ROWS
            wanted = {
                name: each
                for name, each in values.items()
                if is_new_speed or counts[name] < _ENOUGH_ROWS // 2
            }
            lines = (self._rise(name) for name in wanted if self.indicators[name].kind == "line")
            if wanted and all(2 * rise_db < above_db for rise_db, above_db in lines):
                healthy.add(rpm, wanted)
                is_due = healthy.n_near(rpm) in (2, FEWEST_ROWS)
                if is_due or any(counts[name] + 1 in (FEWEST_ROWS, _ENOUGH_ROWS // 2) for name in wanted):
                    self.calibrate()

    def _rise(self, name: str) -> tuple[float, float]:
        return self._recent[name][-1] if name in self._recent else (0, 1)

    def calibrate(self) -> None:
        limits = {name: limit for group in self._groups for name, limit in group.healthy.limits().items()}
        for name in limits.keys() & self._accepted_db.keys():
            raised = [min(level + self._accepted_db[name], 300) for level in limits[name].healthy_db]
            limits[name] = limits[name].model_copy(update={"healthy_db": raised})
        self.limits = self.limits if limits == self.limits else limits

    def _lasting(self, name: str) -> tuple[float, float]:
        """One indicator must be high in two of three captures, or all three if a shock can raise it.

        So however many indicators there are, their chance excursions do not add up to a warning.
        """
        if len(recent := self._recent[name]) < 3:
            return 0, 1
        return sorted(recent, key=lambda pair: pair[0] / pair[1])[self.indicators[name].kind == "line"]

    def deviations(self, least_score: float, tolerance: float) -> list[Deviation]:
        """Of the indicators whose scores are at least so high."""
        found = []
        for name, recent in self._recent.items():
            if max(rise_db / above_db for rise_db, above_db in recent) >= least_score * tolerance:
                rise_db, above_db = self._lasting(name)
                indicator, margin_db = self.indicators[name].indicator, tolerance * above_db
                alarm_db = max(2 * margin_db, tolerance * indicator.least_alarm_db)
                if rise_db >= least_score * margin_db:
                    found.append(Deviation(indicator, 0, rise_db / margin_db, rise_db / alarm_db, rise_db))
        return found

    def is_proven(self, deviations: Sequence[Deviation], tolerance: float) -> bool:
        """Whether one of these envelope lines has been over its limit in three captures in a row."""
        names = (
            each.indicator.name for each in deviations if self.indicators[each.indicator.name].kind == "line"
        )
        return any(all(rise >= tolerance * above for rise, above in self._recent[name]) for name in names)

    def damaged(self, deviations: Sequence[Deviation]) -> DamagedPart | None:
        """The part that those over their limits point to."""
        over = [self.indicators[each.indicator.name] for each in deviations if each.score >= 1]
        if not over:
            return None
        rises = {self.indicators[name]: self._lasting(name)[0] for name in self._recent}
        first, part = parts.leading(rises, over)
        evidence = f"the {first.indicator.title} is up {rises[first]:.0f} dB"
        place = first.place.removesuffix(first.part) + part
        return DamagedPart(
            part,
            first.fault,
            f"{place} may be damaged: {evidence}",
            first.order if first.kind == "line" else None,
        )

    def accept(self) -> None:
        """Each indicator's healthy level takes in the rise that has lasted."""
        for name in self._recent:
            if (rise_db := self._lasting(name)[0]) >= self._lasting(name)[1] / 2:
                self._accepted_db[name] = self._accepted_db.get(name, 0) + rise_db
        self._recent = {}
        self.calibrate()

    def state(self) -> dict[str, Any]:
        """Parts that change at different rates."""
        # A rise that is far under its margin changes no result, and would wear the flash at every save.
        recent = {
            name: [*map(list, each)] for name, each in self._recent.items() if any(2 * a > b for a, b in each)
        }
        return {
            "healthy_parts": {
                "slowest_rpm": self._slowest_rpm,
                "groups": [
                    {**group.healthy.state(), "usual_samples": group.usual_samples} for group in self._groups
                ],
                "accepted_db": dict(self._accepted_db),
                "notes": self.notes,
            },
            "recent_parts": recent,
        }

    def restore(self, state: Mapping[str, Any], *, is_same_machine: bool, has_limits: bool) -> None:
        saved = state["healthy_parts"]
        self._slowest_rpm = float(saved["slowest_rpm"])
        self._groups = self._grouped(self._slowest_rpm) if self._slowest_rpm else []
        for group in self._groups:
            columns = {f"{each.name} {each.indicator.signature}" for each in group.indicators}
            if its := next((each for each in saved["groups"] if columns & set(each["columns"])), None):
                group.healthy.restore(its)
                group.usual_samples = int(its["usual_samples"])
        self._accepted_db, self.notes = dict(saved["accepted_db"]), list(saved["notes"]) * is_same_machine
        if has_limits:
            self.calibrate()
        recent = state["recent_parts"] if is_same_machine else {}
        self._recent = {
            name: [(rise_db, above_db) for rise_db, above_db in recent.get(name, [(0, 1)] * 3)]
            for name in self.limits
        }
