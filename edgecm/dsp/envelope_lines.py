"""Squared envelope spectra of a prewhitened signal, on a logarithmic axis. They need no geometry."""

import functools
import math
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Spectra = NDArray[np.float32]

STEP = 0.005
"""Each cell of the axis lies this much above the one before."""
N_CELLS, LOWEST_ORDER = 1500, 0.1
N_BANDS = 10
"""Seven quarters of the spectrum, each overlapping the next by half, and three halves."""
FEWEST_SAMPLES = 1024

_FLOOR_LINES = 64
_TONE = 2.5  # a line of the spectrum is cut down to this many times the median around it
_FEWEST_PERIODS = 8  # slower modulation cannot be told from a few random shocks
_HIGHEST = 1e6  # a signal with no noise has no floor
_LOW_EDGES = (4, 36, 100, 228)


def order_of(cell: float) -> float:
    return LOWEST_ORDER * math.exp(STEP * cell)


def line_spectra(envelopes: Spectra, n_turns: float) -> Spectra:
    """`(N_BANDS, N_CELLS)`: power over the noise floor, by order; 0 out of the signal's reach.

    `envelopes` are `squared_envelopes`, in whose time the shaft made `n_turns`. Prewhitening has removed the
    gain, the resonances and the tones, so load and temperature hardly move these.
    """
    power = _over_floor(envelopes)
    edges = np.rint(_cell_edges() * n_turns).astype(int)
    first, end = np.searchsorted(edges, [_FEWEST_PERIODS, power.shape[1]])
    spectra = np.zeros((N_BANDS, N_CELLS), np.float32)
    if end - first > 1:
        edges = edges[first:end]
        within = np.maximum.reduceat(power[:, : edges[-1] + 1], edges[:-1], axis=1)
        np.maximum(within, power.take(edges[1:], axis=1), out=spectra[:, first : end - 1])
    return spectra


def widened(spectra: Spectra, n_cells: int) -> Spectra:
    """Each cell takes the highest within `n_cells` of it."""
    highest = spectra.copy()
    for shift in range(1, n_cells + 1):
        np.maximum(highest[:, shift:], spectra[:, :-shift], out=highest[:, shift:])
        np.maximum(highest[:, :-shift], spectra[:, shift:], out=highest[:, :-shift])
    return highest


@functools.cache
def _cell_edges() -> NDArray[np.float64]:
    return LOWEST_ORDER * np.exp(STEP * (np.arange(N_CELLS + 1) - 0.5))


def _spectrum(values: NDArray[np.float32]) -> NDArray[np.complex64]:
    """At a scale that means nothing. Unless it has to scale the result, NumPy works in float64."""
    return np.asarray(np.fft.rfft(values, norm="forward"), np.complex64)


def _whitened(samples: NDArray[np.floating]) -> NDArray[np.complex64]:
    n_lines = len(samples) // (2 * _FLOOR_LINES) * _FLOOR_LINES
    lines = _spectrum(samples.astype(np.float32))[:n_lines].reshape(-1, _FLOOR_LINES)
    sizes = np.asarray(abs(lines), np.float32)
    lines *= 1 / (np.maximum(_medians(sizes), sizes * (1 / _TONE)) + 1e-30)
    return np.asarray(lines.ravel())


def squared_envelopes(samples: NDArray[np.floating]) -> Spectra:
    """`(7, n_points)`: those of the prewhitened signal's quarters, over its whole length."""
    lines = _whitened(samples)
    eighth = len(lines) // 8
    analytic = np.fft.ifft(sliding_window_view(lines, 2 * eighth)[::eighth])
    return np.asarray(analytic.real**2 + analytic.imag**2)


def in_bands(quarters: NDArray[np.complexfloating]) -> NDArray[np.complexfloating]:
    """The spectra of the quarters' envelopes, and then of the halves'."""
    return np.concatenate([quarters, quarters[0:5:2] + quarters[1:6:2] + quarters[2:7:2]])


def _over_floor(envelopes: Spectra) -> Spectra:
    """The floor is flat, but for its low end, which random shocks raise."""
    bands = in_bands(_spectrum(envelopes)[:, : envelopes.shape[1] // 2])
    power = bands.real**2 + bands.imag**2
    flat = _medians(power) + 1e-30
    edges = [edge for edge in _LOW_EDGES if edge < power.shape[1]]
    low = [_medians(power[:, start:end]) for start, end in pairwise(edges)]
    floors = np.maximum(np.concatenate([*low, flat], axis=1), flat) / math.log(2)
    return np.asarray(np.minimum(power / (floors @ _interpolation(power.shape[1], *edges)), _HIGHEST))


@functools.lru_cache(maxsize=4)
def _interpolation(n_lines: int, *edges: int) -> Spectra:
    middles = [*np.convolve(edges, [0.5, 0.5], "valid"), 2 * edges[-1]]
    return np.array([np.interp(np.arange(n_lines), middles, row) for row in np.eye(len(middles))], np.float32)


def _medians(rows: Spectra) -> Spectra:
    """Sorting is faster than `numpy.median` here."""
    middle = rows.shape[1] // 2
    return np.sort(rows, axis=1)[:, middle : middle + 1]
