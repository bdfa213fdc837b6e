"""Comparing a block's indicators with the limits, which gives its score and reason, and moves the health."""

from collections.abc import Sequence
from dataclasses import dataclass

from edgecm.model.indicators import ADAPTATION, DISTANCE, FIDELITY, RMS
from edgecm.model.limits import Limits
from edgecm.model.reading import Reading, amended
from edgecm.monitor.alarms import AlarmState, Observation
from edgecm.monitor.baseline import Baseline
from edgecm.monitor.deviations import Comparator, Deviation, joint_score
from edgecm.monitor.indicators.dictionary import DictionaryUpdate, change_by_band, most_changed_hz
from edgecm.monitor.settings import MonitorSettings
from edgecm.sparse.dictionary import Dictionary

_STOPPED_RPM = 1


@dataclass(frozen=True)
class AlarmEvaluator:
    """Each method takes a reading that stands for so many `seconds`, and changes `alarm_state`."""

    alarm_state: AlarmState
    baseline: Baseline
    comparator: Comparator
    settings: MonitorSettings

    @property
    def limits(self) -> Limits:
        return self.comparator.limits

    def coded(
        self, reading: Reading, update: DictionaryUpdate | None, n_samples: int, seconds: float
    ) -> Reading:
        """A truncated block has no `update`."""
        alarm_state, limits, settings = self.alarm_state, self.limits, self.settings
        if unlike := self.comparator.unlike(reading.rpm, n_samples):
            return self._unjudged(amended(reading, reason=unlike + self._loudness(reading)), seconds)

        values, partial = (
            reading.indicators | dict.fromkeys((FIDELITY.name, DISTANCE.name, ADAPTATION.name)),
            "",
        )
        if update is None:
            partial = "the deadline cut the pursuit short"
        elif limits.footing != settings.settings_signature():
            partial = "the dictionary's limits were set under other settings"
        else:
            values |= {
                FIDELITY.name: reading.fidelity_db,
                DISTANCE.name: update.drift_corrected_distance_deg,
                ADAPTATION.name: update.drift_corrected_adaptation_deg,
            }
        deviations = self.comparator.compare(values, reading.rpm, n_samples, settings.tolerance)
        score = joint_score(deviations)
        observation = Observation(deviations, reading.time, reading.rpm, seconds, is_whole=not partial)
        if alarm_state.update_with(observation, settings.persistence, limits.stray_shares):
            band = changed_band(update.dictionary, self.baseline, limits) if update else ""
            reason = alarm_state.cause = changes(deviations, reading) + band
        elif score >= 1 and not alarm_state.is_raised:
            reason = f"over the limit, but not for long enough to warn: {changes(deviations, reading)}"
        elif partial:
            reason = f"{partial}, so only the other indicators were judged"
        elif not alarm_state.is_raised:
            reason = "within the limits"
        elif alarm_state.is_at_speed_of_cause(reading.rpm):
            reason = "this block is nearer to healthy"
        else:
            reason = (
                f"this block is nearer to healthy, but only those near {alarm_state.rpm:.0f} rpm can clear it"
            )
        return amended(reading, reason=reason, score=score)

    def unusable(self, reading: Reading, seconds: float) -> Reading:
        if reading.sensor_fault == "clipping" and (loudness := self._loudness(reading)):
            reading = amended(reading, reason=f"{reading.reason}{loudness}, so the machine may overload it")
        if reading.sensor_fault:
            return self._unjudged(reading, seconds)
        is_stopped = reading.rpm is not None and abs(reading.rpm) < _STOPPED_RPM
        if is_stopped and (reading.rms_g or 0) >= self.limits.quietest_g:
            reason = f"{reading.reason}, but it vibrates as if running, so the tachometer may have failed"
            return self._unjudged(amended(reading, reason=reason), seconds)
        return reading

    def _unjudged(self, reading: Reading, seconds: float) -> Reading:
        self.alarm_state.note_unjudged(reading.time, seconds, self.settings.persistence)
        return reading

    def _loudness(self, reading: Reading) -> str:
        """A clause for a block that cannot be judged, if its RMS alone would be an alarm."""
        deviations = self.comparator.compare(
            {RMS.name: reading.rms_g or 0}, reading.rpm, self.limits.block_samples
        )
        return f"; {changes(deviations, reading)}" if joint_score(deviations, alarm=True) >= 1 else ""


_MOST_NAMED = 3
_WORTH_NAMING = 0.5  # of an indicator's own limit


def changes(deviations: Sequence[Deviation], reading: Reading) -> str:
    """The indicators that have moved most, and by how much."""
    first, *others = sorted(deviations, key=lambda deviation: -deviation.score)[:_MOST_NAMED]
    named = [first, *(deviation for deviation in others if deviation.score >= _WORTH_NAMING)]
    return ", ".join(
        each.indicator.change(reading.indicators[each.indicator.name] or 0, each.healthy) for each in named
    )


def changed_band(dictionary: Dictionary, baseline: Baseline, limits: Limits) -> str:
    """A clause to add to the changes, or nothing for a frozen dictionary."""
    if dictionary is baseline.dictionary:
        return ""
    change = change_by_band(dictionary, baseline.dictionary)
    low_hz, high_hz = most_changed_hz(change, limits.usual_change, baseline.rate_hz)
    return f"; the atoms changed most at {low_hz:.0f} to {high_hz:.0f} Hz"
