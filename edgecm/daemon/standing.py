"""How one channel is doing, as the daemon saves it and `edgecm status` shows it."""

from dataclasses import dataclass

from edgecm.words import Health, State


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
