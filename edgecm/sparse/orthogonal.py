"""Local orthogonal matching pursuit (Mailhé, Gribonval, Bimbot and Vandergheynst).

After each choice, the amplitudes of the events that overlap it are refitted by least squares. A last
refit of all events together makes the result the exact projection on the chosen atoms.
"""

from typing import NamedTuple

import numpy as np

from edgecm.sparse.dictionary import Dictionary
from edgecm.sparse.events import Events, take_out
from edgecm.sparse.jit import kernel
from edgecm.sparse.table import Table, best, subtract_all
from edgecm.sparse.vectors import Doubles, Floats, Indices

# Events refitted on either side of a new one. Without a limit, a burst that drew all of a block's events
# would cost their number cubed at every step.
_REACH = 32
# Added to the diagonal of the normal equations. Shifts of a narrow-band atom are nearly dependent, and an
# undamped fit of them amplifies rounding until it overflows. Refitting again removes the damping's bias.
_DAMPING = 1e-4
_FINAL_REFITS = 4


class _Equations(NamedTuple):
    """Room for the normal equations of events that are sorted by offset.

    Only events that overlap are correlated, so the equations are banded: row `i` of their factor L D Lᵀ
    starts at column `first[i]`, and entry `(i, j)` is `factor[row[i] + j]`. The diagonal holds 1 / D.
    """

    first: Indices
    row: Indices
    factor: Doubles
    values: Doubles

    @classmethod
    def room(cls, n_events: int, n_entries: int) -> "_Equations":
        first, row = np.empty((2, n_events), np.int64)
        return cls(first, row, np.empty(n_entries), np.empty(n_events))


class Orthogonal:
    """One pursuit, which fills `events` in the order that they are chosen."""

    def __init__(self, table: Table, events: Events) -> None:
        most = 2 * _REACH + 1
        self._table, self._events = table, events
        self._by_offset = np.empty(len(events.atom), np.int64)
        self._near = Events.room(most)
        self._equations = _Equations.room(most, most * most)

    def extend(self, count: int, goal: int) -> int:
        """Extend `count` events towards `goal`, and return how many there are."""
        return _extend(self._table, self._events, self._by_offset, self._near, self._equations, count, goal)

    def project(self, count: int, dictionary: Dictionary, residual: Floats) -> None:
        """Make the padded `residual` orthogonal to all the events."""
        members = self._by_offset[:count]
        changes = self._events.chosen(members)
        first = np.searchsorted(changes.offset, changes.offset - dictionary.longest, "right")
        equations = _Equations.room(count, int((np.arange(count) - first + 1).sum()))
        _factorise(self._table, changes.atom, changes.offset, equations)
        for _ in range(_FINAL_REFITS):
            _correlate(changes, dictionary._single, dictionary._lengths, residual, equations.values)
            _solve(equations, changes.amplitude)
            take_out(changes, dictionary._single, dictionary._lengths, residual)
            self._events.amplitude[members] += changes.amplitude


@kernel
def _extend(
    table: Table,
    events: Events,
    by_offset: Indices,
    near: Events,
    equations: _Equations,
    count: int,
    goal: int,
) -> int:
    (atom, offset, amplitude), lengths = events, table.lengths
    # An event can be chosen again once its neighbours have moved. That refits it but adds none.
    for _ in range(4 * (goal - count) + _REACH):
        new_atom, new_offset, correlation = best(table)
        if correlation == 0 or count == goal:
            break
        place, end = 0, count
        while place < end:
            middle = (place + end) // 2
            if (offset[by_offset[middle]], atom[by_offset[middle]]) < (new_offset, new_atom):
                place = middle + 1
            else:
                end = middle
        if place == count or (offset[by_offset[place]], atom[by_offset[place]]) != (new_offset, new_atom):
            for later in range(count, place, -1):
                by_offset[np.uint64(later)] = by_offset[np.uint64(later - 1)]
            by_offset[place] = count
            atom[count], offset[count], amplitude[count] = new_atom, new_offset, 0
            count += 1

        first, end = max(place - _REACH, 0), min(place + _REACH + 1, count)
        while offset[by_offset[first]] + lengths[atom[by_offset[first]]] <= new_offset:
            first += 1
        while offset[by_offset[end - 1]] >= new_offset + lengths[new_atom]:
            end -= 1
        members, n = by_offset[first:end], end - first
        for i in range(n):
            near.atom[i], near.offset[i] = atom[members[i]], offset[members[i]]
            equations.values[i] = table.correlations[near.offset[i] * table.n_columns + near.atom[i]]
        _factorise(table, near.atom[:n], near.offset[:n], equations)
        _solve(equations, near.amplitude[:n])
        subtract_all(table, near.atom[:n], near.offset[:n], near.amplitude[:n])
        for i in range(n):
            amplitude[members[i]] += near.amplitude[i]
    return count


@kernel
def _correlate(events: Events, atoms: Floats, lengths: Indices, residual: Floats, values: Doubles) -> None:
    for i in range(len(events.atom)):
        waveform, under, total = atoms[events.atom[i]], residual[events.offset[i] :], np.float64(0)
        for k in range(lengths[events.atom[i]]):
            total += np.float64(waveform[k]) * under[k]
        values[i] = total


@kernel
def _factorise(table: Table, atom: Indices, offset: Indices, equations: _Equations) -> None:
    first, row, factor, _ = equations
    column = size = 0
    for i in range(len(atom)):
        while offset[column] + table.longest <= offset[i]:
            column += 1
        first[i], row[i] = column, size - column
        size += i - column + 1
        own, origin = row[i], table.centres[atom[i]] - offset[i] * table.n_columns
        for j in range(column, i):
            other = row[np.uint64(j)]
            entry = np.float64(
                table.gram[np.uint64(origin + offset[np.uint64(j)] * table.n_columns + atom[np.uint64(j)])]
            )
            for k in range(column, j):
                entry -= factor[np.uint64(own + k)] * factor[np.uint64(other + k)]
            factor[np.uint64(own + j)] = entry
        left = 1 + _DAMPING
        for j in range(column, i):
            entry = factor[np.uint64(own + j)]
            factor[np.uint64(own + j)] = scaled = entry * factor[np.uint64(row[np.uint64(j)] + j)]
            left -= entry * scaled
        factor[own + i] = 1 / max(left, _DAMPING)


@kernel
def _solve(equations: _Equations, change: Floats) -> None:
    """Turn the events' correlations, in `equations.values`, into the changes that would remove them."""
    first, row, factor, values = equations
    for i in range(len(change)):
        value = values[i]
        for j in range(first[i], i):
            value -= factor[np.uint64(row[i] + j)] * values[np.uint64(j)]
        values[i] = value
    for i in range(len(change)):
        values[i] *= factor[row[i] + i]
    for i in range(len(change) - 1, -1, -1):
        change[i] = value = values[i]
        for j in range(first[i], i):
            values[np.uint64(j)] -= factor[np.uint64(row[i] + j)] * value
