"""Where in the spectrum a dictionary has moved from its baseline."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from edgecm.sparse.dictionary import Dictionary

N_BANDS = 64


def change_by_band(dictionary: Dictionary, baseline: Dictionary) -> NDArray[np.float64]:
    """The squared change of the atoms' spectra, in `N_BANDS` equal bands up to half the rate."""
    n_bins = N_BANDS * -(-max(dictionary.longest, baseline.longest) // N_BANDS)
    change = ((dictionary.spectra(2 * n_bins) - baseline.spectra(2 * n_bins)) ** 2).sum(axis=0)
    return np.convolve(change[:n_bins].reshape(N_BANDS, -1).mean(axis=1), [0.25, 0.5, 0.25], "same")


def most_changed_hz(
    change: NDArray[np.float64], usual: Sequence[float], rate_hz: float
) -> tuple[float, float]:
    """The band in which `change` is furthest beyond the `usual`, out to half its peak.

    Atoms on a gear mesh move with every change of wind, and would otherwise hide a new band.
    """
    healthy = np.array(usual) if any(usual) else np.ones(N_BANDS)
    excess = change / (healthy + healthy.mean() / 10)  # an empty band is all rounding
    excess -= np.median(excess)
    peak = int(excess.argmax())
    outside = np.concatenate([[-1], np.flatnonzero(excess < excess[peak] / 2), [N_BANDS]])
    band_hz = rate_hz / 2 / N_BANDS
    return (outside[outside < peak].max() + 1) * band_hz, outside[outside > peak].min() * band_hz
