"""Comparing a block's indicators with the limits, which gives its score and reason, and moves the health."""

from collections.abc import Mapping
from typing import Any

from edgecm.model.health import has_worsened
from edgecm.model.indicators import ADAPTATION, CONDITION_PREFIX, DISTANCE, FIDELITY, RMS, Indicator
from edgecm.model.limits import Limits
from edgecm.model.reading import Reading, amended
from edgecm.monitor import reasons
from edgecm.monitor.acceptance import AcceptanceLog
from edgecm.monitor.alarms import RECORDINGS_TO_WARN, RELEASE, AlarmState, Observation
from edgecm.monitor.baseline import Baseline
from edgecm.monitor.deviations import Deviation, exceeded, joint_score
from edgecm.monitor.impacts import CLEAR_DB, ImpactDetector, Impacts
from edgecm.monitor.indicators.dictionary import DictionaryUpdate
from edgecm.monitor.measured import Measured
from edgecm.monitor.outliers import OutlierCounts
from edgecm.monitor.parts.tracker import DamagedPart, PartTracker
from edgecm.monitor.reference import HealthyReference
from edgecm.monitor.settings import MonitorSettings
from edgecm.sparse.carry import Segment
from edgecm.sparse.learning import resting_square_deg2

_STOPPED_RPM = 1
# Impacts warn, but only the levels make an alarm: a whitened spectrum does not tell how large the damage is.
_IMPACTS = Indicator("impacts", "impacts", "dB", family="impacts")
_SAME_CONDITIONS = 2  # in radii


