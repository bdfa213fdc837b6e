"""When the state, the outbox and the evidence go to disk."""

import asyncio
import time
from collections.abc import Callable

from edgecm.common.log import Throttle, logger
from edgecm.daemon.delivery import Delivery
from edgecm.daemon.settings import DaemonSettings
from edgecm.daemon.state.registry import SAVE_ERRORS, ChannelRegistry
from edgecm.daemon.state.waveforms import WaveformStore
from edgecm.daemon.status.metrics import Metrics
from edgecm.daemon.watch import FolderIntake

_RETRY_S = 10
# Of the processor. With hundreds of channels, one of them always has a change that asks for a save.
_SAVING_SHARE = 0.05
_CHEAP_S = 0.05  # such a save, of a few channels, does not put off the next


class Saver:
    """Copies what has changed between the worker's turns, and writes it on a thread while they go on."""

    def __init__(
        self,
        settings: DaemonSettings,
        registry: ChannelRegistry,
        delivery: Delivery | None,
        metrics: Metrics,
        watch: FolderIntake | None,
    ) -> None:
        self.evidence = WaveformStore(settings.state_dir, int(settings.evidence_mb * 2**20))
        self._settings, self._registry, self._delivery = settings, registry, delivery
        self._metrics, self._throttle, self._watch = metrics, Throttle(), watch
        self._due_at = self._started_at = self._rest_until = 0.0
        self._saving: asyncio.Task[None] | None = None
        self._awaiting: list[asyncio.Event] = []

    @property
    def busy_s(self) -> float | None:
        """How long the present save has taken, if there is one."""
        return time.monotonic() - self._started_at if self._saving and not self._saving.done() else None

    def hurry(self) -> None:
        self._due_at = 0

    async def save(self) -> bool:
        """Have the state saved as it is now, and say whether that worked."""
        self._awaiting.append(saved := asyncio.Event())
        await saved.wait()
        return self._registry.is_saved

    def start_if_due(self) -> None:
        """Call this while no monitor is at work."""
        if self.busy_s is None and (
            self._awaiting or time.monotonic() >= max(self._due_at, self._rest_until)
        ):
            self._start()

    async def finish(self) -> None:
        if self._saving:
            await self._saving
        if self._delivery:
            self._delivery.publisher.finish()
        await self._start(last=True)
        if not self._registry.is_saved:  # a damaged file has been replaced by now
            await self._start(last=True)
        if self._delivery:
            await asyncio.to_thread(self._delivery.deliver_last)
            await self._start()  # so that the next start does not send those again

    def _start(self, *, last: bool = False) -> asyncio.Task[None]:
        if self._saving:
            self._saving.result()  # a defect in saving must not go unseen
        self._started_at, cpu_s = time.monotonic(), time.thread_time()
        self._due_at = self._started_at + self._settings.save_interval_s
        shared = self._delivery.prepare_commit() if self._delivery else None
        write = self._registry.prepare_save(
            shared, self._watch.prepare_save() if self._watch else None, last=last
        )
        awaiting, self._awaiting = self._awaiting, []
        work = self._write(write, self.evidence.prepare_save(), awaiting, time.thread_time() - cpu_s)
        self._saving = asyncio.create_task(work)
        return self._saving

    async def _write(
        self,
        write: Callable[[], None],
        keep_evidence: Callable[[], None] | None,
        awaiting: list[asyncio.Event],
        cost_s: float,
    ) -> None:
        try:
            cost_s += await asyncio.to_thread(_cost_s, write)
            if cost_s > _CHEAP_S:
                self._rest_until = self._started_at + min(cost_s / _SAVING_SHARE, self._settings.save_every)
            if not self._registry.is_saved:
                logger.info("the state is saved again")
            self._registry.is_saved = True
            if self._watch:
                self._watch.saved()
        except SAVE_ERRORS as error:
            self._registry.save_failed()
            self._due_at = min(self._due_at, time.monotonic() + _RETRY_S)
            self._metrics.failed_saves.inc()
            self._throttle.warn("cannot save the state", cause=str(error))
        for saved in awaiting:
            saved.set()
        try:
            if keep_evidence:
                await asyncio.to_thread(keep_evidence)
        except OSError as error:
            self._throttle.warn("cannot keep the evidence", cause=str(error))


def _cost_s(work: Callable[[], None]) -> float:
    cpu_s = time.thread_time()
    work()
    return time.thread_time() - cpu_s
