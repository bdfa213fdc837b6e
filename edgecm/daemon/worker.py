"""Blocks become readings, on one thread beside the event loop."""

import asyncio
import gc
import math
import time
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from edgecm.daemon.backlog import Backlog
from edgecm.daemon.budget import Budget
from edgecm.daemon.evidence import Keeper
from edgecm.daemon.metrics import Metrics
from edgecm.daemon.post import Post
from edgecm.daemon.publish import Learned
from edgecm.daemon.roster import SAVE_ERRORS, Roster
from edgecm.daemon.settings import DaemonSettings
from edgecm.daemon.standing import Standing
from edgecm.heartbeat import Heartbeat
from edgecm.log import Throttle, logger
from edgecm.monitor.blocks import Block
from edgecm.monitor.channel import Monitor, warm_up
from edgecm.monitor.reading import Reading
from edgecm.monitor.settings import CodingSettings
from edgecm.words import RAISED

_BLOCKS_PER_TURN = 8
_FLOOR_S = 0.05  # a longer turn goes on beside the intake, so that the producer need not wait
_TICK_S = 0.25
_DRAIN_S = 5
_RETRY_S = 10
# Of the processor. With hundreds of channels, one of them always has a change that asks for a save.
_SAVING_SHARE = 0.05

_Outcome = tuple[Monitor, Block, Reading | Exception, Learned, float]


