"""One asset's archive through the same monitor and publisher as a live stream."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from edgecm.analysis.windows import BlockSize, Progress, block_groups
from edgecm.archive.problems import some
from edgecm.archive.reader import Archive
from edgecm.archive.recording import OpenRecording
from edgecm.common.errors import InputError, UnsettledError
from edgecm.common.units import same_rate
from edgecm.daemon.budget import Budget
from edgecm.daemon.settings import MonitoringSettings
from edgecm.delivery.summaries import Learned, Publisher
from edgecm.dsp.waterfall import Waterfall
from edgecm.model.health import RAISED
from edgecm.model.machine import PLACES, Machine
from edgecm.model.message import Message
from edgecm.model.reading import Reading
from edgecm.monitor.baseline import Baseline, baseline_for
from edgecm.monitor.blocks import Block
from edgecm.monitor.channel import Monitor
from edgecm.monitor.warm_up import warm_up


class ReplayStep(NamedTuple):
    """What one block gave, or else what its channel had left to say at the end.

    `order` does not depend on how the channels were shared out, so sorting by it gives one job's result.
    """

    order: tuple[float, float, int]
    reading: Reading | None
    messages: list[Message]
    notes: tuple[str, ...] = ()
    waterfall: tuple[str, Waterfall] | None = None
    """With its channel."""


@dataclass(frozen=True)
class Job:
    """Of every `n_shares` channels, it monitors the one at `share`. It can be pickled, and run once."""

    asset: str
    archive: Archive
    settings: MonitoringSettings
    baselines: Mapping[str, Baseline]
    share: int = 0
    n_shares: int = 1
    may_fail: bool = False
    """Whether an archive with nothing to read is only noted."""
    machine: Machine | None = None

    def steps(self, on_progress: Progress) -> Iterator[ReplayStep]:
        """In order. Raises `InputError`."""
        if self.settings.budget_ms:
            warm_up(self.settings, [baseline.settings for baseline in self.baselines.values()])
        channels: dict[str, _ReplayedChannel] = {}
        met: list[str] = []

        def size_for(name: str, rate_hz: float) -> BlockSize:
            met.append(name)
            channel = channels[name] = _ReplayedChannel(self, name, len(channels), rate_hz)
            return BlockSize(channel.monitor.rate_hz, channel.monitor.settings, channel.is_ours)

        groups = block_groups(self.archive, size_for, lambda files: on_progress(files / self.n_shares))
        try:
            for number, (recording, group) in enumerate(groups):
                steps = [channels[name].step(number, block, recording) for name, block in group]
                yield from sorted(steps, key=lambda step: step.order)
        except UnsettledError:
            raise  # a missing flag is not listed as skipped, so the asset would vanish
        except InputError:
            if met or not self.may_fail:
                raise
        yield from (channel.last_step() for channel in channels.values() if channel.is_ours)
        yield ReplayStep((math.inf, math.inf, self.share), None, [], tuple(self.archive.remarks.lines()))


class _ReplayedChannel:
    def __init__(self, job: Job, name: str, number: int, rate_hz: float) -> None:
        self.is_ours = number % job.n_shares == job.share
        self._job, self._number, self._budget = job, number, Budget(job.settings.budget_ms)
        self._given = baseline_for(job.baselines, name)
        if self._given and not same_rate(rate_hz, self._given.rate_hz):
            rate_hz = self._given.rate_hz
        self.monitor = Monitor(
            rate_hz, job.settings, self._given, asset=job.asset, channel=name, machine=job.machine
        )
        self._messages: list[Message] = []
        self._publisher = Publisher(
            job.asset,
            job.settings.publish_every,
            self._messages.append,
            job.settings.tolerance,
            job.settings.waveform_every,
        )
        self._warned_in, self._waterfall = "", Waterfall()
        self._n_commissioned = self._n_monitored = 0

    def step(self, group: int, block: Block, recording: OpenRecording) -> ReplayStep:
        reading = self._budget.update(self.monitor, block)
        self._n_commissioned += reading.state == "commissioning"
        self._n_monitored += reading.state == "monitoring"
        if reading.health in RAISED and not self._warned_in:
            self._warned_in = f"{recording.path.name}, {recording.place}".removesuffix(", ")
        if reading.state in ("commissioning", "monitoring"):
            self._waterfall.add(reading.time, block.samples, self.monitor.rate_hz)
        self._publisher.add(reading, Learned.of(self.monitor), block.samples)
        return ReplayStep((group, reading.time, self._number), reading, self._take_messages())

    def last_step(self) -> ReplayStep:
        self._publisher.finish()
        self._publisher.tell_end(self.monitor.channel)
        waterfall = self.monitor.channel, self._waterfall
        return ReplayStep(
            (math.inf, 0, self._number), None, self._take_messages(), tuple(self._notes()), waterfall
        )

    def _take_messages(self) -> list[Message]:
        messages = self._messages.copy()
        self._messages.clear()
        return messages

    def _notes(self) -> Iterator[str]:
        monitor, name = self.monitor, self.monitor.channel
        if self._warned_in:
            yield f"{name} first warned in {self._warned_in}."
        if (part := monitor.alarm_state.part) and (fault := monitor.alarm_state.fault):
            yield f"{name}: the {monitor.alarm_state.health} points to {PLACES[fault]}{part}."
        if self._job.baselines and not self._given:
            yield f"{name}: the baseline file has no channel of this name, so it learned its own."
        if self._given and (mismatch := self._given.mismatch(monitor.settings)):
            yield f"Take care: {mismatch}."
        for note in monitor.limits.notes if monitor.limits else ():
            yield f"{name}: commissioning was {note}."
        if parts := monitor.parts:
            yield from (f"{name}: {note}." for note in parts.notes)
            if not parts.indicators and monitor.machine and monitor.machine.fault_frequencies():
                yield f"{name}: no shaft's `channels` in --machine match it, so no component was followed."
            unseen = (
                each.part
                for each in parts.indicators.values()
                if each.kind == "line" and each.fault != "cage" and each.name not in parts.limits
            )
            if self._n_monitored and (names := list(dict.fromkeys(unseen))):
                yield f"{name}: too few recordings had a speed and were long enough to follow {some(names)}."
        if self._n_commissioned and not self._n_monitored:
            done, total = monitor.progress or (self._n_commissioned,) * 2
            advice = (
                f", such as {done // 3} if that many are healthy"
                if done >= 30
                else ", or give more recordings"
            )
            yield (
                f"{name}: nothing was monitored. Commissioning takes {total} blocks, and {done} were usable. "
                f"Pass a smaller --commission{advice}."
            )