class AlarmEvaluator:
    """Judges one commissioned channel's blocks, and moves its `alarm_state` and its `healthy` reference."""

    def __init__(
        self,
        baseline: Baseline,
        healthy: HealthyReference,
        detector: ImpactDetector,
        parts: PartTracker | None,
        settings: MonitorSettings,
    ) -> None:
        self.alarm_state, self.healthy, self._detector = AlarmState(), healthy, detector
        self.acceptances, self._outliers = AcceptanceLog(), OutlierCounts()
        self.baseline, self._parts, self._settings = baseline, parts, settings
        self._of_parts: list[Deviation] = []
        self._signature = settings.settings_signature()

    @property
    def limits(self) -> Limits:
        return self.healthy.comparator.limits

    def look_for_impacts(self, block: Measured) -> None:
        """Call this before the pursuit, so that the block's deadline covers both."""
        is_new_state = self.healthy.comparator.expected(block.point).is_new_state
        self._detector.observe(block, is_new_state=is_new_state)

    def coded(self, block: Measured, segment: Segment, update: DictionaryUpdate | None) -> Reading:
        """A truncated block has no `update`."""
        reading, healthy, alarm_state, detector = (
            block.reading,
            self.healthy,
            self.alarm_state,
            self._detector,
        )
        if 2 * len(block.samples) < (usual := self.limits.block_samples):
            reason = f"a block of {len(block.samples)} samples is too short for limits set on {usual}"
            return self._unjudged(amended(reading, reason=reason + self._loudness(block)), block)

        expected = healthy.comparator.expected(block.point)
        is_new_state = expected.is_new_state
        values, partial = self._values(reading, update)
        deviations = healthy.compare(values, block)
        self._of_parts = self._part_deviations(is_new_state=is_new_state)
        if is_new_state:
            reading = self._coarsely(block, deviations, reasons.new_state(block.point, healthy.comparator))
        else:
            reading = self._in_full(block, deviations, update, partial)

        is_healthy = not (alarm_state.is_raised or detector.found)
        is_within = is_healthy and (reading.score or 0) < 1
        if alarm_state.is_raised:
            healthy.distrust()
            detector.settle_new_states(are_healthy=False)
        row = healthy.row_if_due(block, values, 1 if is_new_state else reading.score or 0)
        if row and is_within and healthy.wants(block):
            healthy.propose(row | self._resting(block, segment))
            if is_new_state:
                detector.note_new_state()
        if not is_new_state:
            is_exact = not (expected.missing and healthy.comparator.levels.has_conditions)
            healthy.follow(block, deviations, is_healthy=is_healthy and is_exact)
            if healthy.confirm(block.step if is_within else -block.step):
                detector.settle_new_states(are_healthy=True)
            if is_within:
                detector.learn()
                if self._parts:
                    self._parts.learn(is_commissioning=False)
        return reading

    def _part_deviations(self, *, is_new_state: bool) -> list[Deviation]:
        """Only those that could change the health. The highest of so many would else raise every score."""
        if not (parts := self._parts):
            return []
        found = parts.deviations(RELEASE if self.alarm_state.is_raised else 1, self._settings.tolerance)
        return [
            each for each in found if not is_new_state or parts.indicators[each.indicator.name].kind == "line"
        ]

    def _resting(self, block: Measured, segment: Segment) -> dict[str, float]:
        """The square of the baseline distance that a long run of such blocks would lead to."""
        settings = self._settings
        if settings.learning != "anchored" or segment.code.truncated:
            return {}
        square = resting_square_deg2(self.baseline.dictionary, segment.code, settings.step, settings.anchor)
        return {"resting": square / max(len(block.samples) / self.limits.block_samples, 1) ** 2}

    def _values(
        self, reading: Reading, update: DictionaryUpdate | None
    ) -> tuple[Mapping[str, float | None], str]:
        """What to judge, and why the dictionary's indicators are left out, if they are."""
        if update and self.limits.footing == self._signature:
            corrected = {
                DISTANCE.name: update.drift_corrected_distance_deg,
                ADAPTATION.name: update.drift_corrected_adaptation_deg,
            }
            return reading.indicators | corrected, ""
        why = (
            "the dictionary's limits were set under other settings"
            if update
            else "the deadline cut the pursuit short"
        )
        return reading.indicators | dict.fromkeys((FIDELITY.name, DISTANCE.name, ADAPTATION.name)), why

    def _in_full(
        self, block: Measured, deviations: list[Deviation], update: DictionaryUpdate | None, partial: str
    ) -> Reading:
        reading, alarm_state = block.reading, self.alarm_state
        observation = self._observation(block, deviations, is_whole=not partial)
        score = joint_score(observation.deviations)
        shares = self._outliers.shares(self.limits.stray_shares) if score >= 1 else {}
        shows_cause = alarm_state.update_with(observation, self._settings.persistence, shares)
        if alarm_state.is_raised:
            self._outliers.discount_latest()
        else:
            over = exceeded(observation.deviations) if score >= 1 else ()
            self._outliers.add(over, RECORDINGS_TO_WARN * block.step, block.seconds)
        if shows_cause:
            band = reasons.changed_band(update.dictionary, self.baseline, self.limits) if update else ""
            reason = self._note_cause(block, deviations, band)
        elif score >= 1 and not alarm_state.is_raised:
            reason = f"over the limit, but not for long enough to warn: {self._evidence(block, deviations)}"
        elif partial:
            reason = f"{partial}, so only the other indicators were judged"
        elif not alarm_state.is_raised:
            reason = "within the limits"
        elif not alarm_state.is_at_speed_of_cause(reading.rpm):
            reason = (
                f"this block is nearer to healthy, but only those near {alarm_state.rpm:.0f} rpm can clear it"
            )
        elif not observation.is_whole:
            reason = "this block is nearer to healthy, but only those in like conditions can clear it"
        else:
            reason = "this block is nearer to healthy"
        reason += reasons.missing(self.healthy.comparator.expected(block.point).missing)
        if shows_cause:
            alarm_state.cause = reason
        return amended(reading, reason=reason, score=score)

    def _coarsely(self, block: Measured, deviations: list[Deviation], why: str) -> Reading:
        """Such a block has a score only if it is over the limit, since it cannot show that all is well."""
        alarm_state, is_usable = self.alarm_state, not block.reading.sensor_fault
        observation = self._observation(block, deviations, is_whole=is_usable)
        score = joint_score(observation.deviations)
        if alarm_state.update_coarsely(observation, self._settings.persistence):
            reason = alarm_state.cause = f"{self._note_cause(block, deviations)}; {why}"
        else:
            reason = f"{why}; {self._evidence(block, deviations)}" if score >= 1 else why
        return self._unjudged(
            amended(block.reading, reason=reason, score=score if score >= 1 and is_usable else None), block
        )

    def _observation(self, block: Measured, deviations: list[Deviation], *, is_whole: bool) -> Observation:
        found, alarm_state = self._detector.found, self.alarm_state
        if found and not block.reading.sensor_fault:
            score = found.strength_db / CLEAR_DB / max(self._settings.tolerance, 1) ** 0.25
            if score >= 1 or alarm_state.is_raised:
                deviations = [*deviations, Deviation(_IMPACTS, 0, score, 0)]
        is_proven = False
        if self._parts and self._of_parts and not block.reading.sensor_fault:
            deviations = [*deviations, *self._of_parts]
            is_proven = self._parts.is_proven(self._of_parts, self._settings.tolerance)
        if alarm_state.is_raised and alarm_state.conditions:
            levels = self.healthy.comparator.levels
            for axis, radius in zip(levels.axes, levels.radii.max(axis=0), strict=True):
                then, now = alarm_state.conditions.get(axis), block.point.get(axis)
                is_whole &= then is None or now is None or bool(abs(now - then) <= _SAME_CONDITIONS * radius)
        return Observation(
            deviations, block.reading.time, block.reading.rpm, block.seconds, is_whole, is_proven
        )

    def _evidence(self, block: Measured, deviations: list[Deviation]) -> str:
        if block.reading.sensor_fault:
            return reasons.changes(deviations, block.reading)
        return reasons.evidence(self._damaged(), self._found(), deviations, block.reading)

    def _found(self) -> Impacts | None:
        """One block shows only the higher harmonics of slow impacts, where a long capture has the first."""
        found, damaged = self._detector.found, self._damaged()
        if found and found.order and damaged and damaged.order:
            harmonic = found.order / damaged.order
            if harmonic > 1.5 and abs(harmonic / round(harmonic) - 1) < 0.02:
                return Impacts(
                    found.frequency_hz / round(harmonic), found.order / round(harmonic), found.strength_db
                )
        return found

    def _damaged(self) -> DamagedPart | None:
        return self._parts.damaged(self._of_parts) if self._parts else None

    def _note_cause(self, block: Measured, deviations: list[Deviation], band: str = "") -> str:
        alarm_state, found = self.alarm_state, self._found()
        axes = self.healthy.comparator.levels.axes
        known = {name: value for name, value in block.point.items() if name in axes and value is not None}
        alarm_state.conditions = {
            name: value for name, value in known.items() if name.startswith(CONDITION_PREFIX)
        }
        reason = self._evidence(block, deviations) + band
        if block.reading.sensor_fault:
            return reason
        if damaged := self._damaged():
            alarm_state.part, alarm_state.fault = damaged.part, damaged.fault
        if found:
            alarm_state.impacts_hz = found.frequency_hz
        elif damaged and damaged.order and block.reading.rpm:
            alarm_state.impacts_hz = damaged.order * abs(block.reading.rpm) / 60
        if found or (damaged and damaged.order):
            return reason
        return reason + reasons.without_impacts(alarm_state.impacts_hz, can_tell=self._detector.is_ready)

    def with_health(self, reading: Reading) -> Reading:
        alarm_state, reason = self.alarm_state, reading.reason
        if alarm_state.is_raised and reason != alarm_state.cause:
            reason = f"{reason}; the {alarm_state.health} stands: {alarm_state.cause}"
        return amended(
            reading,
            reason=reason,
            health=alarm_state.health,
            impacts_hz=self._impacts_hz(reading),
            part=alarm_state.part,
            fault=alarm_state.fault,
        )

    def _impacts_hz(self, reading: Reading) -> float | None:
        """Faint impacts count only in a warning. Those of a warning are given for as long as it stands."""
        found = self._found() if reading.state == "monitoring" else None
        if found and (self.alarm_state.is_raised or found.strength_db >= CLEAR_DB):
            return found.frequency_hz
        return self.alarm_state.impacts_hz

    def unusable(self, block: Measured) -> Reading:
        reading = block.reading
        if reading.sensor_fault == "clipping":
            deviations = self.healthy.compare({RMS.name: reading.rms_g}, block)
            overload = ", so the machine may overload the sensor" * (joint_score(deviations) >= 1)
            return self._coarsely(block, deviations, reading.reason + overload)
        if reading.sensor_fault:
            return self._unjudged(reading, block)
        is_stopped = reading.rpm is not None and abs(reading.rpm) < _STOPPED_RPM
        if is_stopped and (reading.rms_g or 0) >= self.limits.quietest_g:
            reason = f"{reading.reason}, but it vibrates as if running, so the tachometer may have failed"
            return self._unjudged(amended(reading, reason=reason), block)
        return reading

    def _unjudged(self, reading: Reading, block: Measured) -> Reading:
        self.alarm_state.note_unjudged(reading.time, block.seconds, self._settings.persistence)
        return reading

    def _loudness(self, block: Measured) -> str:
        """A clause for a block that cannot be judged, if its RMS alone would be an alarm."""
        deviations = self.healthy.compare({RMS.name: block.reading.rms_g}, block)
        return (
            f"; {reasons.changes(deviations, block.reading)}"
            if joint_score(deviations, alarm=True) >= 1
            else ""
        )

    def accept(self, note: str) -> None:
        """Raises `InputError` if there is nothing to accept."""
        old, before = self.alarm_state, self._learned() | {"verdict": self.alarm_state.model_dump()}
        time = self.healthy.accept()
        if old.impacts_hz or self._detector.found:
            self._detector.accept()
        if self._parts:
            self._parts.accept()
        self.acceptances.add(
            {"time": time, "note": note, "health": old.health, "cause": old.cause * old.is_raised}, before
        )
        self.alarm_state = AlarmState(health="ok", since=old.since if old.health == "ok" else time)

    def undo_accept(self) -> None:
        """A warning that has come since then stands. Raises `InputError` if there is nothing to undo."""
        before = self.acceptances.undo()
        self.healthy.restore(before)
        self._detector.restore(before)
        if self._parts and "healthy_parts" in before:
            self._parts.restore(before, is_same_machine=True, has_limits=True)
        if has_worsened(
            self.alarm_state.health, (old := AlarmState.model_validate(before["verdict"])).health
        ):
            self.alarm_state = old

    def renew(self, limits: Limits, recalibrated: set[str]) -> None:
        self.healthy.renew(limits, recalibrated)
        self.acceptances.close()

    def state(self) -> dict[str, Any]:
        return self.healthy.state() | {
            "acceptances": self.acceptances.state(),
            "outliers": self._outliers.model_dump(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self.alarm_state = AlarmState.model_validate(state["verdict"])
        if "reference" in state:
            self.healthy.restore(state)
            self.acceptances = AcceptanceLog(state["acceptances"])
            self._outliers = OutlierCounts.model_validate(state["outliers"])

    def _learned(self) -> dict[str, Any]:
        return self.healthy.state() | self._detector.state() | (self._parts.state() if self._parts else {})
