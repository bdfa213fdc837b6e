"""Coding a signal as events of atoms, by matching pursuit."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from edgecm.sparse import orthogonal
from edgecm.sparse.dictionary import Dictionary, overlaps
from edgecm.sparse.jit import kernel
from edgecm.sparse.table import Table, best, correlate, subtract
from edgecm.sparse.tiles import Doubles, Floats, Indices

Method = Literal["mp", "omp"]

_LARGEST_SAMPLE = 1e30  # leaves room in float32 for the correlations
_EVENTS_BETWEEN_CHECKS = 64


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

    def energy_by_atom(self, n_atoms: int) -> Doubles:
        """The sum of each atom's squared amplitudes. Shape `(n_atoms,)`."""
        return np.asarray(np.bincount(self.atom, self.amplitude.astype(np.float64) ** 2, n_atoms), np.float64)

    def use(self, n_atoms: int) -> Doubles:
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
    squares fit of the chosen atoms. There are fewer than `n_events` events only if no new event would
    help, or if `should_stop`, which is asked every few events, returns true.

    Raises:
        ValueError: for an unknown method, a negative count, or a signal that is not 1-D, not real, not
            finite, beyond ±1e30 or shorter than the longest atom.
    """
    if method not in ("mp", "omp"):
        raise ValueError(f"method must be 'mp' or 'omp', not {method!r}")
    n_events = operator.index(n_events)
    if n_events < 0:
        raise ValueError(f"n_events must be 0 or more, not {n_events}")
    table = correlate(_checked(signal, dictionary), dictionary)
    atom, offset, by_offset = np.empty((3, n_events), np.int64)
    amplitude = np.empty(n_events, np.float32)
    gram = overlaps(dictionary, dictionary) if method == "omp" else None

    count, truncated = 0, False
    while count < n_events:
        if should_stop and should_stop():
            truncated = True
            break
        goal = min(count + _EVENTS_BETWEEN_CHECKS, n_events) if should_stop else n_events
        if gram is None:
            count = _pursue(table, atom, offset, amplitude, count, goal)
        else:
            count = orthogonal.pursue(table, gram, atom, offset, amplitude, by_offset, count, goal)
        if count < goal:
            break
    if gram is not None and not truncated:
        for _ in range(orthogonal.FINAL_REFITS):
            orthogonal.refit(table, gram, atom, offset, amplitude, by_offset[:count])
    return Code(atom[:count], offset[:count], amplitude[:count], table.residual[: table.n_samples], truncated)


def fidelity_db(signal: ArrayLike, code: Code) -> float:
    """20 log10 of the approximation's norm over the residual's, within float32's reach of ±150 dB."""
    approximation = energy(np.asarray(signal, np.float32) - code.residual)
    residual = energy(code.residual)
    floor = 1e-15 * (approximation + residual) or 1.0
    return 10 * math.log10(max(approximation, floor) / max(residual, floor))


@kernel
def energy(values: Floats) -> float:
    """The sum of squares, in float64. `numpy.dot` would hand this to BLAS and its threads."""
    total = 0.0
    for i in range(len(values)):
        total += float(np.float64(values[i]) ** 2)
    return total


def _checked(signal: ArrayLike, dictionary: Dictionary) -> Floats:
    values = np.asarray(signal)
    if values.ndim != 1 or values.dtype.kind not in "fiu":
        raise ValueError(f"the signal must be a 1-D array of real numbers, not {values.dtype}{values.shape}")
    if len(values) < dictionary.longest:
        raise ValueError(f"the signal has {len(values)} samples, but an atom has {dictionary.longest}")
    if not -_LARGEST_SAMPLE <= float(values.min()) <= float(values.max()) <= _LARGEST_SAMPLE:
        raise ValueError(f"the signal holds NaN, infinity or a value beyond ±{_LARGEST_SAMPLE:g}")
    return values.astype(np.float32, copy=False)


@kernel
def _pursue(table: Table, atom: Indices, offset: Indices, amplitude: Floats, count: int, goal: int) -> int:
    for event in range(count, goal):
        atom[event], offset[event], amplitude[event] = best(table)
        if amplitude[event] == 0:
            return event
        subtract(table, atom[event], offset[event], amplitude[event])
    return goal
