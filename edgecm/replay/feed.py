"""Recordings become frames, as if a DAQ had sent them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
import soxr
from numpy.typing import NDArray

from edgecm.archive.recording import OpenRecording
from edgecm.common.units import same_rate
from edgecm.wire.frames import Frame

_PIECE_SAMPLES = 16384

Progress = Callable[[float], object]
"""Is told how many files, in fractions, have been added."""


def frame_groups(
    recordings: Iterable[OpenRecording], on_progress: Progress = lambda _: None
) -> Iterator[list[Frame]]:
    """For each stretch of each recording, a frame for every channel."""
    feed = Feed(on_progress)
    for recording in recordings:
        yield from feed.groups(recording, dict.fromkeys(recording.channels, recording.rate_hz))


class Feed:
    def __init__(self, on_progress: Progress) -> None:
        self._on_progress = on_progress
        self._seqs: Counter[str] = Counter()

    def groups(self, recording: OpenRecording, rates_hz: Mapping[str, float]) -> Iterator[list[Frame]]:
        """Frames of the channels in `rates_hz`, each resampled to its rate there."""
        cursors = {name: _Cursor(recording, name, rate_hz) for name, rate_hz in rates_hz.items()}
        n_samples = recording.n_samples
        for start in range(0, n_samples, _PIECE_SAMPLES):
            end = min(start + _PIECE_SAMPLES, n_samples)
            rpm = recording.rpm(start, end)
            yield [cursor.frame(self._seqs[name], start, end, rpm) for name, cursor in cursors.items()]
            self._seqs.update(cursors.keys())
            self._on_progress(recording.share * (end - start) / n_samples)


class _Cursor:
    """Walks through one channel of one recording."""

    def __init__(self, recording: OpenRecording, channel: str, rate_hz: float) -> None:
        self._recording, self._channel, self._rate_hz = recording, channel, rate_hz
        self._n_total, self._n_done = recording.n_samples, 0
        self._resampler = None
        if not same_rate(rate_hz, recording.rate_hz):
            self._n_total = round(recording.n_samples * rate_hz / recording.rate_hz)
            self._resampler = soxr.ResampleStream(recording.rate_hz, rate_hz, 1, "float64", "VHQ")
        self._offset: float | None = None

    def frame(self, seq: int, start: int, end: int, rpm: float | None) -> Frame:
        is_last = end == self._recording.n_samples
        with np.errstate(over="ignore", invalid="ignore"):  # the monitor reports what is not finite
            samples = np.ascontiguousarray(self._recording.channels[self._channel][start:end], np.float32)
            samples = self._resampled(samples, is_last)
        time = self._recording.time + self._n_done / self._rate_hz
        self._n_done += len(samples)
        remaining = 0 if is_last else max(self._n_total - self._n_done, 1)
        return Frame(self._channel, seq, time, self._rate_hz, samples, rpm, remaining)

    def _resampled(self, samples: NDArray[np.float32], is_last: bool) -> NDArray[np.float32]:
        if self._resampler is None:
            return samples
        if self._offset is None:
            # The filter takes all outside the recording as zero, and would ring at the edges of an offset.
            self._offset = float(np.nan_to_num(np.median(samples), posinf=0, neginf=0))
        # In float32, the filter's rounding would make a dead sensor's flat line look like faint vibration.
        resampled = self._resampler.resample_chunk(samples.astype(np.float64) - self._offset, last=is_last)
        return np.asarray(resampled + self._offset, np.float32)
