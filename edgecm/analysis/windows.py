"""Recordings, resampled and cut: into frames for a socket, blocks for the monitor, and windows for features.

All three come from `_pieces`, so each sees the same samples.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from edgecm.archive.reader import Archive
from edgecm.archive.recording import OpenRecording
from edgecm.common.errors import FileError, InputError
from edgecm.common.units import Doubles, same_rate
from edgecm.dsp.resampling import Resampler
from edgecm.dsp.waveform import Waveform
from edgecm.monitor.blocks import Block, Blocker
from edgecm.monitor.settings import CodingSettings
from edgecm.wire.frames import Frame

NO_SPEED = "has no speed. Pass --rpm, the shaft speed, or --rpm-from or --tacho."
SHORTEST, LONGEST = 256, 2**21

_PIECE_SAMPLES = 16384
# A dictionary can code a signal that lacks its top frequencies. A fitted model's features would be wrong.
_MOST_UPSAMPLING_OF_BLOCKS, _MOST_UPSAMPLING_OF_WINDOWS = 32, 1.1

Progress = Callable[[float], object]
"""Is told how many files, in fractions, have been added."""


def _pieces(
    recording: OpenRecording, channel: str, rate_hz: float, dtype: type[np.floating]
) -> Iterator[NDArray[np.floating]]:
    """One channel at `rate_hz`: a piece for each `_PIECE_SAMPLES` of the recording."""
    resampler = None if same_rate(rate_hz, recording.rate_hz) else Resampler(recording.rate_hz, rate_hz)
    for start in range(0, recording.n_samples, _PIECE_SAMPLES):
        end = min(start + _PIECE_SAMPLES, recording.n_samples)
        with np.errstate(over="ignore", invalid="ignore"):  # what is not finite is reported downstream
            piece = np.ascontiguousarray(recording.channels[channel][start:end], dtype)
            if resampler:
                piece = resampler.resample(piece, is_last=end == recording.n_samples).astype(dtype)
        yield piece


def _length_at(recording: OpenRecording, rate_hz: float) -> int:
    if same_rate(rate_hz, recording.rate_hz):
        return recording.n_samples
    return round(recording.n_samples * rate_hz / recording.rate_hz)


def frame_groups(
    recordings: Iterable[OpenRecording], on_progress: Progress = lambda _: None
) -> Iterator[list[Frame]]:
    """For each piece of each recording, a frame for every channel, as a DAQ would have sent them."""
    seqs = Counter[str]()
    for recording in recordings:
        yield from _frames(recording, dict.fromkeys(recording.channels, recording.rate_hz), seqs, on_progress)


def _frames(
    recording: OpenRecording, rates_hz: Mapping[str, float], seqs: Counter[str], on_progress: Progress
) -> Iterator[list[Frame]]:
    """Frames of the channels in `rates_hz`, each at its rate there."""
    pieces = {name: _pieces(recording, name, rate_hz, np.float32) for name, rate_hz in rates_hz.items()}
    n_samples, n_sent = recording.n_samples, Counter[str]()
    for start in range(0, n_samples, _PIECE_SAMPLES):
        end = min(start + _PIECE_SAMPLES, n_samples)
        rpm, conditions, frames = recording.rpm(start, end), recording.conditions_in(start, end) or None, []
        profile = recording.rpm_profile(start, end)
        speeds = None if profile is None else profile.tolist()
        for name, rate_hz in rates_hz.items():
            samples, time = (
                np.asarray(next(pieces[name]), np.float32),
                recording.time + n_sent[name] / rate_hz,
            )
            n_sent[name] += len(samples)
            remaining = 0 if end == n_samples else max(_length_at(recording, rate_hz) - n_sent[name], 1)
            frames.append(Frame(name, seqs[name], time, rate_hz, samples, rpm, remaining, conditions, speeds))
        yield frames
        seqs.update(rates_hz.keys())
        on_progress(recording.share * (end - start) / n_samples)


class BlockSize(NamedTuple):
    """How one channel is cut into blocks. One that is not `wanted` is checked, but not read."""

    rate_hz: float
    settings: CodingSettings
    wanted: bool = True


def block_groups(
    archive: Archive, size_for: Callable[[str, float], BlockSize], on_progress: Progress
) -> Iterator[tuple[OpenRecording, list[tuple[str, Block]]]]:
    """The blocks that each piece of each recording completes, which may be none, cut as in a live stream.

    `size_for` is asked once for each channel, with the rate of its first recording.
    """
    seqs, sizes, blockers = Counter[str](), dict[str, BlockSize](), dict[str, Blocker]()
    has_speed = is_gated = False
    for recording in archive:
        for name in recording.channels:
            if name not in sizes:
                sizes[name] = size = size_for(name, recording.rate_hz)
                blockers[name] = Blocker(size.settings, size.rate_hz)
                is_gated |= "min_rpm" in size.settings.model_fields_set
        if not all(_gives_blocks(archive, recording, sizes[name]) for name in recording.channels):
            continue
        has_speed |= recording.has_speed
        rates_hz = {name: sizes[name].rate_hz for name in recording.channels if sizes[name].wanted}
        for frames in _frames(recording, rates_hz, seqs, on_progress):
            blocks = [
                (frame.channel, block)
                for frame in frames
                for block in blockers[frame.channel].feed(
                    frame.samples, frame.time, frame.rpm, frame.remaining, frame.conditions, frame.rpm_profile
                )
            ]
            yield recording, blocks
    if is_gated and not has_speed:
        archive.remarks.note("--min-rpm gated nothing, because these files carry no speed.")


def _gives_blocks(archive: Archive, recording: OpenRecording, size: BlockSize) -> bool:
    rate_hz, shortest, name = size.rate_hz, size.settings.shortest_block, recording.path.name
    n_samples = _length_at(recording, rate_hz)
    if rate_hz > _MOST_UPSAMPLING_OF_BLOCKS * recording.rate_hz:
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
    archive.refuse_recording(recording, FileError(cause, recording.place))
    return False


class Gates(BaseModel):
    min_rms: Annotated[float, "G"] = Field(0, ge=0, description="A window of lower RMS is idle.")
    min_rpm: Annotated[float, "RPM"] = Field(1, ge=0, description="A window of lower known speed is idle.")


class WindowSize(NamedTuple):
    """All of a model's windows have one length and one rate, so that features tell of the machine alone."""

    rate_hz: float
    n_samples: int

    @classmethod
    def of(cls, rate_hz: float, window_s: float | None, usual_s: float, recording_s: float) -> "WindowSize":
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
    archive: Archive, recording: OpenRecording, size: WindowSize, gates: Gates, on_progress: Progress
) -> Iterator[Window]:
    """What is left over at the end is not used. Raises `InputError`, unless the archive skips what is bad."""
    name, n_resampled = recording.path.name, _length_at(recording, size.rate_hz)
    n_windows = n_resampled // size.n_samples
    if cause := _why_no_windows(recording, size, n_windows):
        archive.refuse_recording(recording, FileError(cause, recording.place))
        return
    if not same_rate(recording.rate_hz, size.rate_hz):
        archive.remarks.note(f"was resampled from {recording.rate_hz:g} Hz to {size.rate_hz:g} Hz.", name)
    signals = {
        channel: _in_lengths(_pieces(recording, channel, size.rate_hz, np.float64), size.n_samples)
        for channel in recording.channels
    }
    for number in range(n_windows):
        start, end = (at * size.n_samples * recording.n_samples // n_resampled for at in (number, number + 1))
        rpm, channels = recording.rpm(start, end), {}
        for channel, lengths in signals.items():
            signal = next(lengths)
            if cause := _why_unusable(channel, Waveform(signal, size.rate_hz), rpm, gates):
                archive.remarks.note(f"has {cause}, which were left out.", name)
            else:
                channels[channel] = signal
        on_progress(recording.share / n_windows)
        if channels:
            start_s = start / recording.rate_hz
            yield Window(recording.path, recording.time + start_s, start_s, rpm and abs(rpm), channels)


def _in_lengths(pieces: Iterable[NDArray[np.floating]], n_samples: int) -> Iterator[Doubles]:
    """The last is padded, in case the resampler has rounded the signal's length down."""
    rest = np.empty(0)
    for piece in pieces:
        rest = np.concatenate([rest, piece])
        while len(rest) >= n_samples:
            yield rest[:n_samples]
            rest = rest[n_samples:]
    yield np.pad(rest, (0, n_samples - len(rest)), "edge")


def _why_no_windows(recording: OpenRecording, size: WindowSize, n_windows: int) -> str:
    if recording.rate_hz * _MOST_UPSAMPLING_OF_WINDOWS < size.rate_hz:
        return f"has {recording.rate_hz:g} Hz, so it lacks the top of the model's {size.rate_hz:g} Hz."
    if not (n_windows or recording.is_fragment):
        return (
            f"lasts {recording.duration_s:.3g} s, and a window is {size.n_samples / size.rate_hz:.3g} s. "
            "Fit with a shorter --window, or pass --skip-bad."
        )
    return ""


def _why_unusable(channel: str, waveform: Waveform, rpm: float | None, gates: Gates) -> str:
    if not waveform.is_in_range:
        return "windows with missing samples"
    if waveform.is_constant:
        return f"windows in which {channel} is constant"
    is_idle = waveform.rms_g < gates.min_rms or (rpm is not None and abs(rpm) < gates.min_rpm)
    return "idle windows" if is_idle else ""
