"""Replay and training: an archive through the same blocks and monitor as a live stream."""

from collections.abc import Callable, Iterator, Mapping

from edgecm.archive.listing import Archive
from edgecm.archive.recording import Recording
from edgecm.daemon.deadline import deadline
from edgecm.daemon.publish import Learned
from edgecm.daemon.settings import MonitoringSettings
from edgecm.errors import InputError
from edgecm.monitor.baseline import Baseline, baseline_for, same_rate
from edgecm.monitor.blocks import Blocker
from edgecm.monitor.channel import Monitor, warm_up
from edgecm.monitor.reading import Reading
from edgecm.monitor.settings import CodingSettings, TrainingSettings
from edgecm.monitor.training import Trainer
from edgecm.replay.feed import frame_groups

_MOST_UPSAMPLING = 32


class Replay:
    """One asset's archive, with a monitor for each channel."""

    def __init__(self, asset: str, settings: MonitoringSettings, baselines: Mapping[str, Baseline]) -> None:
        self.monitors: dict[str, Monitor] = {}
        self.notes: list[str] = []
        """What the user should know of how the archive was treated."""
        self._asset, self._settings, self._baselines = asset, settings, baselines
        self._blockers: dict[str, Blocker] = {}

    def readings(
        self, archive: Archive, on_progress: Callable[[float], object]
    ) -> Iterator[tuple[Reading, Learned]]:
        """Each reading in time order, with what its channel knew after it."""
        if self._settings.budget_ms:
            warm_up(self._settings, [baseline.settings for baseline in self._baselines.values()])
        for frames in frame_groups(archive, self._rate_for, on_progress):
            group = []
            for frame in frames:
                monitor = self.monitors[frame.channel]
                for block in self._blockers[frame.channel].feed(
                    frame.samples, frame.time, None, frame.remaining
                ):
                    reading = monitor.update(block, deadline(self._settings.budget_ms))
                    group.append((reading, Learned.of(monitor)))
            yield from sorted(group, key=lambda result: result[0].time)

    def _rate_for(self, channel: str, recording: Recording) -> float:
        if channel not in self.monitors:
            self._open(channel, recording.rate_hz)
        monitor = self.monitors[channel]
        _require_block(recording, monitor.rate_hz, monitor.settings)
        return monitor.rate_hz

    def _open(self, channel: str, rate_hz: float) -> None:
        baseline = baseline_for(self._baselines, channel)
        if baseline and not same_rate(rate_hz, baseline.rate_hz):
            if baseline.rate_hz > _MOST_UPSAMPLING * rate_hz:
                raise InputError(
                    f"--rate {rate_hz:g}: is too far below the baseline's {baseline.rate_hz:g} Hz."
                )
            self.notes.append(f"Resampled from {rate_hz:g} Hz to the baseline's {baseline.rate_hz:g} Hz.")
            rate_hz = baseline.rate_hz
        monitor = self.monitors[channel] = Monitor(
            rate_hz, self._settings, baseline, asset=self._asset, channel=channel
        )
        self._blockers[channel] = Blocker(monitor.settings, rate_hz)
        if self._baselines and not baseline:
            self.notes.append(
                f"{channel}: the baseline file has no channel of this name, so it learned its own."
            )
        if baseline and (mismatch := baseline.mismatch(monitor.settings)):
            self.notes.append(f"Take care: {mismatch}.")


def gather_training(
    archive: Archive, settings: TrainingSettings, on_progress: Callable[[float], object]
) -> dict[str, Trainer]:
    """A trainer for each channel, holding its share of the archive's blocks."""
    trainers: dict[str, Trainer] = {}
    blockers: dict[str, Blocker] = {}

    def rate_for(channel: str, recording: Recording) -> float:
        _require_block(recording, recording.rate_hz, settings)
        if channel not in trainers:
            trainers[channel] = Trainer(settings, recording.rate_hz)
            blockers[channel] = Blocker(settings, recording.rate_hz)
        return recording.rate_hz

    for frames in frame_groups(archive, rate_for, on_progress):
        for frame in frames:
            for block in blockers[frame.channel].feed(frame.samples, frame.time, None, frame.remaining):
                trainers[frame.channel].add(block)
    return trainers


def _require_block(recording: Recording, rate_hz: float, settings: CodingSettings) -> None:
    n_samples = int(recording.n_samples * rate_hz / recording.rate_hz)
    if n_samples < settings.shortest_block:
        raise InputError(
            f"{recording.path}: gives {n_samples} samples at {rate_hz:g} Hz, and a block needs "
            f"{settings.shortest_block}, twice the longest atom. Leave the file out."
        )
