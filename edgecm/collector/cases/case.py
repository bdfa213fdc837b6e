"""A case, and the rules by which it takes in its channels' health."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self, get_args

from edgecm.model.conditions import is_number
from edgecm.model.health import HEALTHS, RAISED, Health, has_worsened
from edgecm.model.message import Message

CaseState = Literal["open", "acknowledged", "closed"]
CASE_STATES: tuple[CaseState, ...] = get_args(CaseState)
Finding = Literal["damage", "no_damage", "sensor", "not_inspected"]
FINDING_WORDS: dict[Finding, str] = {
    "damage": "Damage was found",
    "no_damage": "No damage was found",
    "sensor": "The sensor or its cable was at fault",
    "not_inspected": "It was not inspected",
}

_SAME_FREQUENCY, _HARMONICS = 0.03, (1, 2, 3)
_SCORES_IN_A_LEVEL, _WORSE_BY = 5, 2
_RELAPSE_AFTER_S, _ALARMS_APART_S = 7 * 86400, 86400


class HealthEvent(NamedTuple):
    """A message that has become the last word on a channel's health."""

    before: Health
    message: Message

    def number(self, name: str) -> float | None:
        """A `health` message's speed and score are not checked on arrival."""
        return float(value) if is_number(value := self.message.get(name)) else None  # type: ignore[arg-type]

    def text(self, name: str) -> str | None:
        return value if isinstance(value := self.message.get(name), str) else None


@dataclass
class CaseChannel:
    """A channel in a case. Times are by the signal's clock."""

    channel: str
    since: float
    until: float
    """When it was last known to be in warning or alarm."""
    first_score: float = 0
    health: Health = "unknown"
    worst: Health = "unknown"
    reason: str = ""
    impacts_hz: float | None = None
    impacts_order: float | None = None
    part: str | None = None
    fault: str | None = None
    scores: list[float] = field(default_factory=list)
    peak_score: float | None = None
    """The highest median of five readings in a row."""

    @classmethod
    def starting(cls, event: HealthEvent) -> Self:
        time = event.message["time"]
        member = cls(event.message["channel"], time, time, event.number("score") or 0)
        member.take(event)
        return member

    def take(self, event: HealthEvent) -> None:
        message, self.health = event.message, event.message["health"]
        if self.health in RAISED or event.before in RAISED:
            self.until = max(self.until, message["time"])
        if self.health not in RAISED:
            self.scores = []
            return
        self.worst = max(self.worst, self.health, key=HEALTHS.index)
        if message.get("state", "monitoring") == "monitoring":
            self.reason = message["reason"]
        if (impacts_hz := event.number("impacts_hz")) and impacts_hz > 0:
            # A standing warning repeats the last frequency, whatever the speed has done since.
            if not self.impacts_hz and (rpm := abs(event.number("rpm") or 0)) >= 1e-3:
                self.impacts_order = 60 * impacts_hz / rpm
            self.impacts_hz = impacts_hz
        if part := event.text("part"):
            self.part, self.fault = part, event.text("fault")
        if message["kind"] == "reading" and (score := event.number("score")) is not None:
            self.scores = [*self.scores[1 - _SCORES_IN_A_LEVEL :], score]
            if len(self.scores) == _SCORES_IN_A_LEVEL:
                self.peak_score = max(self.peak_score or 0, statistics.median(self.scores))

    @property
    def has_evidence(self) -> bool:
        return bool(self.impacts_hz or self.part)

    def has_same_fault(self, other: Self) -> bool | None:
        """`None` if the evidence cannot tell."""
        if self.impacts_hz and other.impacts_hz:
            return _are_harmonics(self.impacts_hz, other.impacts_hz) or _are_harmonics(
                self.impacts_order, other.impacts_order
            )
        return self.part == other.part if self.part and other.part else None


def _are_harmonics(one: float | None, other: float | None) -> bool:
    ratio = max(one / other, other / one) if one and other else 0
    return any(abs(ratio / harmonic - 1) < _SAME_FREQUENCY for harmonic in _HARMONICS)


