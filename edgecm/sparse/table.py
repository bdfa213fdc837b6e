"""The correlation of a residual with every atom at every offset, under a tree of maxima.

The correlations are stored as `[offset, atom]`, so that all that one event changes is one run of memory. They
are the lowest level of the tree; each value on a higher level is the largest magnitude in one tile of the
level below, and the top level is a single tile.
"""

from typing import Any, NamedTuple

import numpy as np

from edgecm.sparse.correlation import correlate, end_to_end
from edgecm.sparse.dictionary import Dictionary
from edgecm.sparse.jit import inline, kernel
from edgecm.sparse.vectors import LANES, TILE, Floats, Indices, aligned, find, peak, round_up, store, tile

_OVERHANG = TILE // LANES  # the most offsets that a tile spans
_ROUNDING = 2.0**-22  # of the largest correlation


class Table(NamedTuple):
    """What a pursuit works on. Kernels change `tree` in place."""

    tree: Floats  # all levels, lowest first
    levels: Indices  # where each level starts in `tree`
    n_columns: int  # the number of atoms, rounded up to whole lanes
    lengths: Indices  # (n_atoms,)
    longest: int
    gram: Floats  # [centres[i] + shift * n_columns + j]: atom i times atom j starting `shift` samples later
    centres: Indices  # (n_atoms,)
    fits: Floats  # for the last values of the lowest level: 1 where the atom lies inside the signal, else 0
    rounding: float = 0.0  # a correlation up to this is only the error of float32


def tabulate(signal: Floats, dictionary: Dictionary) -> Table:
    """Build the table for a finite signal at least as long as the longest atom."""
    longest = dictionary.longest
    n_columns, gap = round_up(len(dictionary), LANES), longest + _OVERHANG
    n_offsets = round_up(len(signal), _OVERHANG)

    levels, size = [0], n_offsets * n_columns
    while len(levels) < 2 or size > TILE:
        levels.append(levels[-1] + size)
        size = round_up(size // TILE, TILE)
    tree = aligned(levels[-1] + size)
    tree[levels[1] :] = 0
    correlate(signal, dictionary, tree[: levels[1]].reshape(-1, n_columns))

    laid = end_to_end(dictionary, gap)
    gram = aligned(len(laid) * n_columns)
    correlate(laid, dictionary, gram.reshape(-1, n_columns))
    centres = np.arange(gap * n_columns, len(gram), (gap + longest) * n_columns)

    fits = np.zeros(min(round_up(gap, _OVERHANG), n_offsets) * n_columns, np.float32)
    table = Table(tree, np.array(levels), n_columns, dictionary._lengths, longest, gram, centres, fits)
    _fill_maxima(table, len(signal))
    return table._replace(rounding=_ROUNDING * float(tree[levels[-1] :].max()))


@kernel
def _fill_maxima(table: Table, n_samples: int) -> None:
    end, n_columns = table.levels[1], table.n_columns
    first_offset = (end - len(table.fits)) // n_columns
    for atom, length in enumerate(table.lengths):
        for row in range(n_samples - length + 1 - first_offset):
            table.fits[row * n_columns + atom] = 1
    for at in range(0, end, TILE):
        _settle(table, at, tile(table.tree, at))
    _raise_maxima(table, 0, end)


@inline
def _settle(table: Table, at: int, values: Any) -> None:
    """Store a tile of correlations, and its maximum."""
    end = table.levels[1]
    if at >= end - len(table.fits):
        values = tile(table.fits, at - end + len(table.fits)) * values
    store(table.tree, at, values)
    table.tree[np.uint64(end + at // TILE)] = peak(values)


@inline
def _raise_maxima(table: Table, start: int, end: int) -> None:
    """Bring the upper levels up to date after the correlations from `start` to `end` were settled."""
    tree, levels, first, last = table.tree, table.levels, start // TILE, (end - 1) // TILE
    for level in range(2, len(levels)):
        first, last = first // TILE, last // TILE
        for node in range(first, last + 1):
            tree[np.uint64(levels[level] + node)] = peak(tile(tree, levels[level - 1] + node * TILE))


@inline
def _reach(table: Table, first_offset: int, end_offset: int) -> tuple[int, int]:
    """The correlations that a change of these samples touches, from the start of a tile."""
    return max(
        first_offset - table.longest + 1, 0
    ) * table.n_columns // TILE * TILE, end_offset * table.n_columns


@kernel
def best(table: Table) -> tuple[int, int, np.float32]:
    """The atom, offset and correlation of largest magnitude. The correlation is 0 when nothing is left."""
    tree, levels = table.tree, table.levels
    largest = peak(tile(tree, levels[-1]))
    if largest <= table.rounding:
        return 0, 0, np.float32(0)
    node = 0
    for level in range(len(levels) - 1, -1, -1):
        position = find(tile(tree, levels[level] + node * TILE), largest)
        if position == TILE:  # Only NaN gets here, and following it would leave the array.
            return 0, 0, np.float32(0)
        node = node * TILE + position
    offset, atom = divmod(node, table.n_columns)
    return atom, offset, tree[node]


@kernel
def subtract(table: Table, atom: int, offset: int, amplitude: np.float32) -> None:
    """Take one event out of every correlation that it touches."""
    start, end = _reach(table, offset, offset + table.lengths[atom])
    origin = table.centres[atom] - offset * table.n_columns
    for at in range(start, end, TILE):
        _settle(table, at, tile(table.tree, at) - amplitude * tile(table.gram, origin + at))
    _raise_maxima(table, start, end)


@kernel
def subtract_all(table: Table, atom: Indices, offset: Indices, amplitude: Floats) -> None:
    """As `subtract`, for events sorted by offset. Each tile is read and written once."""
    n_columns, reach = table.n_columns, table.longest * table.n_columns
    start, end = _reach(table, offset[0], offset[-1] + table.longest)
    end = min(end, table.levels[1])
    first = last = 0
    for at in range(start, end, TILE):
        while offset[first] * n_columns + reach <= at:
            first += 1
        while last < len(offset) and offset[last] * n_columns - reach < at + TILE - n_columns:
            last += 1
        values = tile(table.tree, at)
        for event in range(np.uint64(first), np.uint64(last)):
            origin = table.centres[np.uint64(atom[event])] - offset[event] * n_columns
            values = values - amplitude[event] * tile(table.gram, origin + at)
        _settle(table, at, values)
    _raise_maxima(table, start, end)
