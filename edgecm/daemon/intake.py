"""Frames become blocks in the backlog. Whatever is wrong with them is counted and logged here."""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress

from edgecm.common.log import Throttle, logger
from edgecm.daemon.backlog import TIME_SLICE_S, Backlog
from edgecm.daemon.channels import LiveChannels
from edgecm.daemon.controller.poller import Controller, with_values
from edgecm.daemon.settings import DaemonSettings
from edgecm.daemon.status.metrics import Metrics
from edgecm.daemon.tacho import LiveTacho
from edgecm.model.conditions import MOST_CONDITIONS
from edgecm.wire.fields import RejectedError
from edgecm.wire.frames import BareStream, Frame, parse_frame
from edgecm.wire.receiver import Receiver
from edgecm.wire.sender import Pacer

# A burst is no overload. Intake waits this long in all for room, until the backlog has next been empty.
_PATIENCE_S = 1.0
# The worker can empty a small backlog in one spell of a flood, so it must not have been full for this long.
_CALM_S = 0.5
# Waking up costs as much as ten small frames, so they are left to gather for this long.
_GATHER_S = 0.005
# A pause this short is more likely a late time stamp than a DAQ that takes snapshots.
_BRIEF_PAUSE_S = 5


_BREAKS = {
    "gap": "`seq` skipped, so frames are missing",
    "restart": "`seq` went back, so the producer has restarted",
    "pause": "`time` jumped ahead, so a new recording starts",
    "clock": "`time` went back; the samples are kept",
}
_IGNORED = {
    "not_a_number": "`conditions` must be a map of finite numbers",
    "bad_name": "a name must be text of 1 to 64 characters, with no control character",
    "too_many": f"a channel takes {MOST_CONDITIONS} names, and keeps the first that came",
}


