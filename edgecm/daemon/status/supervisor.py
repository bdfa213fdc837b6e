"""What the daemon says of itself as time passes: silence, jumps of the clock, and systemd's status line."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Sequence

from edgecm.common.heartbeat import Heartbeat
from edgecm.common.log import Throttle, logger
from edgecm.daemon.state.channel_status import ChannelStatus
from edgecm.model.status import TIERS

_LOOK_EVERY_S = 1
_CLOCK_JUMP_S = 5


async def supervise(
    current: Callable[[], Sequence[ChannelStatus]], heartbeat: Heartbeat, turn_lock: asyncio.Lock
) -> None:
    """Runs until cancelled."""
    throttle, offset_s = Throttle(), time.time() - time.monotonic()
    silent: set[str] = set()
    while True:
        async with turn_lock:
            statuses = current()
            heartbeat.describe(_summary(statuses))
        before, silent = silent, {status.channel for status in statuses if status.silent}
        if silent - before:
            logger.warning("channels have gone silent", channels=sorted(silent - before))
        if before - silent:
            logger.info("channels are heard again", channels=sorted(before - silent))
        was_s, offset_s = offset_s, time.time() - time.monotonic()
        if abs(offset_s - was_s) > _CLOCK_JUMP_S:
            throttle.warn("this computer's clock has jumped", seconds=round(offset_s - was_s))
        await asyncio.sleep(_LOOK_EVERY_S)


def _summary(statuses: Sequence[ChannelStatus]) -> str:
    counts = Counter(status.label for status in statuses)
    words = [f"{counts[status]} {status.replace('_', ' ')}" for status in TIERS if counts[status]]
    return f"Channels: {', '.join(words)}" if words else "Waiting for the first frame"
