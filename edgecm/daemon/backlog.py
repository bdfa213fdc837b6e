"""Blocks that wait for the worker."""

import asyncio
from collections import deque
from dataclasses import replace
from itertools import islice

from edgecm.monitor.blocks import Block

TIME_SLICE_S = 0.02
"""How long the intake or the worker keeps its turn, while it has work."""

_LEAST_BYTES = 16 * 2**20
# Channels that start together also end their commissioning together, which takes some blocks' time for each.
_BYTES_OF_EACH = 2**19  # ten seconds at 12.8 kHz


class Backlog:
    """A queue for each channel, served in turn, within one limit in bytes.

    With no `max_bytes`, the limit grows with the channels.
    """

    def __init__(self, max_bytes: int | None) -> None:
        self._max_bytes, self._limit_bytes = max_bytes, max_bytes or _LEAST_BYTES
        self._queues: dict[str, deque[Block]] = {}
        self._bytes: dict[str, int] = {}
        self._total_bytes = self._n_blocks = 0
        self._taken, self.arrived = asyncio.Event(), asyncio.Event()
        self.turn_lock = asyncio.Lock()
        """Intake and worker take turns. At once, on one core, they would cut into each other's caches."""

    def __len__(self) -> int:
        return self._n_blocks

    @property
    def full(self) -> bool:
        return self._total_bytes > self._limit_bytes

    def put(self, channel: str, block: Block) -> None:
        self._queues.setdefault(channel, deque()).append(block)
        self._count(channel, block, +1)
        self._limit_bytes = self._max_bytes or max(_LEAST_BYTES, len(self._bytes) * _BYTES_OF_EACH)
        self.arrived.set()

    async def room(self) -> None:
        """Wait until the backlog is within its limit."""
        while self.full:
            self._taken.clear()
            await self._taken.wait()

    async def emptied(self) -> None:
        while self._n_blocks:
            self._taken.clear()
            await self._taken.wait()

    def n_waiting(self, channel: str) -> int:
        return len(self._queues.get(channel, ()))

    def shed(self) -> list[str]:
        """Make room by dropping the oldest blocks of the fullest channels, and name each one's channel.

        A channel's newest block always stays, so that no channel starves however many there are.
        """
        shed = []
        while self.full:
            crowded = [channel for channel, queue in self._queues.items() if len(queue) > 1]
            if not crowded:
                break
            channel = max(crowded, key=self._bytes.__getitem__)
            queue = self._queues[channel]
            self._count(channel, queue.popleft(), -1)
            queue[0] = replace(queue[0], follows=False, after_gap=not queue[0].starts_recording)
            shed.append(channel)
        return shed

    def discard(self, channel: str) -> int:
        """Drop a channel's blocks, and say how many there were."""
        blocks = self._queues.pop(channel, ())
        for block in blocks:
            self._count(channel, block, -1)
        self._taken.set()
        return len(blocks)

    def take(self, most: int) -> list[tuple[str, Block]]:
        """The oldest block of each of the `most` channels whose turn it is."""
        taken = []
        for channel in list(islice(self._queues, most)):
            queue = self._queues.pop(channel)
            block = queue.popleft()
            self._count(channel, block, -1)
            taken.append((channel, block))
            if queue:
                self._queues[channel] = queue
        self._taken.set()
        if not self._queues:
            self.arrived.clear()
        return taken

    def _count(self, channel: str, block: Block, sign: int) -> None:
        self._bytes[channel] = self._bytes.get(channel, 0) + sign * block.samples.nbytes
        self._total_bytes += sign * block.samples.nbytes
        self._n_blocks += sign
