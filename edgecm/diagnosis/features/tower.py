"""Five features of a signal that is rid of its trend and its spikes (Castellani and others, 2020)."""

import numpy as np
from scipy import ndimage

from edgecm.common.units import Doubles
from edgecm.diagnosis.features import Features
from edgecm.dsp.statistics import kurtosis, peak, ratio, rms, skewness

_HALF_POWER = 0.443  # of a moving average, in cycles over its length
_REACH, _DEVIATIONS = 22, 3 * 1.4826


def tower_features(signal: Doubles, rate_hz: float, trend_hz: float) -> Features:
    clean = hampel(detrended(signal, max(round(_HALF_POWER * rate_hz / trend_hz), 2)))
    clean -= clean.mean()
    return {
        "rms": rms(clean),
        "skewness": skewness(clean),
        "kurtosis": kurtosis(clean),
        "crest": ratio(peak(clean), rms(clean)),
        "peak": peak(clean),
    }


def detrended(signal: Doubles, length: int) -> Doubles:
    """Each sample less the mean of the last `length`. Those with fewer before them are left out."""
    length = min(length, len(signal) // 2)
    sums = np.cumsum(np.append(0, signal - signal.mean()))
    return np.asarray((signal - signal.mean())[length - 1 :] - (sums[length:] - sums[:-length]) / length)


def hampel(signal: Doubles, reach: int = _REACH) -> Doubles:
    """A sample more than three robust deviations from the median around it becomes that median.

    This removes a bearing's impacts too, so no other method uses it.
    """
    medians = ndimage.median_filter(signal, 2 * reach + 1, mode="reflect")
    padded, bound = np.pad(signal, reach, "symmetric"), abs(signal - medians) / _DEVIATIONS
    # The median deviation is under the bound if most deviations are, and counting needs no sorting.
    n_under = np.zeros(len(signal), np.int16)
    for start in range(2 * reach + 1):
        n_under += abs(padded[start : start + len(signal)] - medians) < bound
    return np.where(n_under > reach, medians, signal)
