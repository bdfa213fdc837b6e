"""The correlation of a residual with every atom at every offset, under a tree of maxima.

The correlations are stored as `[offset // TILE, atom, offset % TILE]`, so that all that one event changes
is contiguous. They are the lowest level of the tree; each value on a higher level is the largest
magnitude in one tile of the level below, and the top level is a single tile.
"""

from typing import Any, NamedTuple

import numpy as np

from edgecm.sparse.dictionary import Dictionary
from edgecm.sparse.jit import inline, kernel
from edgecm.sparse.tiles import (
    TILE,
    Floats,
    Indices,
    add_scaled,
    aligned,
    find,
    keep_first,
    load,
    peak,
    store,
    whole_tiles,
    zeros,
)


class Table(NamedTuple):
    """What a pursuit works on. Kernels change `residual` and `tree` in place."""

    n_samples: int
    residual: Floats  # the samples, then zeros so that tiles may overhang
    atoms: Floats  # (n_atoms, width), padded with zeros
    lengths: Indices  # (n_atoms,)
    longest: int
    gram: Floats  # [i, j, width + TILE + shift]: atom i times atom j starting `shift` samples later
    tree: Floats  # all levels, lowest first
    levels: Indices  # where each level starts in `tree`


def correlate(signal: Floats, dictionary: Dictionary) -> Table:
    """Build the table for a finite signal at least as long as the longest atom."""
    atoms = dictionary._single()
    n_atoms, width = atoms.shape
    residual = np.zeros(whole_tiles(len(signal)) + width + TILE, np.float32)
    residual[: len(signal)] = signal

    levels, size = [0], whole_tiles(len(signal)) * n_atoms
    while len(levels) < 2 or size > TILE:
        levels.append(levels[-1] + size)
        size = whole_tiles(size // TILE)
    tree = aligned(levels[-1] + size)
    tree[levels[1] :] = 0

    gram = np.zeros((n_atoms, n_atoms, 2 * (width + TILE)), np.float32)
    table = Table(
        len(signal), residual, atoms, dictionary._lengths, dictionary.longest, gram, tree, np.array(levels)
    )
    _fill_gram(table, np.zeros(2 * width + TILE, np.float32))
    _fill_tree(table)
    return table


@inline
def _slide(atom: Floats, n_taps: int, signal: Floats) -> Any:
    """A tile of correlations: `atom[:n_taps]` at each of the first `TILE` offsets in `signal`."""
    total = zeros()
    for group in range(0, n_taps, 32):
        for k in range(group, group + 8):
            # Taps a register apart are taken together, because they share nearly all of their loads.
            taps, samples = atom[np.uint64(k) :], signal[np.uint64(k) :]
            for apart in range(4):
                total = add_scaled(total, taps[8 * apart], load(samples, 8 * apart))
    return total


@kernel
def _fill_gram(table: Table, padded: Floats) -> None:
    atoms, lengths, gram = table.atoms, table.lengths, table.gram
    n_atoms, width = atoms.shape
    centre = width + TILE
    for i in range(n_atoms):
        for k in range(width):
            padded[k] = atoms[i, k]
        for j in range(n_atoms):
            for shift in range(0, lengths[i], TILE):
                total = _slide(atoms[j], min(lengths[j], lengths[i] - shift), padded[shift:])
                store(gram, (i * n_atoms + j) * 2 * centre + centre + shift, total)
            for shift in range(1, lengths[i]):
                gram[j, i, centre - shift] = gram[i, j, centre + shift]


@kernel
def _fill_tree(table: Table) -> None:
    atoms, lengths, residual, tree = table.atoms, table.lengths, table.residual, table.tree
    leaves = table.levels[1]
    leaf = 0
    for start in range(0, table.n_samples, TILE):
        for atom in range(len(lengths)):
            total = _slide(atoms[atom], lengths[atom], residual[start:])
            total = keep_first(total, min(TILE, table.n_samples - lengths[atom] + 1 - start))
            store(tree, leaf * TILE, total)
            tree[leaves + leaf] = peak(total)
            leaf += 1
    _raise_maxima(tree, table.levels, 0, leaf - 1)


@kernel
def _raise_maxima(tree: Floats, levels: Indices, first: int, last: int) -> None:
    """Bring the upper levels up to date after leaves `first` to `last` changed."""
    for level in range(2, len(levels)):
        first, last = first // TILE, last // TILE
        for node in range(first, last + 1):
            tree[levels[level] + node] = peak(load(tree, levels[level - 1] + node * TILE))


@kernel
def best(table: Table) -> tuple[int, int, np.float32]:
    """The atom, offset and correlation of largest magnitude. The correlation is 0 when nothing is left."""
    tree, levels = table.tree, table.levels
    largest = peak(load(tree, levels[-1]))
    node = 0
    for level in range(len(levels) - 1, -1, -1):
        position = find(load(tree, levels[level] + node * TILE), largest)
        if position == TILE:  # Only NaN gets here, and following it would leave the array.
            return 0, 0, np.float32(0)
        node = node * TILE + position
    tile, atom = divmod(node // TILE, len(table.lengths))
    return atom, tile * TILE + node % TILE, tree[node]


@kernel
def subtract(table: Table, atom: int, offset: int, amplitude: np.float32) -> None:
    """Take one event out of the residual, and out of every correlation that it touches."""
    atoms, lengths, residual, gram, tree = table.atoms, table.lengths, table.residual, table.gram, table.tree
    n_atoms, width = atoms.shape
    for k in range(0, lengths[atom], TILE):
        less = add_scaled(load(residual, offset + k), -amplitude, load(atoms, atom * width + k))
        store(residual, offset + k, less)

    centre, leaves = width + TILE, table.levels[1]
    first_tile = max(offset - table.longest + 1, 0) // TILE
    leaf = first_tile * n_atoms
    for start in range(first_tile * TILE, offset + lengths[atom], TILE):
        near_end = start + TILE + table.longest > table.n_samples
        shifted = atom * n_atoms * 2 * centre + centre + start - offset
        for other in range(n_atoms):
            less = add_scaled(load(tree, leaf * TILE), -amplitude, load(gram, shifted + other * 2 * centre))
            if near_end:
                less = keep_first(less, table.n_samples - lengths[other] + 1 - start)
            store(tree, leaf * TILE, less)
            tree[leaves + leaf] = peak(less)
            leaf += 1
    _raise_maxima(tree, table.levels, first_tile * n_atoms, leaf - 1)
