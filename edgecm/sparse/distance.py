"""The distance between two dictionaries."""

import math

import numpy as np

from edgecm.sparse.correlation import correlate, end_to_end
from edgecm.sparse.dictionary import Dictionary
from edgecm.sparse.jit import kernel
from edgecm.sparse.vectors import LANES, Doubles, Floats, Indices, aligned, lanes, larger, round_up, store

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
    gap, n_columns = other.longest - 1, round_up(len(other), LANES)
    laid = end_to_end(dictionary, gap)
    rough = aligned((len(laid) - gap) * n_columns).reshape(len(dictionary), -1, n_columns)
    correlate(laid, other, rough.reshape(-1, n_columns))
    peaks, matches = (
        np.zeros((len(dictionary), n_columns), np.float32),
        np.zeros(len(dictionary) + len(other)),
    )
    _match(rough, peaks, dictionary._rows, other._rows, other._lengths, gap, matches)
    angles = [0 if cosine > _SAME else math.acos(cosine) for cosine in matches.tolist()]
    n_own = len(dictionary)
    return math.degrees(sum(angles[:n_own]) / n_own + sum(angles[n_own:]) / len(other)) / 2


@kernel
def _match(
    rough: Floats, peaks: Floats, rows: Doubles, others: Doubles, lengths: Indices, gap: int, matches: Doubles
) -> None:
    """Find each atom's largest cosine: first those of `rows`, and then those of `others`.

    `rough[i, gap + shift, j]` is the cosine with `others[j]` starting `shift` samples after `rows[i]`.
    """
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