class Worker:
    """Only `Monitor.update` runs on the thread. All else happens between its turns, and so needs no lock."""

    def __init__(
        self,
        settings: DaemonSettings,
        roster: Roster,
        backlog: Backlog,
        metrics: Metrics,
        post: Post | None,
        heartbeat: Heartbeat,
    ) -> None:
        self._settings, self._roster, self._backlog = settings, roster, backlog
        self._metrics, self._post, self._heartbeat = metrics, post, heartbeat
        self._throttle, self._budget = Throttle(), Budget(settings.budget_ms)
        self._evidence = Keeper(settings.state_dir, int(settings.evidence_mb * 2**20))
        self._last_block_at: dict[str, float] = {}
        self._save_at = self._saving_since = self._rest_until = 0.0
        self._saving: asyncio.Task[None] | None = None
        self._stop_by = math.inf
        self._awaiting_save: list[asyncio.Event] = []

    def stop(self) -> None:
        """Let `run` finish the backlog, for a few seconds at most, and return."""
        self._stop_by = time.monotonic() + _DRAIN_S
        self._backlog.arrived.set()

    async def save(self) -> bool:
        """Have the state saved as it is now, and say whether that worked."""
        self._awaiting_save.append(saved := asyncio.Event())
        self._save_at = self._rest_until = 0
        await saved.wait()
        return self._roster.is_saved

    async def run(self, known: Collection[CodingSettings]) -> None:
        """Warm the kernels, also for these `known` settings, and then code blocks until told to stop."""
        try:
            await self._work(known)
        finally:
            if self._saving:
                await self._saving
            if self._post:
                self._post.publisher.finish()
            await self._start_saving(last=True)
            if not self._roster.is_saved:  # a damaged file has been replaced by now
                await self._start_saving(last=True)
            if self._post:
                await asyncio.to_thread(self._post.deliver_last)
                await self._start_saving()  # so that the next start does not send those again

    async def _work(self, known: Collection[CodingSettings]) -> None:
        loop = asyncio.get_running_loop()
        with ThreadPoolExecutor(1, "worker") as thread:
            await loop.run_in_executor(thread, warm_up, self._settings, known)
            gc.collect()  # what a first start's compiling left behind
            self._heartbeat.ready()
            logger.info("ready")
            while self._stop_by == math.inf or (self._backlog and time.monotonic() < self._stop_by):
                if not self._backlog:
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self._backlog.arrived.wait(), _TICK_S)
                for outcome in await self._take_turn(thread):
                    self._record(*outcome)
                self._publish_silent_channels()
                is_saving = self._saving and not self._saving.done()
                # A turn has ended, or there was nothing to code. A disk that hangs is no progress either.
                if not is_saving or time.monotonic() < self._saving_since + self._heartbeat.patience_s:
                    self._heartbeat.beat()
                if time.monotonic() >= max(self._save_at, self._rest_until) and not is_saving:
                    self._start_saving()
        if self._backlog:
            logger.warning("stopping with blocks uncoded", blocks=len(self._backlog))

    async def _take_turn(self, thread: ThreadPoolExecutor) -> list[_Outcome]:
        async with self._backlog.floor:
            taken = self._backlog.take(_BLOCKS_PER_TURN)
            if not (turn := [(self._roster.monitors[name], block) for name, block in taken]):
                return []
            coding = asyncio.wrap_future(thread.submit(self._code, turn))
            await asyncio.wait([coding], timeout=_FLOOR_S)
        return await coding

    def _code(self, turn: list[tuple[Monitor, Block]]) -> list[_Outcome]:
        results: list[_Outcome] = []
        for monitor, block in turn:
            start = time.perf_counter()
            result: Reading | Exception
            try:
                result = self._budget.update(monitor, block)
            except Exception as error:  # a defect met on one channel must not stop the others
                result = error
            results.append((monitor, block, result, Learned.of(monitor), time.perf_counter() - start))
        return results

    def _record(
        self, monitor: Monitor, block: Block, result: Reading | Exception, learned: Learned, seconds: float
    ) -> None:
        name = monitor.channel
        if isinstance(result, Exception):
            self._metrics.count_block(name, "error")
            self._throttle.warn("block failed", name, channel=name, exc_info=result)
            return
        if monitor is not self._roster.monitors[name]:  # replaced while it was at work
            self._metrics.count_block(name, "shed")
            return
        self._metrics.record(result, monitor, seconds)
        if fault := result.sensor_fault:
            self._throttle.warn("sensor fault", (name, fault), channel=name, kind=fault, cause=result.reason)
        elif result.truncated:
            self._throttle.warn("blocks are truncated", cause="coding needs longer than --budget-ms")
        before = self._roster.standings[name]
        if self._roster.record(monitor, result):
            self._save_at = 0
        if self._evidence.add(before.health, result, block.samples):
            self._save_at = 0
        _log_changes(before, self._roster.standings[name])
        if self._post:
            self._post.publisher.add(result, learned, block.samples if self._settings.send_evidence else None)
            if self._post.is_piling_up:
                self._save_at = 0
            # The next block is due after this one's length, so silence counts from then.
            self._last_block_at[name] = time.monotonic() + result.duration_s

    def _publish_silent_channels(self) -> None:
        cutoff = time.monotonic() - self._settings.publish_every
        for name in [name for name, at in self._last_block_at.items() if at < cutoff]:
            del self._last_block_at[name]
            if self._post:
                self._post.publisher.flush(name)

    def _start_saving(self, *, last: bool = False) -> asyncio.Task[None]:
        if self._saving:
            self._saving.result()  # a defect in saving must not go unseen
        self._saving_since, cpu_s = time.monotonic(), time.thread_time()
        self._save_at = self._saving_since + self._settings.save_interval_s
        write = self._roster.prepare_save(self._post.prepare_commit() if self._post else None, last=last)
        awaiting, self._awaiting_save = self._awaiting_save, []
        keep_evidence = self._evidence.prepare_save()

        prepared_s = time.thread_time() - cpu_s

        def timed_write() -> float:
            cpu_s = time.thread_time()
            write()
            return time.thread_time() - cpu_s

        async def save() -> None:
            try:
                cost_s = prepared_s + await asyncio.to_thread(timed_write)
                if not self._awaiting_save:
                    self._rest_until = self._saving_since + min(
                        cost_s / _SAVING_SHARE, self._settings.save_every
                    )
                if not self._roster.is_saved:
                    logger.info("the state is saved again")
                self._roster.is_saved = True
            except SAVE_ERRORS as error:
                self._roster.save_failed()
                self._save_at = min(self._save_at, time.monotonic() + _RETRY_S)
                self._metrics.failed_saves.inc()
                self._throttle.warn("cannot save the state", cause=str(error))
            for saved in awaiting:
                saved.set()
            try:
                if keep_evidence:
                    await asyncio.to_thread(keep_evidence)
            except OSError as error:
                self._throttle.warn("cannot keep the evidence", cause=str(error))

        self._saving = asyncio.create_task(save())
        return self._saving


def _log_changes(before: Standing, now: Standing) -> None:
    if now.health != before.health:
        log = logger.warning if now.health in RAISED else logger.info
        log("health changed", channel=now.channel, health=now.health, was=before.health, reason=now.reason)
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
