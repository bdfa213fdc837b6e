"""Combs that part a signal at the harmonics of its shafts and gear meshes."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from edgecm.diagnosis.spectrum import Spectrum

_TONE = 2.5  # times the floor; noise exceeds it in one bin of 75
_WANDER = 0.001


def teeth_of_comb(spectrum: Spectrum, fundamentals_hz: Iterable[float]) -> NDArray[np.bool_]:
    """The bins at the harmonics. Teeth widen with frequency, up to a third of the gap between them."""
    frequencies_hz, teeth = spectrum.frequencies_hz, np.zeros(len(spectrum.bins), bool)
    for fundamental_hz in fundamentals_hz:
        nearest_hz = np.maximum(np.round(frequencies_hz / fundamental_hz), 1) * fundamental_hz
        reach_hz = np.minimum(2 * spectrum.bin_hz + _WANDER * nearest_hz, fundamental_hz / 6)
        teeth |= abs(frequencies_hz - nearest_hz) <= reach_hz
    return teeth


def without_harmonics(spectrum: Spectrum, fundamentals_hz: Iterable[float]) -> Spectrum:
    """Only teeth that hold a tone are cut out, so the noise and the impacts between lose next to nothing."""
    is_tone = abs(spectrum.bins) > _TONE * spectrum.floor
    return spectrum.times(~(teeth_of_comb(spectrum, fundamentals_hz) & is_tone))
