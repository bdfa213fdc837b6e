"""Blocks become readings, on one thread beside the event loop."""

import asyncio
import gc
import math
import time
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from edgecm.common.heartbeat import Heartbeat
from edgecm.common.log import Throttle, logger
from edgecm.daemon.backlog import TIME_SLICE_S, Backlog
from edgecm.daemon.budget import Budget
from edgecm.daemon.delivery import Delivery
from edgecm.daemon.requests import RequestHandler
from edgecm.daemon.saver import Saver
from edgecm.daemon.settings import DaemonSettings
from edgecm.daemon.state.channel_status import ChannelStatus
from edgecm.daemon.state.registry import ChannelRegistry
from edgecm.daemon.status.metrics import Metrics
from edgecm.delivery.summaries import Learned
from edgecm.model.health import RAISED
from edgecm.model.reading import Reading
from edgecm.monitor.blocks import Block
from edgecm.monitor.channel import Monitor
from edgecm.monitor.settings import CodingSettings
from edgecm.monitor.warm_up import warm_up

_BLOCKS_PER_TURN = 16
_LONG_TURN_S = 0.1  # a longer one goes on beside the intake, so that the producer need not wait
_TICK_S = 0.25
_DRAIN_S = 5

_Outcome = tuple[Monitor, Block, Reading | Exception, Learned, float]


class Worker:
    """Only `Monitor.update` runs on the thread. All else happens between its turns, and so needs no lock."""

    def __init__(
        self,
        settings: DaemonSettings,
        registry: ChannelRegistry,
        backlog: Backlog,
        metrics: Metrics,
        delivery: Delivery | None,
        heartbeat: Heartbeat,
        budget: Budget,
        saver: Saver,
        requests: RequestHandler | None,
    ) -> None:
        self._settings, self._registry, self._backlog = settings, registry, backlog
        self._metrics, self._delivery, self._heartbeat = metrics, delivery, heartbeat
        self._throttle, self._budget, self._requests = Throttle(), budget, requests
        self._saver, self._stop_by = saver, math.inf
        self._last_block_at: dict[str, float] = {}
        self.at_work = asyncio.Lock()
        """Whoever else would change a monitor holds this."""

    def stop(self) -> None:
        """Let `run` finish the backlog, for a few seconds at most, and return."""
        self._stop_by = time.monotonic() + _DRAIN_S
        self._backlog.arrived.set()

    async def run(self, known: Collection[CodingSettings]) -> None:
        """Warm the kernels, also for these `known` settings, and then code blocks until told to stop."""
        try:
            await self._work(known)
        finally:
            await self._saver.finish()

    async def _work(self, known: Collection[CodingSettings]) -> None:
        loop = asyncio.get_running_loop()
        with ThreadPoolExecutor(1, "worker") as thread:
            await loop.run_in_executor(thread, warm_up, self._settings, known)
            gc.collect()  # what a first start's compiling left behind
            gc.freeze()  # or each full collection would walk all that the libraries loaded
            self._heartbeat.ready()
            logger.info("ready")
            while self._stop_by == math.inf or (self._backlog and time.monotonic() < self._stop_by):
                if not self._backlog:
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self._backlog.arrived.wait(), _TICK_S)
                async with self.at_work:
                    await self._take_turns(thread)
                self._publish_silent_channels()
                # A turn has ended, or there was nothing to code. A disk that hangs is no progress either.
                if (self._saver.busy_s or 0) < self._heartbeat.patience_s:
                    self._heartbeat.beat()
                self._saver.start_if_due()
        if self._backlog:
            logger.warning("stopping with blocks uncoded", blocks=len(self._backlog))

    async def _take_turns(self, thread: ThreadPoolExecutor) -> None:
        async with self._backlog.turn_lock:
            until = time.monotonic() + TIME_SLICE_S
            while True:
                taken = self._backlog.take(_BLOCKS_PER_TURN)
                if not (turn := [(self._registry.monitors[name], block) for name, block in taken]):
                    return
                coding = asyncio.wrap_future(thread.submit(self._code, turn))
                await asyncio.wait([coding], timeout=_LONG_TURN_S)
                if time.monotonic() > until or not coding.done():
                    break
                self._record_all(coding.result())
        self._record_all(await coding)

    def _record_all(self, outcomes: list[_Outcome]) -> None:
        for outcome in outcomes:
            self._record(*outcome)

    def _code(self, turn: list[tuple[Monitor, Block]]) -> list[_Outcome]:
        with self._budget.alone():
            return [self._code_one(monitor, block) for monitor, block in turn]

    def _code_one(self, monitor: Monitor, block: Block) -> _Outcome:
        start = time.perf_counter()
        result: Reading | Exception
        try:
            result = self._budget.update(monitor, block)
        except Exception as error:  # a defect met on one channel must not stop the others
            result = error
        seconds = time.perf_counter() - start
        return monitor, block, result, Learned.of(monitor), seconds

    def _record(
        self, monitor: Monitor, block: Block, result: Reading | Exception, learned: Learned, seconds: float
    ) -> None:
        name = monitor.channel
        if isinstance(result, Exception):
            self._metrics.blocks.add(name, "error")
            self._throttle.warn("block failed", name, channel=name, exc_info=result)
            return
        if monitor is not self._registry.monitors[name]:  # replaced while it was at work
            self._metrics.blocks.add(name, "shed")
            return
        self._metrics.record(result, monitor, seconds)
        if fault := result.sensor_fault:
            self._throttle.warn("sensor fault", (name, fault), channel=name, kind=fault, cause=result.reason)
        elif result.truncated:
            self._throttle.warn("blocks are truncated", cause="coding needs longer than --budget-ms")
        before = self._registry.statuses[name]
        if self._registry.record(monitor, result):
            self._saver.hurry()
        if self._saver.evidence.add(before.health, result, block.samples):
            self._saver.hurry()
        _log_changes(before, self._registry.statuses[name])
        if self._requests:
            self._requests.take_block(result, block.samples)
        if self._delivery:
            self._delivery.publisher.add(
                result, learned, block.samples if self._settings.send_evidence else None
            )
            if self._delivery.is_piling_up:
                self._saver.hurry()
            # The next block is due after this one's length, so silence counts from then.
            self._last_block_at[name] = time.monotonic() + result.duration_s

    def _publish_silent_channels(self) -> None:
        cutoff = time.monotonic() - self._settings.publish_every
        for name in [name for name, at in self._last_block_at.items() if at < cutoff]:
            del self._last_block_at[name]
            if self._delivery:
                self._delivery.publisher.flush(name)


def _log_changes(before: ChannelStatus, now: ChannelStatus) -> None:
    if now.health != before.health:
        log = logger.warning if now.health in RAISED else logger.info
        log("health changed", channel=now.channel, health=now.health, was=before.health, reason=now.reason)
    for note in now.machine_notes if not before.machine_notes else ():
        logger.warning(note, channel=now.channel)
    if before.progress and now.progress:
        tenths_before, tenths = (10 * done // total for done, total in (before.progress, now.progress))
        if tenths > tenths_before:
            logger.info("commissioning", channel=now.channel, done=f"{tenths}0%")
        elif now.progress[0] < before.progress[0]:
            logger.warning("commissioning starts again, since it began in silence", channel=now.channel)
    elif before.progress:
        logger.info("commissioned", channel=now.channel)
        for note in now.notes:
            logger.warning(f"commissioning was {note}", channel=now.channel)
