"""The distance between two dictionaries."""

import math
from statistics import fmean

import numpy as np

from edgecm.sparse.correlation import AtomSpectra
from edgecm.sparse.dictionary import Dictionary
from edgecm.sparse.jit import kernel
from edgecm.sparse.vectors import LANES, Doubles, Floats, Indices, aligned, lanes, larger, store

# Cosines this close to 1 are rounding error, which arccos would blow up to a millionth of a degree.
_SAME = 1 - 1e-14
# Far more than float32 can be wrong by. A match this close to the best one is worked out in float64.
_CLOSE = 2e-5


def distance(dictionary: Dictionary, other: Dictionary) -> float:
    """The distance between two dictionaries in degrees, from 0 to 90 (Skretting and Engan).

    Every atom is paired with its closest match in the other dictionary, at any shift and of either
    sign. The result is the mean angle to that match, averaged over both directions.
    """
    if dictionary is other:
        return 0.0
    rough = _rough_cosines(dictionary, other)
    peaks = np.zeros((len(dictionary), rough.shape[2]), np.float32)
    matches = np.zeros(len(dictionary) + len(other))
    _match(rough, peaks, dictionary._rows, other._rows, other._lengths, other.longest - 1, matches)
    angles = _angles_deg(matches)
    return (fmean(angles[: len(dictionary)]) + fmean(angles[len(dictionary) :])) / 2


class BaselineDistance:
    """Distances among dictionaries that have come from one baseline, with no search while they stay near it.

    Say that no atom has turned further than `a` from its baseline atom. Two that came from the same one are
    then within `2 a` of each other, and any other pair is at least the baseline's closest pair less `2 a`
    apart. So while `4 a` is below that closest pair, each atom's match is the one of the same number.
    """

    def __init__(self, baseline: Dictionary) -> None:
        rough, numbers = _rough_cosines(baseline, baseline), np.arange(len(baseline))
        rough[numbers, baseline.longest - 1, numbers] = 0
        closest = min(max(float(rough.max()), -float(rough.min())) + _CLOSE, 1)
        self._baseline, self._least_cosine = baseline, math.cos(math.acos(closest) / 4)

    def distance(self, dictionary: Dictionary, other: Dictionary) -> float:
        """The same value as `edgecm.distance`."""
        if self._is_near(dictionary) and self._is_near(other):
            return fmean(_angles_deg(np.vecdot(dictionary._rows, other._rows)))
        return distance(dictionary, other)

    def _is_near(self, dictionary: Dictionary) -> bool:
        rows, home = dictionary._rows, self._baseline._rows
        return rows is home or (
            rows.shape == home.shape and min(np.vecdot(rows, home).tolist()) > self._least_cosine
        )


def _angles_deg(cosines: Doubles) -> list[float]:
    return [0 if cosine > _SAME else math.degrees(math.acos(cosine)) for cosine in cosines.tolist()]


def _rough_cosines(dictionary: Dictionary, other: Dictionary) -> Floats:
    """`[i, other.longest - 1 + shift, j]` is for the other's atom `j`, `shift` samples after atom `i`."""
    own = AtomSpectra(dictionary, other.longest)
    others = own if other is dictionary else AtomSpectra(other, dictionary.longest)
    shape = len(dictionary), dictionary.longest + other.longest - 1, others.n_columns
    rough = aligned(math.prod(shape)).reshape(shape)
    own.cross_correlate(others, rough)
    return rough


@kernel
def _match(
    rough: Floats, peaks: Floats, rows: Doubles, others: Doubles, lengths: Indices, gap: int, matches: Doubles
) -> None:
    """Find each atom's largest cosine: first those of `rows`, and then those of `others`."""
    n_own, n_shifts, n_columns = rough.shape
    for i in range(n_own):
        for column in range(0, n_columns, LANES):
            highest = lanes(peaks[i], column)
            for shift in range(n_shifts):
                highest = larger(highest, lanes(rough[i], shift * n_columns + column))
            store(peaks[i], column, highest)

    for which in range(len(matches)):
        is_own = which < n_own
        rivals = peaks[which, : len(others)] if is_own else peaks[:, which - n_own]
        least = np.float32(0)
        for rival in range(len(rivals)):
            least = max(least, rivals[rival] - np.float32(_CLOSE))
        for rival in range(len(rivals)):
            i, j = (which, rival) if is_own else (rival, which - n_own)
            for shift in range(-gap, n_shifts - gap if rivals[rival] >= least else -gap):
                if abs(rough[i, np.uint64(gap + shift), j]) >= least:
                    cosine = 0.0
                    for k in range(max(-shift, 0), min(lengths[j], rows.shape[1] - shift)):
                        cosine += rows[i, np.uint64(shift + k)] * others[j, np.uint64(k)]
                    matches[which] = max(matches[which], abs(cosine))
