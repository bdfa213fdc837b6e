"""An archive as blocks, cut as a live stream's would be."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from edgecm.archive.problems import FileError
from edgecm.archive.reader import Archive
from edgecm.archive.recording import OpenRecording
from edgecm.archive.source import Source
from edgecm.common.units import same_rate
from edgecm.monitor.blocks import Block, Blocker
from edgecm.monitor.settings import CodingSettings, TrainingSettings
from edgecm.monitor.training import Trainer
from edgecm.replay.feed import Feed, Progress

_MOST_UPSAMPLING = 32


class Cutting(NamedTuple):
    """How one channel is cut. One that is not `wanted` is checked like the others, but not read."""

    rate_hz: float
    settings: CodingSettings
    wanted: bool = True


def block_groups(
    archive: Archive, cutting_for: Callable[[str, float], Cutting], on_progress: Progress
) -> Iterator[tuple[OpenRecording, list[tuple[str, Block]]]]:
    """The blocks that each stretch of each recording completes, which may be none.

    `cutting_for` is asked once for each channel, with the rate of its first recording.
    """
    feed, cuttings, blockers = Feed(on_progress), dict[str, Cutting](), dict[str, Blocker]()
    has_speed = is_gated = False
    for recording in archive:
        for name in recording.channels:
            if name not in cuttings:
                cuttings[name] = cutting = cutting_for(name, recording.rate_hz)
                blockers[name] = Blocker(cutting.settings, cutting.rate_hz)
                is_gated |= "min_rpm" in cutting.settings.model_fields_set
        if not all(_can_be_cut(recording, cuttings[name], archive) for name in recording.channels):
            continue
        has_speed |= recording.speed is not None
        rates_hz = {name: cuttings[name].rate_hz for name in recording.channels if cuttings[name].wanted}
        for frames in feed.groups(recording, rates_hz):
            yield (
                recording,
                [
                    (frame.channel, block)
                    for frame in frames
                    for block in blockers[frame.channel].feed(
                        frame.samples, frame.time, frame.rpm, frame.remaining
                    )
                ],
            )
    if is_gated and not has_speed:
        archive.remarks.note("--min-rpm gated nothing, because these files carry no speed.")


def _can_be_cut(recording: OpenRecording, cutting: Cutting, archive: Archive) -> bool:
    rate_hz, shortest, name = cutting.rate_hz, cutting.settings.shortest_block, recording.path.name
    n_samples = round(recording.n_samples * rate_hz / recording.rate_hz)
    if rate_hz > _MOST_UPSAMPLING * recording.rate_hz:
        cause = f"its {recording.rate_hz:g} Hz is too far below the baseline's {rate_hz:g} Hz. Check --rate."
    elif n_samples >= shortest:
        if not same_rate(rate_hz, recording.rate_hz):
            archive.remarks.note(f"Resampled from {recording.rate_hz:g} Hz to the baseline's {rate_hz:g} Hz.")
        return True
    elif recording.is_fragment:
        archive.remarks.note(
            "left out what is too short for a block between two breaks in the time column.", name
        )
        return False
    else:
        cause = (
            f"gives {n_samples} samples at {rate_hz:g} Hz, and a block needs {shortest}, twice the "
            "longest atom. Pass --skip-bad to go on without it."
        )
    archive.refuse(Source(recording.path, is_named=True), FileError(cause, recording.place))
    return False


def gather_training(
    archive: Archive, settings: TrainingSettings, trainers: dict[str, Trainer], on_progress: Progress
) -> None:
    """Give each channel's trainer its share of the archive's blocks, and make those that are missing."""

    def cutting_for(channel: str, rate_hz: float) -> Cutting:
        return Cutting(trainers.setdefault(channel, Trainer(settings, rate_hz)).rate_hz, settings)

    for _, group in block_groups(archive, cutting_for, on_progress):
        for channel, block in group:
            trainers[channel].add(block)