@dataclass
class Case:
    asset: str
    channels: list[CaseChannel]
    created: float
    """By the collector's clock."""
    is_replay: bool
    id: int = 0
    state: CaseState = "open"
    announced: Health = "ok"
    """The health that has been told of. Only a worse one is news."""
    alarm_announced_at: float = -1e12
    acknowledged_score: float | None = None
    closure: dict[str, Any] | None = None
    """The `finding`, the `note`, `who`, the `time`, and the fault period's `start` and `end`."""

    @property
    def leading(self) -> CaseChannel:
        """A fault spreads through a machine, so of those that got worst, the first to warn is the nearest."""
        return max(self.channels, key=lambda each: (HEALTHS.index(each.worst), -each.since, each.first_score))

    @property
    def opened(self) -> float:
        return min(each.since for each in self.channels)

    @property
    def health(self) -> Health:
        return max((each.health for each in self.channels), key=HEALTHS.index)

    @property
    def peak_score(self) -> float | None:
        return max((each.peak_score for each in self.channels if each.peak_score), default=None)

    def member(self, channel: str) -> CaseChannel | None:
        return next((each for each in self.channels if each.channel == channel), None)

    def acknowledge(self) -> None:
        self.state, self.acknowledged_score = "acknowledged", self.peak_score

    def take(self, event: HealthEvent) -> str | None:
        """Add or update a channel. If that makes the case worse, open it again, and return how."""
        name, health, time = (event.message[key] for key in ("channel", "health", "time"))
        was_clear, is_live = self.health not in RAISED, bool(event.message.get("order"))
        if (was_clear and self._is_long_over(time)) or (self.is_replay and is_live):
            self.announced = "ok"
        self.is_replay = self.is_replay and not is_live
        if member := self.member(name):
            member.take(event)
        else:
            self.channels.append(CaseChannel.starting(event))
        if self.health not in RAISED:
            self._clear(was_rebaselined=health == "unknown")
            return None
        how, has_risen = None, has_worsened(event.before, health)
        is_repeat = self.state == "open" and abs(time - self.alarm_announced_at) < _ALARMS_APART_S
        if has_worsened(self.announced, health) and not (is_repeat and self.announced == "warning"):
            how = f"{name} has reached an alarm" if health == "alarm" else f"{name} warns again"
        elif self.state == "acknowledged" and not member:
            how = f"{name} now warns too"
        elif self.state == "acknowledged":
            how = (
                f"{name} has reached an alarm"
                if has_risen and health == "alarm"
                else self._since_acknowledged()
            )
        if how:
            self.state, self.acknowledged_score = "open", None
            self.note_announcement(time)
        return how

    def note_announcement(self, time: float) -> None:
        self.announced = self.health
        self.alarm_announced_at = time if self.health == "alarm" else self.alarm_announced_at

    def is_another_fault(self, member: CaseChannel) -> bool:
        answers = {member.has_same_fault(each) for each in self.channels}
        return False in answers and True not in answers

    def _is_long_over(self, time: float) -> bool:
        return time - max(each.until for each in self.channels) > _RELAPSE_AFTER_S

    def _clear(self, *, was_rebaselined: bool) -> None:
        """A warning that comes back soon is no news, but an alarm is."""
        self.announced = "ok" if was_rebaselined else min(self.announced, "warning", key=HEALTHS.index)
        if was_rebaselined or self.leading.worst == "alarm":
            self.acknowledged_score = None
            for each in self.channels:
                each.peak_score = None

    def _since_acknowledged(self) -> str | None:
        """An alarm has no worse health to reach, so its score decides."""
        peak = self.peak_score
        before = self.acknowledged_score = self.acknowledged_score or peak
        if peak and before and peak >= _WORSE_BY * max(before, 1):
            return f"the score has risen from {before:.1f} to {peak:.1f} since it was acknowledged"
        return None

    def may_take(self, time: float) -> bool:
        return self.health in RAISED or not self._is_long_over(time)


def case_for(newcomer: CaseChannel, unclosed: Sequence[Case]) -> Case | None:
    """The case that a channel which has begun to warn belongs to.

    Its vibration is taken to be transmitted from a fault that its turbine has now, unless its impacts or
    its part say otherwise.
    """
    answers = [
        (case, {newcomer.has_same_fault(each) for each in case.channels})
        for case in unclosed
        if case.may_take(newcomer.until)
    ]
    sure = (case for case, same in answers if True in same)
    likely = (case for case, same in answers if False not in same and case.health in RAISED)
    return next(sure, None) or next(likely, None)
