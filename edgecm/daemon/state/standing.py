"""How one channel is doing, as the daemon saves it and `edgecm status` shows it."""

from collections.abc import Sequence
from dataclasses import dataclass

from edgecm.common.condition import Condition, present_health
from edgecm.common.words import Health, State


@dataclass(frozen=True, kw_only=True)
class Standing:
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

    @property
    def present_health(self) -> Health:
        return present_health(self.health, silent=bool(self.silent))

    @property
    def status(self) -> str:
        unjudged_s = None if self.progress else 0.0
        if self.seen_at and self.judged_at:
            unjudged_s = self.seen_at - self.judged_at
        return Condition(
            health=self.health,
            state=self.state,
            score=self.score,
            is_silent=bool(self.silent),
            unjudged_s=unjudged_s,
        ).status
