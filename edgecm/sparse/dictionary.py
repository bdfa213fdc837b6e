"""A dictionary of atoms."""

import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgecm.sparse.vectors import TILE, Doubles, Floats, Indices, round_up


class Dictionary:
    """An immutable set of waveforms of unit norm, each of its own length.

    Raises:
        ValueError: if there is no atom, or one is not 1-D, not real, not finite or all zero.
    """

    __slots__ = ("_lengths", "_longest", "_rows", "_single")

    def __init__(self, atoms: Iterable[ArrayLike]) -> None:
        given = [_checked(atom, number) for number, atom in enumerate(atoms)]
        if not given:
            raise ValueError("a dictionary needs at least one atom")
        self._longest = max(map(len, given))
        self._lengths: Indices = np.array([len(atom) for atom in given], np.int64)
        self._lengths.flags.writeable = False
        rows = np.zeros((len(given), round_up(self._longest, TILE)))
        for row, atom in zip(rows, given, strict=True):
            row[: len(atom)] = atom
        for number, largest in enumerate(np.abs(rows).max(axis=1).tolist()):
            if not 0 < largest < math.inf:
                raise ValueError(f"atom {number} {'holds NaN or infinity' if largest else 'is all zero'}")
            if not 1e-100 < largest < 1e100:  # the squares would overflow or vanish on the way to the norm
                rows[number] /= largest
        self._adopt(rows)

    def _adopt(self, rows: Doubles) -> None:
        norms = np.sqrt(np.vecdot(rows, rows))
        # Atoms that have unit norm already stay bit for bit, so that saving and loading changes nothing.
        norms[np.abs(norms - 1) < 1e-14] = 1
        # Both have shape `(n_atoms, whole tiles)`, and zeros after each atom. The kernels take the second.
        self._rows: Doubles = rows / norms[:, None]
        self._single: Floats = self._rows.astype(np.float32)
        self._rows.flags.writeable = False

    def _with_rows(self, rows: Doubles) -> Self:
        """A dictionary with the same lengths and new values, shaped and padded like `_rows`."""
        changed = object.__new__(type(self))
        changed._lengths, changed._longest = self._lengths, self._longest
        changed._adopt(rows)
        return changed

    @property
    def atoms(self) -> list[Doubles]:
        """The atoms, as read-only arrays."""
        return [row[:length] for row, length in zip(self._rows, self._lengths, strict=True)]

    @property
    def longest(self) -> int:
        """The length of the longest atom, in samples."""
        return self._longest

    def centre_frequencies_hz(self, rate_hz: float) -> Doubles:
        """Each atom's mean frequency, weighted by its power spectrum. Shape `(n_atoms,)`."""
        n_fft = 4 * self._rows.shape[1]
        power = self.spectra(n_fft) ** 2
        power[:, :: n_fft // 2] /= 2  # the two ends have no mirror image
        weighted = power * np.fft.rfftfreq(n_fft, 1 / rate_hz)
        return np.asarray(weighted.sum(axis=1) / power.sum(axis=1))

    def spectra(self, n_fft: int) -> Doubles:
        """Each atom's magnitude spectrum. Shape `(n_atoms, n_fft // 2 + 1)`."""
        return np.abs(np.fft.rfft(self._rows, n_fft))

    def __len__(self) -> int:
        return len(self._lengths)

    def __repr__(self) -> str:
        return f"Dictionary({len(self)} atoms of {self._lengths.min()} to {self.longest} samples)"


def _checked(atom: ArrayLike, number: int) -> NDArray[Any]:
    values = np.asarray(atom)
    if values.ndim != 1 or values.size == 0 or values.dtype.kind not in "fiu":
        raise ValueError(
            f"atom {number} must be a 1-D array of real numbers, not {values.dtype}{values.shape}"
        )
    return values
