"""Gradient learning of atoms (Smith and Lewicki), for training and for following a machine."""

import numpy as np

from edgecm.sparse.dictionary import Dictionary
from edgecm.sparse.events import Events, energy, padded, sum_under
from edgecm.sparse.pursuit import Code
from edgecm.sparse.vectors import Doubles

_SEED_SAMPLES = 50
_TAIL_SAMPLES = 10
_TAIL_SHARE = 0.1
INITIAL_LENGTH = _SEED_SAMPLES + 2 * _TAIL_SAMPLES

# Training's rate, as a share of the way to the atoms that would fit one block best: first and last.
_FIRST_RATE, _LAST_RATE = 0.5, 0.03
# The last part of training only settles the atoms, at their final lengths.
_GROWTH_UNTIL = 0.7


def initial_dictionary(n_atoms: int = 8, seed: int = 0) -> Dictionary:
    """The paper's start: atoms of 50 Gaussian samples, with ten zeros at each end."""
    noise = np.random.default_rng(seed).standard_normal((n_atoms, _SEED_SAMPLES))
    return Dictionary(np.pad(noise, ((0, 0), (_TAIL_SAMPLES, _TAIL_SAMPLES))))


def adapt(
    dictionary: Dictionary, code: Code, step: float, *, baseline: Dictionary | None = None, anchor: float = 0
) -> Dictionary:
    """One update: `atom += step * gradient - anchor * (atom - baseline atom)`, then normalise.

    The gradient is the paper's: the residual under each event, times its amplitude, over the residual's
    variance. `baseline` must have atoms of the same lengths.
    """
    variance = energy(code.residual) / len(code.residual)
    if variance == 0:
        return dictionary
    rows = dictionary._rows + _ascent(dictionary, code, step / variance)
    if baseline is not None:
        rows -= anchor * (dictionary._rows - baseline._rows)
    return dictionary._with_rows(rows)


def grow(dictionary: Dictionary, max_length: int) -> Dictionary:
    """Add ten zeros, up to `max_length`, to each end of an atom whose RMS is over a tenth of the atom's."""
    atoms, grown = dictionary.atoms, False
    for number, atom in enumerate(atoms):
        limit = _TAIL_SHARE**2 / len(atom)
        room = max(max_length - len(atom), 0)
        after = min(_TAIL_SAMPLES, room) if np.mean(atom[-_TAIL_SAMPLES:] ** 2) > limit else 0
        before = min(_TAIL_SAMPLES, room - after) if np.mean(atom[:_TAIL_SAMPLES] ** 2) > limit else 0
        if before or after:
            atoms[number], grown = np.pad(atom, (before, after)), True
    return Dictionary(atoms) if grown else dictionary


def training_update(dictionary: Dictionary, code: Code, progress: float, max_length: int) -> Dictionary:
    """One update of a training run that is `progress` (0 to 1) of the way through.

    The step is set relative to the events' energy, so that it suits any block length and any fidelity,
    and falls as training goes on, so that the atoms come to rest where the mean gradient is zero.
    """
    mean_energy = energy(code.amplitude) / len(dictionary)
    if mean_energy == 0:
        return dictionary
    rate = _FIRST_RATE * (_LAST_RATE / _FIRST_RATE) ** progress
    learned = dictionary._with_rows(dictionary._rows + _ascent(dictionary, code, rate / mean_energy))
    return grow(learned, max_length) if progress < _GROWTH_UNTIL else learned


def resting_square_deg2(dictionary: Dictionary, code: Code, step: float, anchor: float) -> float:
    """The squared distance at which anchored updates would rest, if every block were of this one's kind.

    What the two halves of the block agree on is a steady pull, which adds up over `1 / anchor` blocks.
    What they differ in is noise, which adds up only in its square. One block's estimate is rough, and may
    be negative.
    """
    variance = energy(code.residual) / len(code.residual)
    if variance == 0:
        return 0.0
    rows, is_early = dictionary._rows, code.offset < (len(code.residual) - dictionary.longest) / 2
    halves = []
    for chosen in (is_early, ~is_early):
        half = Code(code.atom[chosen], code.offset[chosen], code.amplitude[chosen], code.residual)
        move = _ascent(dictionary, half, step / variance)
        halves.append(move - rows * (move * rows).sum(axis=1, keepdims=True))  # normalising undoes the rest
    pull = 4 * (halves[0] * halves[1]).sum() / anchor**2
    noise = ((halves[0] - halves[1]) ** 2).sum() / (1 - (1 - anchor) ** 2)
    # The distance is a mean over atoms, which is less than the root of their mean square.
    sizes = np.linalg.norm(halves[0] + halves[1], axis=1)
    return float(np.degrees(sizes.mean()) ** 2 * (pull + noise) / ((sizes**2).sum() or 1))


def _ascent(dictionary: Dictionary, code: Code, gain: float) -> Doubles:
    sums, energies = np.zeros(dictionary._rows.shape, np.float32), np.zeros(len(dictionary), np.float32)
    events = Events(code.atom, code.offset, code.amplitude)
    sum_under(events, dictionary._lengths, padded(code.residual), sums, energies)
    # At a gain of 1 / energy an atom reaches its best fit to this one block. More would overshoot, which
    # the paper's rule does on a signal so clean that the residual's variance is near zero.
    return sums * (gain / np.maximum(1, gain * energies.astype(np.float64)))[:, None]
