"""The kurtogram (Antoni, 2007), which finds the band to demodulate. Ideal filters replace his filter bank."""

from typing import NamedTuple

import numpy as np

from edgecm.common.units import Doubles
from edgecm.dsp.spectrum import Spectrum, clip_spikes, fast_length

# Each level's bands are so many times narrower than the whole, and overlap by half.
_DIVISIONS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_FEWEST_BINS = 64


class DemodulationBand(NamedTuple):
    low_hz: float
    high_hz: float
    kurtosis: float
    """Spectral kurtosis: 0 for Gaussian noise, -1 for a tone."""


class KurtogramLevel(NamedTuple):
    width_hz: float
    kurtoses: Doubles

    @property
    def best(self) -> DemodulationBand:
        place = int(self.kurtoses.argmax())
        low_hz = place * self.width_hz / 2
        return DemodulationBand(low_hz, low_hz + self.width_hz, float(self.kurtoses[place]))


def kurtogram(spectrum: Spectrum, narrowest_hz: float = 0) -> list[KurtogramLevel]:
    """From the whole spectrum down. A band's envelope has no line above the band's width."""
    levels: list[KurtogramLevel] = []
    for division in _DIVISIONS:
        half = (len(spectrum.bins) - 1) // (2 * division)
        width_hz = 2 * half * spectrum.bin_hz
        if levels and (width_hz < narrowest_hz or 2 * half < _FEWEST_BINS):
            break
        bands = np.lib.stride_tricks.sliding_window_view(spectrum.bins[1:], 2 * half)[::half]
        power = clip_spikes(np.square(np.abs(np.fft.ifft(bands[: 2 * division - 1], fast_length(2 * half)))))
        power /= np.maximum(power.mean(axis=1, keepdims=True), 1e-300)
        levels.append(KurtogramLevel(width_hz, (power**2).mean(axis=1) - 2))
    return levels


def best_band(levels: list[KurtogramLevel]) -> DemodulationBand:
    return max((level.best for level in levels), key=lambda band: band.kurtosis)
