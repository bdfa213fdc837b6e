"""Comb filters, which separate the harmonics of shafts and gear meshes from the rest of a signal."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from edgecm.dsp.spectrum import Spectrum

_TONE = 2.5  # times the noise floor; noise exceeds it in one bin of 75
_SPEED_VARIATION = 0.001


def harmonic_bins(spectrum: Spectrum, fundamentals_hz: Iterable[float]) -> NDArray[np.bool_]:
    """The bins at the harmonics. A harmonic widens with frequency, up to a third of the gap to the next."""
    frequencies_hz, is_harmonic = spectrum.frequencies_hz, np.zeros(len(spectrum.bins), bool)
    for fundamental_hz in fundamentals_hz:
        nearest_hz = np.maximum(np.round(frequencies_hz / fundamental_hz), 1) * fundamental_hz
        reach_hz = np.minimum(2 * spectrum.bin_hz + _SPEED_VARIATION * nearest_hz, fundamental_hz / 6)
        is_harmonic |= abs(frequencies_hz - nearest_hz) <= reach_hz
    return is_harmonic


def without_harmonics(spectrum: Spectrum, fundamentals_hz: Iterable[float]) -> Spectrum:
    """Only harmonics that hold a tone are removed, so the noise and the impacts lose next to nothing."""
    is_tone = abs(spectrum.bins) > _TONE * spectrum.floor
    return spectrum.times(~(harmonic_bins(spectrum, fundamentals_hz) & is_tone))
