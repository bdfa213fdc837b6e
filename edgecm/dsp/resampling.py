"""Changing the sample rate of a signal that comes in pieces."""

import numpy as np
import soxr
from numpy.typing import NDArray

from edgecm.common.units import Doubles
from edgecm.dsp.waveform import LARGEST_G


class Resampler:
    """The pieces that come out add up to the signal's length at the new rate, but lag those that go in.

    A sample that is missing or out of range stays one sample, where the filter would spread it to thousands.
    """

    def __init__(self, from_hz: float, to_hz: float) -> None:
        # In float32, the filter's rounding would make a dead sensor's flat line look like faint vibration.
        self._stream = soxr.ResampleStream(from_hz, to_hz, 1, "float64", "VHQ")
        self._ratio, self._n_in, self._n_out = to_hz / from_hz, 0, 0
        self._offset: float | None = None
        self._bad_places, self._bad_values = np.empty(0, np.intp), np.empty(0)

    def resample(self, piece: NDArray[np.floating], *, is_last: bool) -> Doubles:
        samples = piece.astype(np.float64)
        is_good = abs(samples) <= LARGEST_G
        if self._offset is None and is_good.any():
            # The filter takes all outside the signal as zero, and would ring at the edges of an offset.
            self._offset = float(np.median(piece[is_good]))
        offset, bad = self._offset or 0, np.flatnonzero(~is_good)
        places = np.append(self._bad_places, ((self._n_in + bad) * self._ratio).astype(np.intp))
        values = np.append(self._bad_values, samples[bad])

        resampled = self._stream.resample_chunk(np.where(is_good, samples - offset, 0), last=is_last) + offset
        is_due = (places < self._n_out + len(resampled)) | (is_last and len(resampled) > 0)
        resampled[np.clip(places[is_due] - self._n_out, 0, len(resampled) - 1)] = values[is_due]
        self._bad_places, self._bad_values = places[~is_due], values[~is_due]
        self._n_in, self._n_out = self._n_in + len(piece), self._n_out + len(resampled)
        return np.asarray(resampled)
