"""An archive's recordings, diagnosed one segment at a time."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgecm.analysis.windows import NO_SPEED
from edgecm.archive.channels import RECORD_NUMBER
from edgecm.archive.problems import some
from edgecm.archive.reader import Archive
from edgecm.archive.recording import OpenRecording
from edgecm.common.errors import InputError, UnsettledError
from edgecm.common.units import Doubles, same_rate
from edgecm.diagnosis.verdict import FEWEST_SAMPLES, MOST_SAMPLES, Diagnosis, diagnose
from edgecm.dsp.resampling import Resampler
from edgecm.model.machine import Machine
from edgecm.model.parts import estimated_speed

_SEGMENT_TURNS = 512
_SPEED_STEP, _MOST_ALIKE, _MOST_HEALTHY_SAMPLES = 0.03, 4, 2**25
_LONGEST = MOST_SAMPLES // 2  # the last segment takes the remainder


class SegmentDiagnosis(NamedTuple):
    channel: str
    path: Path
    place: str
    time: float
    start_s: float
    """Within its recording."""
    duration_s: float
    diagnosis: Diagnosis


class _CutSegment(NamedTuple):
    channel: str
    recording: OpenRecording
    start: int
    signal: Doubles
    rpm: float | Doubles | None


class HealthyRecordings:
    """A few segments of each channel at each speed, so that any number of files fits in memory."""

    def __init__(self) -> None:
        self._kept: dict[str, dict[int, list[tuple[NDArray[np.float32], float, float | Doubles]]]] = {}
        self._n_samples = 0

    def read(self, archive: Archive, machine: Machine) -> None:
        """Raises `InputError`."""
        for channel, recording, _, signal, rpm in _segments(archive, machine, lambda _: None):
            if (
                rpm is None
                and (found := estimated_speed(machine, signal, recording.rate_hz))
                and found.is_sure
            ):
                rpm = found.rpm
            if rpm is not None and np.all(rpm) and len(signal) >= FEWEST_SAMPLES:
                step = round(float(np.log(abs(np.mean(rpm)))) / _SPEED_STEP)
                alike = self._kept.setdefault(channel, {}).setdefault(step, [])
                if not alike or (len(alike) < _MOST_ALIKE and self._n_samples < _MOST_HEALTHY_SAMPLES):
                    alike.append((signal.astype(np.float32), recording.rate_hz, rpm))
                    self._n_samples += len(signal)

    @property
    def channels(self) -> list[str]:
        return list(self._kept)

    def near(self, segment: _CutSegment) -> list[tuple[NDArray[np.floating], float | Doubles]] | None:
        """At the segment's rate, or `None` if no channel has its name. A lone channel needs no name."""
        key, own = RECORD_NUMBER.sub("#", segment.channel), segment.recording.channels
        alike = [name for name in self._kept if RECORD_NUMBER.sub("#", name) == key]
        names = (
            [segment.channel]
            if segment.channel in alike
            else alike or self.channels * (len(self._kept) == len(own) == 1)
        )
        if not names:
            return None
        by_speed, rate_hz = self._kept[names[0]], segment.recording.rate_hz
        steps = list(by_speed)
        if segment.rpm is not None and (rpm := abs(np.mean(segment.rpm))):
            steps = sorted(steps, key=lambda step: abs(step * _SPEED_STEP - np.log(rpm)))[:3]
        return [
            (
                samples
                if same_rate(its_hz, rate_hz)
                else Resampler(its_hz, rate_hz).resample(samples, is_last=True),
                rpm,
            )
            for step in steps
            for samples, its_hz, rpm in by_speed[step]
        ]


def diagnose_segments(
    archive: Archive,
    machine: Machine,
    on_progress: Callable[[float], object],
    healthy: HealthyRecordings | None = None,
) -> Iterator[SegmentDiagnosis]:
    """Raises `InputError`."""
    for segment in _segments(archive, machine, on_progress):
        channel, recording, start, signal, rpm = segment
        if (references := healthy.near(segment) if healthy else []) is None:
            assert healthy
            raise InputError(
                f"--healthy has the channels {some(healthy.channels, most=8)}, and none named {channel}. "
                "Choose with --channel, or match them with --rename."
            )
        diagnosis = diagnose(signal, recording.rate_hz, rpm, machine, channel, healthy=references)
        start_s, duration_s = start / recording.rate_hz, len(signal) / recording.rate_hz
        yield SegmentDiagnosis(
            channel, recording.path, recording.place, recording.time + start_s, start_s, duration_s, diagnosis
        )


def _segments(
    archive: Archive, machine: Machine, on_progress: Callable[[float], object]
) -> Iterator[_CutSegment]:
    for recording in archive:
        if not (recording.has_speed or machine.rpm or machine.meshes()):
            archive.refuse_recording(recording, UnsettledError(NO_SPEED, recording.place))
            continue
        for channel, samples in recording.channels.items():
            for start, end in _segment_bounds(recording, machine, channel):
                signal = samples[start:end].astype(np.float64)
                first, last = _longest_whole_run(signal)
                if last - first < len(signal):
                    archive.remarks.note(
                        "has gaps, so only the longest whole part was used.", recording.path.name
                    )
                rpm: float | Doubles | None = recording.rpm_profile(start + first, start + last)
                if rpm is None and (rpm := recording.rpm(start + first, start + last)) is None:
                    rpm = None if machine.rpm_range and machine.meshes() else machine.rpm
                yield _CutSegment(channel, recording, start + first, signal[first:last], rpm)
                on_progress(recording.share * len(signal) / recording.n_samples / len(recording.channels))


def _segment_bounds(recording: OpenRecording, machine: Machine, channel: str) -> Iterator[tuple[int, int]]:
    slowest = min(
        (fault_frequency.shaft_order for fault_frequency in machine.fault_frequencies(channel)), default=1
    )
    start, n_samples = 0, recording.n_samples
    while start < n_samples:
        rpm = abs(recording.rpm(start, min(start + _LONGEST, n_samples)) or machine.rpm or 1)
        length = int(
            np.clip(_SEGMENT_TURNS * 60 * recording.rate_hz / (slowest * rpm), 16 * FEWEST_SAMPLES, _LONGEST)
        )
        end = n_samples if n_samples - start < 2 * length else start + length
        yield start, end
        start = end


def _longest_whole_run(signal: Doubles) -> tuple[int, int]:
    edges = np.concatenate([[-1], np.flatnonzero(~np.isfinite(signal)), [len(signal)]])
    longest = int(np.diff(edges).argmax())
    return int(edges[longest]) + 1, int(edges[longest + 1])
