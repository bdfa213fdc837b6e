"""Recordings become frames, as if a DAQ had sent them."""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
import soxr
from numpy.typing import NDArray

from edgecm.archive.listing import Archive
from edgecm.archive.recording import Recording
from edgecm.wire.frames import Frame

_PIECE_SAMPLES = 16384


def frame_groups(
    archive: Archive,
    rate_for: Callable[[str, Recording], float] = lambda _, recording: recording.rate_hz,
    on_progress: Callable[[float], object] = lambda _: None,
) -> Iterator[list[Frame]]:
    """For each stretch of each recording, a frame for every channel, resampled to `rate_for` it.

    `on_progress` is told how many files, in fractions, each group has added.
    """
    seqs: Counter[str] = Counter()
    for recording in archive:
        cursors = {name: _Cursor(recording, name, rate_for(name, recording)) for name in recording.channels}
        for start in range(0, recording.n_samples, _PIECE_SAMPLES):
            end = min(start + _PIECE_SAMPLES, recording.n_samples)
            yield [cursor.frame(seqs[name], start, end) for name, cursor in cursors.items()]
            seqs.update(cursors.keys())
            on_progress((end - start) / recording.n_samples)


class _Cursor:
    """Walks through one channel of one recording."""

    def __init__(self, recording: Recording, channel: str, rate_hz: float) -> None:
        self._recording, self._channel, self._rate_hz = recording, channel, rate_hz
        self._n_total = round(recording.n_samples * rate_hz / recording.rate_hz)
        self._n_done = 0
        self._resampler = (
            soxr.ResampleStream(recording.rate_hz, rate_hz, 1, "float64", "VHQ")
            if rate_hz != recording.rate_hz
            else None
        )
        self._offset: float | None = None

    def frame(self, seq: int, start: int, end: int) -> Frame:
        is_last = end == self._recording.n_samples
        with np.errstate(over="ignore", invalid="ignore"):  # the monitor reports what is not finite
            samples = np.ascontiguousarray(self._recording.channels[self._channel][start:end], np.float32)
            samples = self._resampled(samples, is_last)
        time = self._recording.time + self._n_done / self._rate_hz
        self._n_done += len(samples)
        remaining = 0 if is_last else max(self._n_total - self._n_done, 1)
        return Frame(self._channel, seq, time, self._rate_hz, samples, remaining=remaining)

    def _resampled(self, samples: NDArray[np.float32], is_last: bool) -> NDArray[np.float32]:
        if self._resampler is None:
            return samples
        if self._offset is None:
            # The filter takes all outside the recording as zero, and would ring at the edges of an offset.
            self._offset = float(np.nan_to_num(np.median(samples), posinf=0, neginf=0))
        # In float32, the filter's rounding would make a dead sensor's flat line look like faint vibration.
        resampled = self._resampler.resample_chunk(samples.astype(np.float64) - self._offset, last=is_last)
        return np.asarray(resampled + self._offset, np.float32)
