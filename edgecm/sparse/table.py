"""The correlation of a residual with every atom at every offset, under a tree of maxima.

The correlations are stored as `[offset, atom]`, so that all that one event changes is one run of memory.
Each tile of them has a key: a float64 whose upper half is the tile's largest magnitude as a float32, and
whose lower half is the tile's number, inverted. Keys compare as their magnitudes do, and the earlier tile
wins a tie. A key on a higher level is the highest of a tile of those below, so the top names the best tile.
"""

from typing import Any, NamedTuple

import numpy as np

from edgecm.sparse.correlation import AtomSpectra
from edgecm.sparse.dictionary import Dictionary
from edgecm.sparse.jit import inline, kernel
from edgecm.sparse.vectors import (
    LANES,
    TILE,
    Doubles,
    Floats,
    Indices,
    aligned,
    find,
    highest,
    peak,
    round_up,
    store,
    tile,
)

_OVERHANG = TILE // LANES  # the most offsets that a tile spans
_ROUNDING = 2.0**-22  # of the largest correlation
_LOWER_HALF = 2**32 - 1


class Table(NamedTuple):
    """What a pursuit works on. Kernels change `correlations` and `keys` in place."""

    correlations: Floats
    keys: Doubles  # all levels, lowest first; the last is a single tile
    halves: Floats  # the same memory: on a little-endian processor, magnitudes are at the odd places
    levels: Indices  # where each level starts in `keys`
    n_columns: int  # the number of atoms, rounded up to whole lanes
    lengths: Indices  # (n_atoms,)
    longest: int
    gram: Floats  # [centres[i] + shift * n_columns + j]: atom i times atom j starting `shift` samples later
    centres: Indices  # (n_atoms,)
    fits: Floats  # for the last correlations: 1 where the atom lies inside the signal, else 0
    rounding: Floats  # (1,): a correlation up to this is only the error of float32


def tabulate(signal: Floats, dictionary: Dictionary) -> Table:
    """Build the table for a finite signal at least as long as the longest atom."""
    spectra, longest = AtomSpectra(dictionary), dictionary.longest
    n_columns, gap = spectra.n_columns, longest + _OVERHANG
    n_offsets = round_up(len(signal), _OVERHANG)
    correlations = aligned(n_offsets * n_columns)
    spectra.correlate(signal, correlations.reshape(-1, n_columns))

    # Each atom's rows start with zeros, which the last tile of the atom before it reads too.
    per_atom = (gap + longest) * n_columns
    gram = aligned(len(dictionary) * per_atom + _OVERHANG * n_columns)
    spectra.cross_correlate(
        spectra, gram[: len(dictionary) * per_atom].reshape(len(dictionary), -1, n_columns)
    )
    gram[len(dictionary) * per_atom :] = 0
    centres = np.arange(gap * n_columns, len(dictionary) * per_atom, per_atom)

    levels, size = [0], round_up(len(correlations) // TILE, TILE)
    while size > TILE:
        levels.append(levels[-1] + size)
        size = round_up(size // TILE, TILE)
    halves = aligned(2 * (levels[-1] + size))
    fits = np.zeros(min(round_up(gap, _OVERHANG), n_offsets) * n_columns, np.float32)
    table = Table(
        correlations,
        halves.view(np.float64),
        halves,
        np.array(levels),
        n_columns,
        dictionary._lengths,
        longest,
        gram,
        centres,
        fits,
        np.empty(1, np.float32),
    )
    _fill_keys(table, len(signal))
    return table


@kernel
def _fill_keys(table: Table, n_samples: int) -> None:
    end, n_columns = len(table.correlations), table.n_columns
    first_offset = (end - len(table.fits)) // n_columns
    for atom, length in enumerate(table.lengths):
        for row in range(n_samples - length + 1 - first_offset):
            table.fits[row * n_columns + atom] = 1
    for node in range(len(table.keys)):
        table.keys[node] = np.int64(_LOWER_HALF - node if node < end // TILE else 0).view(np.float64)
    for at in range(0, end, TILE):
        _settle(table, at, tile(table.correlations, at))
    _raise_keys(table, 0, end)
    table.rounding[0] = _ROUNDING * _top(table)[1]


@inline
def _settle(table: Table, at: int, values: Any) -> None:
    """Store a tile of correlations, and its largest magnitude."""
    fits_from = len(table.correlations) - len(table.fits)
    if at >= fits_from:
        values = tile(table.fits, at - fits_from) * values
    store(table.correlations, at, values)
    table.halves[np.uint64(2 * (at // TILE) + 1)] = peak(values)


@inline
def _raise_keys(table: Table, start: int, end: int) -> None:
    """Bring the upper levels up to date after the correlations from `start` to `end` were settled."""
    keys, levels, first, last = table.keys, table.levels, start // TILE, (end - 1) // TILE
    for level in range(1, len(levels)):
        first, last = first // TILE, last // TILE
        for node in range(first, last + 1):
            keys[np.uint64(levels[level] + node)] = highest(keys, levels[level - 1] + node * TILE)


@inline
def _top(table: Table) -> tuple[Any, np.float32]:
    """Where the best tile starts, and its largest magnitude."""
    key = np.float64(highest(table.keys, table.levels[-1])).view(np.int64)
    return (~key & _LOWER_HALF) * TILE, np.int32(key >> 32).view(np.float32)


@inline
def _reach(table: Table, first_offset: int, end_offset: int) -> tuple[int, int]:
    """The correlations that a change of these samples touches, from the start of a tile."""
    return max(
        first_offset - table.longest + 1, 0
    ) * table.n_columns // TILE * TILE, end_offset * table.n_columns


@kernel
def best(table: Table) -> tuple[int, int, np.float32]:
    """The atom, offset and correlation of largest magnitude. The correlation is 0 when nothing is left."""
    start, largest = _top(table)
    # Only NaN leads to no tile or to no place in it, and following it would leave the array.
    if largest > table.rounding[0] and start < len(table.correlations):
        place = find(tile(table.correlations, start), largest)
        if place < TILE:
            offset = int(np.int64(np.uint64(start + place) // np.uint64(table.n_columns)))
            return (
                start + place - offset * table.n_columns,
                offset,
                table.correlations[np.uint64(start + place)],
            )
    return 0, 0, np.float32(0)


@kernel
def subtract(table: Table, atom: int, offset: int, amplitude: np.float32) -> None:
    """Take one event out of every correlation that it touches."""
    start, end = _reach(table, offset, offset + table.lengths[np.uint64(atom)])
    origin = table.centres[np.uint64(atom)] - offset * table.n_columns
    for at in range(start, end, TILE):
        _settle(table, at, tile(table.correlations, at) - amplitude * tile(table.gram, origin + at))
    _raise_keys(table, start, end)


@kernel
def subtract_all(table: Table, atom: Indices, offset: Indices, amplitude: Floats) -> None:
    """As `subtract`, for events sorted by offset. Each tile is read and written once."""
    n_columns, reach = table.n_columns, table.longest * table.n_columns
    start, end = _reach(table, offset[0], offset[-1] + table.longest)
    end = min(end, len(table.correlations))
    first = last = 0
    for at in range(start, end, TILE):
        while offset[first] * n_columns + reach <= at:
            first += 1
        while last < len(offset) and offset[last] * n_columns - reach < at + TILE - n_columns:
            last += 1
        values = tile(table.correlations, at)
        for event in range(np.uint64(first), np.uint64(last)):
            origin = table.centres[np.uint64(atom[event])] - offset[event] * n_columns
            values = values - amplitude[event] * tile(table.gram, origin + at)
        _settle(table, at, values)
    _raise_keys(table, start, end)
