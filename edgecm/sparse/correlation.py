"""The correlation of a signal with every atom at every offset, by overlap-save FFT.

Each lane of a vector runs a transform of its own: eight pieces of the signal on the way in, and eight atoms
on the way out. That needs no shuffles, and leaves the result as `[offset, atom]`, as the pursuit reads it.
A piece is two real segments, as the real and the imaginary part. NumPy's FFT is slower than the direct sum.
"""

import functools
from typing import Any

import numpy as np

from edgecm.sparse.dictionary import Dictionary
from edgecm.sparse.jit import inline, kernel
from edgecm.sparse.vectors import LANES, Floats, Indices, aligned, lanes, round_up, store

_POINT = 2 * LANES  # the real parts of one point of eight transforms, and then the imaginary parts
_FEWEST_POINTS = 512  # the most that fit a first-level cache of 32 KiB


class AtomSpectra:
    """A dictionary's transform, long enough to meet atoms of `other_longest` samples at any shift."""

    def __init__(self, dictionary: Dictionary, other_longest: int = 0) -> None:
        longest = max(dictionary.longest, other_longest)
        n_points = max(1 << (2 * longest - 1).bit_length(), _FEWEST_POINTS)
        self.n_columns = round_up(len(dictionary), LANES)
        """A result has a column for each atom, rounded up to whole lanes."""
        self._dictionary, self._plan = dictionary, _plan(n_points)
        work = aligned((2 + self.n_columns // LANES) * n_points * _POINT).reshape(-1, n_points * _POINT)
        self._work, self._spectra = work[:2], work[2:]
        _transform_atoms(dictionary._single, dictionary.longest, self._spectra, *self._plan)

    def correlate(self, signal: Floats, out: Floats) -> None:
        """Set `out[offset, atom]` for every offset, with zeros taken to follow the signal."""
        _correlate(signal, self._spectra, self._dictionary.longest, out, self._work, *self._plan)

    def cross_correlate(self, others: "AtomSpectra", out: Floats) -> None:
        """Set `out[i, -1 - k, j]` to the product of atom `i` and the other's atom `j`.

        That starts `longest - 1 - k` samples later, so the last row is the last shift with any overlap.
        """
        longest = self._dictionary.longest, others._dictionary.longest
        _cross_correlate(self._spectra, others._spectra, *longest, out, self._work[0], *self._plan)


@functools.lru_cache(maxsize=16)
def _plan(n_points: int) -> tuple[Floats, Indices]:
    """The roots of unity as `[k, real or imaginary]`, and the points in the order of their reversed bits."""
    angles, order = -2 * np.pi * np.arange(n_points) / n_points, np.zeros(1, np.int64)
    while len(order) < n_points:
        order = np.concatenate([2 * order, 2 * order + 1])
    return np.stack([np.cos(angles), np.sin(angles)], axis=1).astype(np.float32), order


@kernel
def _transform_atoms(atoms: Floats, longest: int, spectra: Floats, roots: Floats, order: Indices) -> None:
    for group in range(len(spectra)):
        _clear(spectra[group])
        for lane in range(min(LANES, len(atoms) - group * LANES)):
            for k in range(longest):
                spectra[group, order[k] * _POINT + lane] = atoms[group * LANES + lane, k] / len(order)
        _transform(spectra[group], roots)


@kernel
def _cross_correlate(
    spectra: Floats,
    others: Floats,
    longest: int,
    other_longest: int,
    out: Floats,
    product: Floats,
    roots: Floats,
    order: Indices,
) -> None:
    (n_atoms, n_shifts, n_columns), n_points = out.shape, len(order)
    for first in range(0, n_atoms, 2):
        own, lane = spectra[first // LANES], first % LANES
        for group in range(len(others)):
            # Two atoms are the real and the imaginary part of one piece. Backwards, each is its conjugate.
            for k in range(n_points):
                at = k * _POINT + lane
                real = own[np.uint64(at)] + own[np.uint64(at + LANES + 1)]
                imaginary = own[np.uint64(at + 1)] - own[np.uint64(at + LANES)]
                _put(product, order[np.uint64(k)], _times(real, imaginary, _point(others[group], k)))
            _transform(product, roots)
            for part in range(min(2, n_atoms - first)):
                for row in range(n_shifts):
                    shift = row + longest - n_shifts
                    scale = np.float32(n_points if shift > -other_longest else 0)
                    value = lanes(product, (shift & (n_points - 1)) * _POINT + part * LANES)
                    store(out, ((first + part) * n_shifts + row) * n_columns + group * LANES, scale * value)


@kernel
def _correlate(
    signal: Floats, spectra: Floats, longest: int, out: Floats, work: Floats, roots: Floats, order: Indices
) -> None:
    (n_offsets, n_columns), n_points = out.shape, len(order)
    pieces, product = work[0], work[1]
    hop = n_points - longest + 1
    for first in range(0, n_offsets, _POINT * hop):
        # The signal goes in backwards, so that the forward transform also serves as the inverse.
        _clear(pieces)
        for segment in range(_POINT):
            start, place = first + segment * hop, segment // 2 + segment % 2 * LANES
            for k in range(min(n_points, len(signal) - start)):
                at = order[np.uint64(-k & (n_points - 1))] * _POINT + place
                pieces[np.uint64(at)] = signal[np.uint64(start + k)]
        _transform(pieces, roots)

        for start in range(first, min(first + _POINT * hop, n_offsets), 2 * hop):
            lane = (start - first) // (2 * hop)
            for group in range(len(spectra)):
                spectrum = spectra[group]
                for k in range(n_points):
                    at = np.uint64(k * _POINT + lane)
                    value = _times(pieces[at], pieces[at + np.uint64(LANES)], _point(spectrum, k))
                    _put(product, order[np.uint64(k)], value)
                _transform(product, roots)
                for part in range(2):
                    for k in range(min(hop, n_offsets - start - part * hop)):
                        to = (start + part * hop + k) * n_columns + group * LANES
                        store(out, to, lanes(product, k * _POINT + part * LANES))


@kernel
def _transform(points: Floats, roots: Floats) -> None:
    """A radix-4 FFT in place, from bit-reversed order to natural order."""
    n_points, span = len(roots), 1
    if n_points & 0xAAAAAAAA:  # an odd power of two
        for k in range(0, n_points, 2):
            (a, ai), (b, bi) = _point(points, k), _point(points, k + 1)
            _put(points, k, (a + b, ai + bi))
            _put(points, k + 1, (a - b, ai - bi))
        span = 2
    while span < n_points:
        step = n_points // (4 * span)
        for j in range(span):
            one, two, three = np.uint64(j * step), np.uint64(2 * j * step), np.uint64(3 * j * step)
            w1, w1i, w2, w2i = roots[one, 0], roots[one, 1], roots[two, 0], roots[two, 1]
            w3, w3i = roots[three, 0], roots[three, 1]
            for block in range(step):
                k = j + 4 * span * block
                a, ai = _point(points, k)
                b, bi = _times(w2, w2i, _point(points, k + span))
                c, ci = _times(w1, w1i, _point(points, k + 2 * span))
                d, di = _times(w3, w3i, _point(points, k + 3 * span))
                a, ai, b, bi = a + b, ai + bi, a - b, ai - bi
                c, ci, d, di = c + d, ci + di, c - d, ci - di
                _put(points, k, (a + c, ai + ci))
                _put(points, k + span, (b + di, bi - d))
                _put(points, k + 2 * span, (a - c, ai - ci))
                _put(points, k + 3 * span, (b - di, bi + d))
        span *= 4


@kernel
def _clear(values: Floats) -> None:
    for k in range(len(values)):
        values[k] = 0


@inline
def _point(points: Floats, k: int) -> Any:
    return lanes(points, k * _POINT), lanes(points, k * _POINT + LANES)


@inline
def _put(points: Floats, k: int, value: Any) -> None:
    store(points, k * _POINT, value[0])
    store(points, k * _POINT + LANES, value[1])


@inline
def _times(real: np.float32, imaginary: np.float32, value: Any) -> Any:
    return real * value[0] - imaginary * value[1], real * value[1] + imaginary * value[0]
