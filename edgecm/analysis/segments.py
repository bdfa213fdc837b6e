"""An archive's recordings, diagnosed one segment at a time."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgecm.analysis.windows import NO_SPEED
from edgecm.archive.problems import UnsettledError
from edgecm.archive.reader import Archive
from edgecm.archive.recording import OpenRecording
from edgecm.common.units import Doubles
from edgecm.diagnosis.verdict import FEWEST_SAMPLES, MOST_SAMPLES, Diagnosis, diagnose
from edgecm.dsp.order_tracking import angular_resampling
from edgecm.model.machine import Machine

_SEGMENT_TURNS, _TURNS_FOR_A_SPEED = 512, 2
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


def diagnose_segments(
    archive: Archive, machine: Machine, on_progress: Callable[[float], object]
) -> Iterator[SegmentDiagnosis]:
    """Raises `InputError`."""
    for recording in archive:
        if recording.speed is None and not machine.rpm:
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
                diagnosis = _diagnosed(signal[first:last], recording, start + first, machine, channel)
                start_s, duration_s = (start + first) / recording.rate_hz, (last - first) / recording.rate_hz
                time = recording.time + start_s
                yield SegmentDiagnosis(
                    channel, recording.path, recording.place, time, start_s, duration_s, diagnosis
                )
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


def _diagnosed(
    signal: Doubles, recording: OpenRecording, start: int, machine: Machine, channel: str
) -> Diagnosis:
    end, rate_hz = start + len(signal), recording.rate_hz
    if (rpm := recording.rpm(start, end)) is None and not (rpm := machine.rpm):
        return Diagnosis("none", "The speed is missing here.")
    if not isinstance(recording.speed, int | float | None) and len(signal) >= FEWEST_SAMPLES:
        n_pieces = int(min(len(signal) / rate_hz * abs(rpm) / 60 / _TURNS_FOR_A_SPEED, 1000)) + 1
        edges = np.linspace(start, end, n_pieces + 1).astype(int).tolist()
        speeds = abs(np.array(list(map(recording.rpm, edges[:-1], edges[1:])), np.float64))
        if 0 < np.ptp(speeds) < speeds.min():  # false too where one is missing
            signal = angular_resampling(signal, speeds)
    return diagnose(signal, rate_hz, rpm, machine, channel)
