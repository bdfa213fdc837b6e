"""Where in the spectrum the impacts ring (Antoni, 2007), with ideal filters in place of his filter bank."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from edgecm.common.units import Doubles
from edgecm.diagnosis.spectrum import Spectrum, tamed

# Each level's bands are so many times narrower than the whole, and overlap by half.
_DIVISIONS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_FEWEST_BINS = 64


class Band(NamedTuple):
    low_hz: float
    high_hz: float
    kurtosis: float
    """Spectral kurtosis: 0 for Gaussian noise, -1 for a tone."""


class Level(NamedTuple):
    width_hz: float
    kurtoses: Doubles

    @property
    def best(self) -> Band:
        place = int(self.kurtoses.argmax())
        low_hz = place * self.width_hz / 2
        return Band(low_hz, low_hz + self.width_hz, float(self.kurtoses[place]))


def kurtogram(spectrum: Spectrum, narrowest_hz: float = 0) -> list[Level]:
    """From the whole spectrum down. A band's envelope has no line above the band's width."""
    levels: list[Level] = []
    for division in _DIVISIONS:
        half = (len(spectrum.bins) - 1) // (2 * division)
        width_hz = 2 * half * spectrum.bin_hz
        if levels and (width_hz < narrowest_hz or 2 * half < _FEWEST_BINS):
            break
        bands = np.lib.stride_tricks.sliding_window_view(spectrum.bins[1:], 2 * half)[::half]
        power = tamed(abs(fft.ifft(bands[: 2 * division - 1], fft.next_fast_len(2 * half))) ** 2)
        power /= np.maximum(power.mean(axis=1, keepdims=True), 1e-300)
        levels.append(Level(width_hz, (power**2).mean(axis=1) - 2))
    return levels


def best_band(levels: list[Level]) -> Band:
    return max((level.best for level in levels), key=lambda band: band.kurtosis)
