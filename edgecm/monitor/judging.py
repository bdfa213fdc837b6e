"""A block's indicators meet the limits: the verdict moves, and the reading gets its score and reason."""

from dataclasses import dataclass

from edgecm.monitor import reasons
from edgecm.monitor.baseline import Baseline
from edgecm.monitor.follower import Move
from edgecm.monitor.health import Look, Verdict
from edgecm.monitor.indicators import ADAPTATION, DISTANCE, FIDELITY, KURTOSIS, RMS
from edgecm.monitor.limits import Limits, joint_score
from edgecm.monitor.reading import Reading, amended
from edgecm.monitor.settings import MonitorSettings

_STOPPED_RPM = 1


@dataclass(frozen=True)
class Judge:
    """Each method takes a reading that stands for so many `seconds`, and changes `verdict`."""

    verdict: Verdict
    baseline: Baseline
    limits: Limits
    settings: MonitorSettings

    def coded(self, reading: Reading, move: Move | None, n_samples: int, seconds: float) -> Reading:
        """A truncated block has no `move`."""
        verdict, limits, settings = self.verdict, self.limits, self.settings
        if unlike := limits.unlike(reading.rpm, n_samples):
            return self._blind(amended(reading, reason=unlike + self._loudness(reading)), seconds)

        values, partial = {name: getattr(reading, name) for name in (RMS.name, KURTOSIS.name)}, ""
        if move is None:
            partial = "the deadline cut the pursuit short"
        elif limits.footing != settings.footing():
            partial = "the dictionary's limits were set under other settings"
        else:
            values[FIDELITY.name] = reading.fidelity_db
            values |= {DISTANCE.name: move.upheld_distance_deg, ADAPTATION.name: move.upheld_adaptation_deg}
        deviations = limits.compare(values, reading.rpm, n_samples, settings.tolerance)
        score = joint_score(deviations)
        look = Look(deviations, reading.time, reading.rpm, seconds, is_whole=not partial)
        if verdict.weigh(look, settings.persistence, limits.stray_shares):
            band = reasons.changed_band(move.dictionary, self.baseline, limits) if move else ""
            reason = verdict.cause = reasons.changes(deviations, reading) + band
        elif score >= 1 and not verdict.is_raised:
            reason = (
                f"over the limit, but not for long enough to warn: {reasons.changes(deviations, reading)}"
            )
        elif partial:
            reason = f"{partial}, so only the RMS and the kurtosis were judged"
        elif not verdict.is_raised:
            reason = "within the limits"
        elif verdict.is_at_speed_of_cause(reading.rpm):
            reason = "this block is nearer to healthy"
        else:
            reason = (
                f"this block is nearer to healthy, but only those near {verdict.rpm:.0f} rpm can clear it"
            )
        return amended(reading, reason=reason, score=score)

    def unusable(self, reading: Reading, seconds: float) -> Reading:
        if reading.sensor_fault == "clipping" and (loudness := self._loudness(reading)):
            reading = amended(reading, reason=f"{reading.reason}{loudness}, so the machine may overload it")
        if reading.sensor_fault:
            return self._blind(reading, seconds)
        is_stopped = reading.rpm is not None and abs(reading.rpm) < _STOPPED_RPM
        if is_stopped and (reading.rms_g or 0) >= self.limits.quietest_g:
            reason = f"{reading.reason}, but it vibrates as if running, so the tachometer may have failed"
            return self._blind(amended(reading, reason=reason), seconds)
        return reading

    def _blind(self, reading: Reading, seconds: float) -> Reading:
        self.verdict.go_blind(reading.time, seconds, self.settings.persistence)
        return reading

    def _loudness(self, reading: Reading) -> str:
        """A clause for a block that cannot be judged, if its RMS alone would be an alarm."""
        deviations = self.limits.compare(
            {RMS.name: reading.rms_g or 0}, reading.rpm, self.limits.block_samples
        )
        return f"; {reasons.changes(deviations, reading)}" if joint_score(deviations, alarm=True) >= 1 else ""