class FrameIntake:
    def __init__(
        self,
        settings: DaemonSettings,
        channels: LiveChannels,
        backlog: Backlog,
        metrics: Metrics,
        controller: Controller | None,
    ) -> None:
        self.wants_block: Callable[[str], bool] = lambda _: True
        """Is asked for each block that is cut, with its channel."""
        self._controller = controller
        self._awaiting_end: dict[str, float] = {}
        """When each channel last sent a frame that promised more."""
        self._settings, self._channels, self._backlog, self._metrics = settings, channels, backlog, metrics
        self._throttle = Throttle()
        self._ignored: set[str] = set()
        self._patience_s, self._full_at = _PATIENCE_S, 0.0
        self._tacho = LiveTacho(settings.pulses_per_rev, backlog.put) if settings.tacho else None

    async def release_blocks(self) -> None:
        """Runs until cancelled. No block waits long for a tacho that has fallen silent."""
        try:
            while self._tacho:
                await asyncio.sleep(0.5)
                self._tacho.release()
        finally:
            if self._tacho:
                self._tacho.release(everything=True)

    async def notice_incomplete(self) -> None:
        """Runs until cancelled. With no later frame, `seq` cannot show that a snapshot's end was lost."""
        patience_s = self._settings.silent_after / 2
        while True:
            await asyncio.sleep(min(patience_s / 2, 1))
            if self._backlog.full:  # its end may be waiting in the socket
                self._awaiting_end = dict.fromkeys(self._awaiting_end, time.monotonic())
            for name in [
                name for name, at in self._awaiting_end.items() if time.monotonic() > at + patience_s
            ]:
                del self._awaiting_end[name]
                if (sequence := self._channels.open[name].sequence).awaits_end:
                    sequence.give_up()
                    self._count_incomplete(name)

    def _count_incomplete(self, name: str) -> None:
        self._metrics.incomplete.add(name)
        cause = "the samples that `remaining` promised have not come; a PUB socket drops what it cannot queue"
        self._throttle.warn("snapshot incomplete", name, channel=name, cause=cause)

    async def from_socket(self, receiver: Receiver) -> None:
        """Runs until cancelled."""
        settings, bare = self._settings, None
        if settings.rate:
            name = next(iter(settings.named_channels), "ch1")
            bare = BareStream(name, settings.rate, settings.dtype, settings.scale)
        while True:
            await receiver.wait()
            async with self._backlog.turn_lock:
                until = time.monotonic() + TIME_SLICE_S
                while True:
                    # Each step is taken for a whole batch, so that its code stays in the processor's caches.
                    for frame in list(self._parsed(receiver.waiting(), bare)):
                        self.take(frame)
                    is_held_up = self._backlog.full and self._is_patient
                    if receiver.is_drained or is_held_up or time.monotonic() > until:
                        break
            await self._make_room()
            if receiver.is_drained and receiver.has_small_frames:
                await asyncio.sleep(_GATHER_S)

    def _parsed(
        self, batch: Iterable[Sequence[bytes | memoryview]], bare: BareStream | None
    ) -> Iterator[Frame]:
        max_bytes, now = self._settings.max_frame_bytes, time.time()
        for parts in batch:
            try:
                yield parse_frame(parts, max_bytes, bare, now)
            except RejectedError as error:
                self.reject(error)

    async def from_files(self, frames: Iterator[Frame], speed: float) -> None:
        pacer = Pacer(speed)
        while frame := await asyncio.to_thread(next, frames, None):
            await asyncio.sleep(pacer.delay_s(frame))
            self.take(frame)
            await self._make_room()
        logger.info("the source has ended; serving metrics until stopped")

    def reject(self, error: RejectedError) -> None:
        self._metrics.rejected.labels(error.reason).inc()
        self._throttle.warn("frame rejected", error.reason, reason=error.reason, cause=str(error))

    def take(self, frame: Frame) -> None:
        """Add a frame to its channel's stream, or reject it."""
        try:
            self.accept(frame)
        except RejectedError as error:
            self.reject(error)

    def accept(self, frame: Frame) -> None:
        """Raises `RejectedError`."""
        name = frame.channel
        if self._tacho and name == self._settings.tacho:
            self._tacho.take(frame)
            return
        if not self._settings.selects(name):
            if name not in self._ignored and len(self._ignored) < self._settings.max_channels:
                self._ignored.add(name)
                logger.info("channel ignored, since --channel does not name it", channel=name)
            return
        if (
            self._patience_s < _PATIENCE_S
            and not self._backlog
            and time.monotonic() > self._full_at + _CALM_S
        ):
            self._patience_s = _PATIENCE_S
        if controller := self._controller:
            frame = with_values(
                frame, controller.during(frame) if self._settings.watch else controller.present()
            )
        self._cut(frame)
        if self._backlog.full:
            self._full_at = time.monotonic()
            if not self._is_patient:
                self._shed()

    @property
    def _is_patient(self) -> bool:
        return self._settings.when_full == "wait" or self._patience_s > 0

    async def _make_room(self) -> None:
        if self._settings.when_full == "wait":
            await self._backlog.room()
        elif self._backlog.full and self._patience_s > 0:
            start = time.monotonic()
            with suppress(TimeoutError):
                async with asyncio.timeout(self._patience_s):
                    await self._backlog.room()
                    async with self._backlog.turn_lock:  # the turn that made room holds the producer up too
                        pass
            self._patience_s -= time.monotonic() - start
            self._shed()
        await asyncio.sleep(0)  # nothing else need yield while frames keep coming

    def _shed(self) -> None:
        for name in self._backlog.shed():
            self._metrics.blocks.add(name, "shed")
            self._throttle.warn("shedding blocks", cause="they arrive faster than they can be coded")

    def _cut(self, frame: Frame) -> None:
        name, channel = frame.channel, self._channels.get(frame)
        sequence, blocker = channel.sequence, channel.blocker
        n_missing, n_dropped, n_incomplete = sequence.n_missing, blocker.n_dropped, sequence.n_incomplete

        blocks = []
        if cause := sequence.advance(frame):
            self._metrics.breaks.add(name, cause)
            self._throttle.warn("stream break", (name, cause), channel=name, kind=cause, cause=_BREAKS[cause])
            if cause == "pause":
                blocks = blocker.pause(brief=sequence.pause_s < _BRIEF_PAUSE_S)
            elif cause != "clock":
                blocker.interrupt()
        if sequence.n_incomplete > n_incomplete:
            self._count_incomplete(name)
        if frame.remaining:
            self._awaiting_end[name] = time.monotonic() + frame.duration_s
        if not frame.is_finite:
            # The frame keeps its place in the stream, so that blocks fall where a replay would put them.
            self.reject(RejectedError("non_finite", f"channel {name}: the samples hold NaN or infinity"))
        for block in blocks + blocker.feed(
            frame.samples, frame.time, frame.rpm, frame.remaining, frame.conditions, frame.rpm_profile
        ):
            if self._tacho:
                self._tacho.hold(name, block, channel.monitor.rate_hz)
            elif self.wants_block(name):
                self._backlog.put(name, block)
        while blocker.condition_filter.ignored:
            why, count = blocker.condition_filter.ignored.popitem()
            self._metrics.ignored.add(name, why, count=count)
            self._throttle.warn(
                "conditions ignored", (name, why), channel=name, kind=why, cause=_IGNORED[why]
            )
        if (n_missing, n_dropped) != (sequence.n_missing, blocker.n_dropped):
            self._metrics.missing.add(name, count=sequence.n_missing - n_missing)
            self._metrics.dropped.add(name, count=blocker.n_dropped - n_dropped)
            if not cause:
                self._throttle.warn("recording is too short to code", name, channel=name)
