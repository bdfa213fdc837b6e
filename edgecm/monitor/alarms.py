"""Scores become health: slow to rise, and slower to fall."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pydantic import BaseModel, ConfigDict

from edgecm.model.health import RAISED, Health
from edgecm.model.machine import PartFault
from edgecm.monitor.deviations import Deviation, exceeded, joint_score

# Evidence is counted in the time that a warning takes: so many recordings, or `--persistence` of a stream.
RECORDINGS_TO_WARN = 3
# A separate recording is a new observation, and stands for this long even if it follows sooner.
RECORDING_S = 120
# An alarm, and a step down, take so many recordings, or so many times the persistence.
_RECORDINGS_TO_ALARM, _RECORDINGS_TO_CLEAR, _SLOWER = 6, 10, 5
_AFTER_IMPACTS, _AFTER_RETURN = 20, 10
_RETURN_WITHIN_S = 30 * 86400
RELEASE = 0.7  # of the limit
_SAME_SPEED = 0.1
# Three recordings in a row are over the limit by chance once in a million, if this share of them is.
_USUAL_OUTLIERS = 0.01
_FULL = 1 - 1e-9


class Observation(NamedTuple):
    """One judged block, which stands for so many `seconds`. Unless it `is_whole`, it clears nothing."""

    deviations: Sequence[Deviation]
    time: float
    rpm: float | None
    seconds: float
    is_whole: bool = True
    is_proven: bool = False
    """Whether its evidence has lasted long enough already."""


def persistence_step(seconds: float, persistence_s: float, recordings: int = RECORDINGS_TO_WARN) -> float:
    """The evidence in a block that stands for so many `seconds`."""
    return min(seconds / persistence_s, 1 / recordings)


class AlarmState(BaseModel):
    """A channel's health, and the evidence towards changing it.

    A counter rises for each block over a limit, and falls for each block under it. A block that cannot be
    judged leaves the counters as they are, so neither a calm nor a broken sensor clears anything.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    health: Health = "unknown"
    since: float | None = None
    """The time of the block that changed the health."""
    cause: str = ""
    rpm: float | None = None
    """The speed at which the cause was last seen."""
    conditions: dict[str, float] = {}
    """And the conditions."""
    impacts_hz: float | None = None
    """Of the impacts that were last seen in this warning."""
    part: str | None = None
    """And the component that it last pointed to."""
    fault: PartFault | None = None
    is_coarse: bool = False
    """Whether the warning is from blocks that could be judged only coarsely."""
    n_withdrawn: int = 0
    """Warnings that have cleared by themselves, with no long quiet spell since."""
    to_coarse_warning: float = 0
    to_warning: dict[str, float] = {}
    to_alarm: dict[str, float] = {}
    to_clear: float = 0
    to_unknown: float = 0

    @property
    def is_raised(self) -> bool:
        return self.health in RAISED

    def update_with(
        self, observation: Observation, persistence_s: float, outlier_shares: Mapping[str, float]
    ) -> bool:
        """Take one block's evidence. True if that block shows the cause of a warning or an alarm."""
        deviations, time, rpm, seconds, is_whole, is_proven = observation
        score = joint_score(deviations)
        step, slow_s = persistence_step(seconds, persistence_s), _SLOWER * persistence_s
        self.to_unknown, self.to_coarse_warning = 0, _moved(self.to_coarse_warning, False, step)
        over, over_alarm = (
            (exceeded(deviations), exceeded(deviations, alarm=True)) if score >= 1 else ((), ())
        )
        self.to_warning = _counted(self.to_warning, over, step, outlier_shares)
        self.to_alarm = _counted(
            self.to_alarm,
            over_alarm,
            persistence_step(seconds, slow_s, _RECORDINGS_TO_ALARM),
            outlier_shares,
        )
        if max(self.to_alarm.values(), default=0) >= _FULL:
            self._become("alarm", time)
        elif not self.is_raised and (is_proven or max(self.to_warning.values(), default=0) >= _FULL):
            self._become("warning", time)
        elif not self.is_raised and score < 1:
            self._become("ok", time)
        if not self.is_raised:
            return False

        holding = joint_score(deviations, alarm=True) if self.health == "alarm" else score
        if holding >= 1:
            self.rpm, self.is_coarse = rpm, False
        if holding >= RELEASE or (is_whole and self.is_at_speed_of_cause(rpm)):
            self._towards_clearing(holding < RELEASE, seconds, persistence_s)
        if self.to_clear >= _FULL:
            still_warns = self.health == "alarm" and (score >= RELEASE or self.to_warning)
            self._become("warning" if still_warns else "ok", time)
            return self.is_raised
        return holding >= RELEASE

    def update_coarsely(self, observation: Observation, persistence_s: float) -> bool:
        """As `update_with`, for a block that can show only a gross fault. It makes no channel `ok`."""
        deviations, time, rpm, seconds, is_whole, is_proven = observation
        score = joint_score(deviations)
        self.to_coarse_warning = _moved(
            self.to_coarse_warning, score >= 1, persistence_step(seconds, persistence_s)
        )
        if (is_proven or self.to_coarse_warning >= _FULL) and not self.is_raised:
            self._become("warning", time)
            self.is_coarse = True
        if not (self.is_raised and self.is_coarse):
            return False
        if score >= 1:
            self.rpm = rpm
        if score >= 1 or (is_whole and self.is_at_speed_of_cause(rpm)):
            self._towards_clearing(score < 1, seconds, persistence_s)
        if self.to_clear >= _FULL:
            self._become("unknown", time)
        return score >= 1

    def _towards_clearing(self, agrees: bool, seconds: float, persistence_s: float) -> None:
        """Damage does not heal, so a warning is slower to clear if it had impacts, or has come back."""
        slower = _AFTER_IMPACTS if self.impacts_hz else _AFTER_RETURN if self.n_withdrawn else 1
        step = persistence_step(seconds, _SLOWER * persistence_s, _RECORDINGS_TO_CLEAR)
        self.to_clear = _moved(
            self.to_clear, agrees, step / (slower if agrees and self.health == "warning" else 1)
        )

    def is_at_speed_of_cause(self, rpm: float | None) -> bool:
        """A fault may show only under load, so other speeds say nothing of whether it has gone."""
        return rpm is None or not self.rpm or abs(abs(rpm / self.rpm) - 1) <= _SAME_SPEED

    def note_unjudged(self, time: float, seconds: float, persistence_s: float) -> None:
        """The machine runs, or may, but the block cannot be judged. `ok` does not outlast that for long."""
        self.to_unknown = _moved(self.to_unknown, True, persistence_step(seconds, persistence_s))
        if self.to_unknown >= _FULL and self.health == "ok":
            self._become("unknown", time)

    def _become(self, health: Health, time: float) -> None:
        if self.is_raised and health not in RAISED:
            self.n_withdrawn, self.is_coarse = self.n_withdrawn + 1, False
            self.impacts_hz = self.part = self.fault = None
        if not self.is_raised and self.since is not None and time - self.since > _RETURN_WITHIN_S:
            self.n_withdrawn = 0
        if health != self.health:
            self.health, self.since, self.to_clear = health, time, 0


def _moved(evidence: float, agrees: bool, step: float) -> float:
    return min(evidence + step, 1) if agrees else max(evidence - step, 0)


def _counted(
    evidence: Mapping[str, float], over: Sequence[str], step: float, outlier_shares: Mapping[str, float]
) -> dict[str, float]:
    """Each limit has a counter of its own, so that one jumpy indicator does not slow the steady ones."""
    weighed = {name: left for name, had in evidence.items() if (left := _moved(had, False, step))}
    for name in over:
        # Where healthy blocks are often over the limit, more of them in a row are needed.
        outliers = min(max(outlier_shares.get(name, 0), _USUAL_OUTLIERS), 0.5)
        weighed[name] = _moved(evidence.get(name, 0), True, step * math.log(outliers, _USUAL_OUTLIERS))
    return weighed
