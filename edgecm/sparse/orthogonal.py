"""Local orthogonal matching pursuit (Mailhé, Gribonval, Bimbot and Vandergheynst).

After each choice, the amplitudes of the events that overlap it are refitted by least squares. A last
refit of all events together makes the result the exact projection on the chosen atoms.
"""

import numpy as np

from edgecm.sparse.jit import kernel
from edgecm.sparse.table import Table, best, subtract
from edgecm.sparse.tiles import Doubles, Floats, Indices

# Events refitted on either side of a new one. Without a limit, a burst that drew all of a block's events
# would cost their number cubed at every step.
_REACH = 32
# Added to the diagonal of the normal equations. Shifts of a narrow-band atom are nearly dependent, and an
# undamped fit of them amplifies rounding until it overflows. Refitting again removes the damping's bias.
_DAMPING = 1e-4
FINAL_REFITS = 4


@kernel
def pursue(
    table: Table,
    gram: Doubles,
    atom: Indices,
    offset: Indices,
    amplitude: Floats,
    by_offset: Indices,
    count: int,
    goal: int,
) -> int:
    """Extend `count` events towards `goal`, and return how many there are. `by_offset` keeps them sorted."""
    lengths = table.lengths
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
                by_offset[later] = by_offset[later - 1]
            by_offset[place] = count
            atom[count], offset[count], amplitude[count] = new_atom, new_offset, 0
            count += 1

        first, end = max(place - _REACH, 0), min(place + _REACH + 1, count)
        while offset[by_offset[first]] + lengths[atom[by_offset[first]]] <= new_offset:
            first += 1
        while offset[by_offset[end - 1]] >= new_offset + lengths[new_atom]:
            end -= 1
        refit(table, gram, atom, offset, amplitude, by_offset[first:end])
    return count


@kernel
def refit(
    table: Table, gram: Doubles, atom: Indices, offset: Indices, amplitude: Floats, members: Indices
) -> None:
    """Make the residual orthogonal to `members`, events sorted by offset. `gram` is from `overlaps`.

    Only events that overlap are correlated, so the normal equations are banded: row `i` of their Cholesky
    factor starts at column `first[i]`, and entry `(i, j)` is `factor[row[i] + j]`.
    """
    n_members = len(members)
    first, row = np.empty(n_members, np.int64), np.empty(n_members, np.int64)
    column = size = 0
    for i in range(n_members):
        while offset[members[column]] + table.longest <= offset[members[i]]:
            column += 1
        first[i], row[i] = column, size - column
        size += i - column + 1

    factor, change = np.empty(size), np.empty(n_members)
    for i in range(n_members):
        own_atom, own_offset = atom[members[i]], offset[members[i]]
        left, target = 1 + _DAMPING, 0.0
        waveform, under = table.atoms[own_atom], table.residual[own_offset:]
        for k in range(table.lengths[own_atom]):  # more exact than the table's running value
            target += np.float64(waveform[k]) * under[k]
        for j in range(first[i], i):
            entry = gram[atom[members[j]], own_atom, own_offset - offset[members[j]]]
            for k in range(first[i], j):
                entry -= factor[np.uint64(row[i] + k)] * factor[np.uint64(row[j] + k)]
            entry *= factor[row[j] + j]
            factor[row[i] + j] = entry
            left -= entry * entry
            target -= entry * change[j]
        factor[row[i] + i] = 1 / np.sqrt(left)  # the diagonal holds reciprocals
        change[i] = target * factor[row[i] + i]

    for i in range(n_members - 1, -1, -1):
        change[i] *= factor[row[i] + i]
        for j in range(first[i], i):
            change[j] -= factor[row[i] + j] * change[i]
        event = members[i]
        amplitude[event] += change[i]
        subtract(table, atom[event], offset[event], np.float32(change[i]))
