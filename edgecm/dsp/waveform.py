"""A time waveform of acceleration, and the overall and band levels that are read from it."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from edgecm.common.units import Doubles
from edgecm.dsp.spectrum import hann
from edgecm.dsp.statistics import Moments

LARGEST_G = 1e12
"""Above the counts of any converter, so only bytes that were read as the wrong type get there."""

MM_S2_IN_A_G = 9806.65

_HANN_MEAN_SQUARE = 3 / 8
# Variation below either of these is rounding, in float32 or in resampling.
_FLAT_G, _FLAT_SHARE_OF_OFFSET = 1e-7, 2e-7


class Waveform:
    """Samples in g. Each level is about their mean, and what several levels share is computed once.

    Ask for a level only if the waveform `is_in_range`.
    """

    def __init__(self, samples: NDArray[np.floating], rate_hz: float) -> None:
        self.samples, self.rate_hz = samples, rate_hz
        self.lowest, self.highest = float(samples.min()), float(samples.max())

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.lowest) and math.isfinite(self.highest)

    @property
    def is_in_range(self) -> bool:
        return self.lowest >= -LARGEST_G and self.highest <= LARGEST_G

    @property
    def is_constant(self) -> bool:
        return self.rms_g <= max(_FLAT_G, _FLAT_SHARE_OF_OFFSET * abs(self.moments.mean))

    @cached_property
    def moments(self) -> Moments:
        return Moments(self.samples)

    @property
    def rms_g(self) -> float:
        return math.sqrt(self.moments.variance)

    @property
    def peak_g(self) -> float:
        return max(self.highest - self.moments.mean, self.moments.mean - self.lowest)

    @property
    def crest_factor(self) -> float:
        return self.peak_g / self.rms_g

    @cached_property
    def power_spectrum(self) -> Doubles:
        """One-sided, in g² for each line, under a Hann window. A steady signal's sums to its variance."""
        n_samples = len(self.samples)
        lines = np.fft.rfft(self.moments.centred * hann(n_samples))
        power = (lines.real**2 + lines.imag**2) * (2 / (_HANN_MEAN_SQUARE * n_samples**2))
        power[[0, -1] if n_samples % 2 == 0 else 0] /= 2  # these lines have no mirror image
        return np.asarray(power)

    def band_rms_g(self, low_hz: float, high_hz: float) -> float:
        """The RMS acceleration between two frequencies."""
        return math.sqrt(self._lines(low_hz, high_hz)[1].sum())

    def band_velocity_mm_s(self, low_hz: float, high_hz: float) -> float:
        """The RMS velocity between two frequencies, by integration in the frequency domain."""
        frequencies_hz, power = self._lines(low_hz, high_hz)
        moving = frequencies_hz > 0
        return MM_S2_IN_A_G / (2 * math.pi) * math.sqrt((power[moving] / frequencies_hz[moving] ** 2).sum())

    def _lines(self, low_hz: float, high_hz: float) -> tuple[Doubles, Doubles]:
        """The lines' frequencies and powers. A line on an edge counts by its share, so that bands add up."""
        line_hz = self.rate_hz / len(self.samples)
        low = low_hz / line_hz if low_hz > 0 else -0.5
        high = high_hz / line_hz if high_hz < self.rate_hz / 2 else len(self.power_spectrum) - 0.5
        numbers = np.arange(math.floor(low + 0.5), min(math.ceil(high + 0.5), len(self.power_spectrum)))
        shares = np.minimum(numbers + 0.5, high) - np.maximum(numbers - 0.5, low)
        return np.asarray(numbers * line_hz, np.float64), self.power_spectrum[numbers] * shares
