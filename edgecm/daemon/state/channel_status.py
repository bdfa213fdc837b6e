"""A channel's status, as the daemon saves it and `edgecm status` shows it, and the timer of its silence."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from edgecm.model.health import Health, State
from edgecm.model.status import LONGEST_PAUSE_S, MISSED_READINGS, LastKnown, is_silent, present_health


@dataclass(frozen=True, kw_only=True)
class ChannelStatus:
    """`since` and `time` are by the signal's clock, and `seen_at` and `judged_at` by the daemon's."""

    asset: str
    channel: str
    health: Health
    since: float | None
    reason: str
    state: State | None = None
    """That of the last block, if there has been one."""
    score: float | None = None
    time: float | None = None
    seen_at: float | None = None
    judged_at: float | None = None
    progress: tuple[int, int] | None
    """The blocks that commissioning has seen and needs, until it ends."""
    every_s: float
    """The time from one block to the next, of late."""
    speeds_seen: list[tuple[float, float]]
    notes: list[str]
    pauses_s: Sequence[float] = ()
    """The latest pauses between recordings, which set how long the channel may be quiet."""
    silent: bool | None = None
    """Only a running daemon can tell."""
    impacts_hz: float | None = None
    part: str | None = None
    fault: str | None = None
    zone: str | None = None
    """When it last ran."""
    machine_notes: Sequence[str] = ()
    """What the signal says against the machine file or the speed."""
    judged_share: float | None = None
    """Of about the last week's running."""
    conditions: Sequence[str] = ()
    """Those that its limits follow."""
    n_learned_states: int = 0
    drift_db: dict[str, float] = field(default_factory=dict)
    """Each indicator's reference, less commissioning's level."""
    acceptances: Sequence[Mapping[str, Any]] = ()
    """The latest few, oldest first."""

    @property
    def present_health(self) -> Health:
        return present_health(self.health, silent=bool(self.silent))

    @property
    def label(self) -> str:
        unjudged_s = None if self.progress else 0.0
        if self.seen_at and self.judged_at:
            unjudged_s = self.seen_at - self.judged_at
        return LastKnown(
            health=self.health,
            state=self.state,
            score=self.score,
            is_silent=bool(self.silent),
            unjudged_s=unjudged_s,
        ).status


_PAUSES_KEPT = 4
_UNBROKEN_S = 600


class SilenceTimer:
    """A channel is silent after `least_s`. If its DAQ takes snapshots, it must also have missed three.

    Two pauses make a regular interval, since one may be an outage. A stream that goes on unbroken has none.
    """

    def __init__(self, least_s: float, saved: ChannelStatus | None = None) -> None:
        self.pauses_s: Sequence[float] = saved.pauses_s if saved else ()
        self._least_s = least_s
        self._started_at = self._unbroken_since = time.monotonic()
        self._heard_at: float | None = None
        self._judged_at: float | None = None
        self._age_at_start_s = max(time.time() - saved.seen_at, 0) if saved and saved.seen_at else 0

    def hear(self, *, judged: bool) -> None:
        now = time.monotonic()
        pause_s = now - (self._heard_at or now)
        if MISSED_READINGS * pause_s > self._least_s:
            self._unbroken_since = now
            if pause_s < LONGEST_PAUSE_S:
                self.pauses_s = [*self.pauses_s, round(pause_s, 1)][-_PAUSES_KEPT:]
        elif self._heard_at is None:
            self._unbroken_since = now
        elif now - self._unbroken_since > _UNBROKEN_S:
            self.pauses_s = ()
        self._heard_at, self._judged_at = now, now if judged else self._judged_at

    def applied_to(self, status: ChannelStatus) -> ChannelStatus:
        """With `silent` set, and with times that give the true ages by the wall clock as it is now."""
        now, wall = time.monotonic(), time.time()
        age_s = now - (self._heard_at or self._started_at - self._age_at_start_s)
        intervals_s = self.pauses_s if len(self.pauses_s) > 1 else ()

        def stamp(saved: float | None, at: float | None) -> float | None:
            # A stamp is left as it is unless the clock has been set, so that it does not jitter.
            return saved if not (saved and at) or abs(wall - saved - (now - at)) < 1 else wall - (now - at)

        return replace(
            status,
            silent=is_silent(age_s, intervals_s, self._least_s),
            seen_at=stamp(status.seen_at, self._heard_at),
            judged_at=stamp(status.judged_at, self._judged_at),
        )
