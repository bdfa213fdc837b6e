"""An archive as windows of one length and one rate, so that features tell of the machine alone."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import soxr
from pydantic import BaseModel, Field

from edgecm.archive.problems import FileError
from edgecm.archive.reader import Archive
from edgecm.archive.recording import OpenRecording
from edgecm.archive.source import Source
from edgecm.common.errors import InputError
from edgecm.common.units import Doubles, same_rate

NO_SPEED = "has no speed. Pass --rpm, the shaft's turns a minute, or --rpm-from."
SHORTEST, LONGEST = 256, 2**21

_MARGIN = 256  # lets the resampler's filter settle
_MOST_UPSAMPLING = 1.1
_LARGEST_G = 1e12


class Gates(BaseModel):
    min_rms: Annotated[float, "G"] = Field(0, ge=0, description="A window of lower RMS is idle.")
    min_rpm: Annotated[float, "RPM"] = Field(1, ge=0, description="A window of lower known speed is idle.")


class Cut(NamedTuple):
    rate_hz: float
    n_samples: int

    @classmethod
    def of(cls, rate_hz: float, window_s: float | None, usual_s: float, recording_s: float) -> "Cut":
        """With no `window_s`, a recording that is shorter than usual sets the length."""
        n_samples = round(rate_hz * (window_s or min(usual_s, recording_s)))
        if window_s and not SHORTEST <= n_samples <= LONGEST:
            raise InputError(
                f"--window {window_s:g} s is {n_samples} samples at {rate_hz:g} Hz. "
                f"It must be from {SHORTEST} to {LONGEST}."
            )
        return cls(rate_hz, int(np.clip(n_samples, SHORTEST, LONGEST)))


class Window(NamedTuple):
    path: Path
    time: float
    start_s: float
    """Within its recording."""
    rpm: float | None
    channels: dict[str, Doubles]
    """Those that are whole, and not idle."""


def windows(
    archive: Archive, recording: OpenRecording, cut: Cut, gates: Gates, on_progress: Callable[[float], object]
) -> Iterator[Window]:
    """What is left over at the end is not used. Raises `InputError`, unless the archive skips what is bad."""
    is_same = same_rate(recording.rate_hz, cut.rate_hz)
    length = cut.n_samples if is_same else round(cut.n_samples * recording.rate_hz / cut.rate_hz)
    name, n_windows = recording.path.name, recording.n_samples // max(length, 1)
    if cause := _obstacle(recording, cut, n_windows):
        archive.refuse(Source(recording.path, is_named=True), FileError(cause, recording.place))
        return
    if not is_same:
        archive.remarks.note(f"was resampled from {recording.rate_hz:g} Hz to {cut.rate_hz:g} Hz.", name)
    for start in range(0, n_windows * length, length):
        rpm, channels = recording.rpm(start, start + length), {}
        for channel, samples in recording.channels.items():
            margin = 0 if is_same else round(_MARGIN * length / cut.n_samples)
            before = min(margin, start)
            signal = samples[start - before : min(start + length + margin, len(samples))].astype(np.float64)
            own = signal[before : before + length]
            if not (abs(signal) < _LARGEST_G).all():
                archive.remarks.note("has windows with missing samples, which were left out.", name)
            elif own.min() == own.max():
                archive.remarks.note(
                    f"has windows in which {channel} is constant, which were left out.", name
                )
            elif own.std() < gates.min_rms or (rpm is not None and abs(rpm) < gates.min_rpm):
                archive.remarks.note("has idle windows, which were left out.", name)
            else:
                channels[channel] = signal if is_same else _resampled(signal, before, recording.rate_hz, cut)
        on_progress(recording.share / n_windows)
        if channels:
            start_s = start / recording.rate_hz
            yield Window(recording.path, recording.time + start_s, start_s, rpm and abs(rpm), channels)


def _obstacle(recording: OpenRecording, cut: Cut, n_windows: int) -> str:
    if recording.rate_hz * _MOST_UPSAMPLING < cut.rate_hz:
        return f"has {recording.rate_hz:g} Hz, so it lacks the top of the model's {cut.rate_hz:g} Hz."
    if not (n_windows or recording.is_fragment):
        return (
            f"lasts {recording.duration_s:.3g} s, and a window is {cut.n_samples / cut.rate_hz:.3g} s. "
            "Fit with a shorter --window, or pass --skip-bad."
        )
    return ""


def _resampled(signal: Doubles, before: int, rate_hz: float, cut: Cut) -> Doubles:
    first = round(before * cut.rate_hz / rate_hz)
    # The resampler pads with zeros, so an offset would leave a step at a recording's ends.
    kept = soxr.resample(signal - signal.mean(), rate_hz, cut.rate_hz)[first : first + cut.n_samples]
    return np.pad(kept, (0, cut.n_samples - len(kept)))
