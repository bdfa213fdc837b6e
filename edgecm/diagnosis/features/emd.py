"""Empirical mode decomposition (Huang and others, 1998)."""

import numpy as np
from scipy.interpolate import splev, splrep

from edgecm.common.units import Doubles

# A rule for when to stop would sift like windows unlike numbers of times, which scatters their features.
_SIFTS = 10


def emd(signal: Doubles, n_modes: int) -> Doubles:
    """`(n_modes + 1, n_samples)`: the fastest first, and last what is left. They sum to the signal."""
    modes, rest = np.zeros((n_modes + 1, len(signal))), signal
    for mode in modes[:-1]:
        sifted = rest
        for _ in range(_SIFTS):
            upper, lower = _over_the_peaks(sifted), _over_the_peaks(-sifted)
            if upper is None or lower is None:
                break
            sifted = sifted - (upper - lower) / 2
        if sifted is rest:
            break
        mode[:] = sifted
        rest = rest - sifted
    modes[-1] = rest
    return modes


def _over_the_peaks(signal: Doubles) -> Doubles | None:
    peaks = 1 + np.flatnonzero((signal[1:-1] > signal[:-2]) & (signal[1:-1] >= signal[2:]))
    if len(peaks) < 2:
        return None
    # Mirrored at the ends, where a free spline would swing out.
    places = np.concatenate([-peaks[1::-1], peaks, 2 * (len(signal) - 1) - peaks[:-3:-1]])
    heights = signal[np.concatenate([peaks[1::-1], peaks, peaks[:-3:-1]])]
    return np.asarray(splev(np.arange(len(signal), dtype=np.float64), splrep(places, heights)))
