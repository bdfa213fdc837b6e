"""Coding a signal as events of atoms, by matching pursuit."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from edgecm.sparse.dictionary import Dictionary
from edgecm.sparse.events import Events, energy, padded, take_out
from edgecm.sparse.jit import kernel, plain
from edgecm.sparse.orthogonal import Orthogonal
from edgecm.sparse.table import Table, best, subtract, tabulate
from edgecm.sparse.vectors import Doubles, Floats, Indices

Method = Literal["mp", "omp"]

_LARGEST_SAMPLE = 1e30  # leaves room in float32 for the correlations
# Between two calls of `should_stop`, so many correlations are updated, which takes about 50 µs.
_WORK_BETWEEN_CHECKS = {"mp": 2**18, "omp": 2**15}


@dataclass(frozen=True, eq=False)
class Code:
    """A signal as events, in the order chosen, and what they leave.

    Event `i` is `amplitude[i]` times atom number `atom[i]`, starting at sample `offset[i]`. `truncated`
    says that `should_stop` ended the pursuit early.
    """

    atom: Indices
    offset: Indices
    amplitude: Floats
    residual: Floats
    truncated: bool = False

    def atom_use(self, n_atoms: int) -> Doubles:
        """Each atom's share of the events. Shape `(n_atoms,)`."""
        return np.bincount(self.atom, minlength=n_atoms) / max(len(self.atom), 1)


def encode(
    signal: ArrayLike,
    dictionary: Dictionary,
    n_events: int = 1600,
    method: Method = "mp",
    *,
    should_stop: Callable[[], bool] | None = None,
) -> Code:
    """Code a 1-D signal, as given, with atoms that lie wholly inside it.

    `method` is matching pursuit, or local orthogonal matching pursuit, whose amplitudes are the least
    squares fit of the chosen atoms. There are fewer than `n_events` events only if no more than
    rounding is left, or if `should_stop`, which is asked every few events, returns true.

    Raises:
        ValueError: for an unknown method, a negative count, or a signal that is not 1-D, not real, not
            finite, beyond ±1e30 or shorter than the longest atom.
    """
    if method not in ("mp", "omp"):
        raise ValueError(f"method must be 'mp' or 'omp', not {method!r}")
    n_events = operator.index(n_events)
    if n_events < 0:
        raise ValueError(f"n_events must be 0 or more, not {n_events}")
    samples = _checked(signal, dictionary)
    if n_events and should_stop and should_stop():
        return Code(*Events.room(0), samples.copy(), truncated=True)
    table, residual = tabulate(samples, dictionary), padded(samples)
    events = Events.room(n_events)
    orthogonal = Orthogonal(table, events) if method == "omp" else None
    extend = orthogonal.extend if orthogonal else partial(_extend, table, events)

    step = max(_WORK_BETWEEN_CHECKS[method] // (2 * max(dictionary.longest, 128) * table.n_columns), 1)
    count, truncated = 0, False
    while count < n_events:
        if count and should_stop and should_stop():
            truncated = True
            break
        goal = min(count + step, n_events) if should_stop else n_events
        if (count := extend(count, goal)) < goal:
            break
    events = events.chosen(slice(count))
    take_out(events, dictionary._single, dictionary._lengths, residual)
    if orthogonal and not truncated:
        orthogonal.project(count, dictionary, residual)
    return Code(*events, residual[: len(samples)], truncated)


def fidelity_db(signal: ArrayLike, code: Code) -> float:
    """20 log10 of the approximation's norm over the residual's, within float32's reach of ±150 dB."""
    approximation = energy(np.asarray(signal, np.float32) - code.residual)
    residual = energy(code.residual)
    floor = 1e-15 * (approximation + residual) or 1.0
    return 10 * math.log10(max(approximation, floor) / max(residual, floor))


def _checked(signal: ArrayLike, dictionary: Dictionary) -> Floats:
    values = np.asarray(signal)
    if values.ndim != 1 or values.dtype.kind not in "fiu":
        raise ValueError(f"the signal must be a 1-D array of real numbers, not {values.dtype}{values.shape}")
    if len(values) < dictionary.longest:
        raise ValueError(f"the signal has {len(values)} samples, but an atom has {dictionary.longest}")
    if not -_LARGEST_SAMPLE <= float(values.min()) <= float(values.max()) <= _LARGEST_SAMPLE:
        raise ValueError(f"the signal holds NaN, infinity or a value beyond ±{_LARGEST_SAMPLE:g}")
    return plain(values)


@kernel
def _extend(table: Table, events: Events, count: int, goal: int) -> int:
    for event in range(count, goal):
        atom, offset, amplitude = best(table)
        if amplitude == 0:
            return event
        subtract(table, atom, offset, amplitude)
        events.atom[event], events.offset[event], events.amplitude[event] = atom, offset, amplitude
    return goal
