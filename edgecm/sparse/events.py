"""Atom events against samples."""

from typing import NamedTuple

import numpy as np

from edgecm.sparse.jit import kernel
from edgecm.sparse.vectors import TILE, Floats, Indices, store, tile


class Events(NamedTuple):
    atom: Indices
    offset: Indices
    amplitude: Floats

    @classmethod
    def room(cls, count: int) -> "Events":
        return cls(np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.float32))

    def chosen(self, which: slice | Indices) -> "Events":
        return Events(self.atom[which], self.offset[which], self.amplitude[which])


@kernel
def take_out(events: Events, atoms: Floats, lengths: Indices, samples: Floats) -> None:
    """Subtract the events from `samples`. Those have a tile of zeros after them."""
    for event in range(len(events.atom)):
        atom, offset, amplitude = events.atom[event], events.offset[event], events.amplitude[event]
        for k in range(0, lengths[atom], TILE):
            store(samples, offset + k, tile(samples, offset + k) - amplitude * tile(atoms[atom], k))


@kernel
def sum_under(events: Events, lengths: Indices, samples: Floats, sums: Floats, energies: Floats) -> None:
    """For each atom, add up the samples under its events times their amplitudes, and the amplitudes' squares.

    `samples` have a tile of zeros after them.
    """
    for event in range(len(events.atom)):
        atom, offset, amplitude = events.atom[event], events.offset[event], events.amplitude[event]
        energies[atom] += amplitude * amplitude
        for k in range(0, lengths[atom], TILE):
            store(sums[atom], k, tile(sums[atom], k) + amplitude * tile(samples, offset + k))
    for atom in range(len(sums)):
        for k in range(lengths[atom], sums.shape[1]):
            sums[atom, k] = 0


def padded(samples: Floats) -> Floats:
    """A copy with a tile of zeros after it."""
    copy = np.empty(len(samples) + TILE, np.float32)
    copy[: len(samples)], copy[len(samples) :] = samples, 0
    return copy


@kernel
def energy(values: Floats) -> float:
    """The sum of squares, in float64. `numpy.dot` would hand this to BLAS and its threads."""
    total = np.float64(0)
    for i in range(len(values)):
        total += np.float64(values[i]) ** 2
    return float(total)
