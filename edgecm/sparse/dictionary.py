"""A dictionary of atoms, and the distance between two."""

from collections.abc import Iterable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from edgecm.sparse.tiles import Doubles, Floats, Indices, whole_tiles

# Cosines this close to 1 are rounding error, which arccos would blow up to a millionth of a degree.
_SAME = 1 - 1e-14


class Dictionary:
    """An immutable set of waveforms of unit norm, each of its own length.

    Raises:
        ValueError: if there is no atom, or one is not 1-D, not real, not finite or all zero.
    """

    __slots__ = ("_lengths", "_rows")

    def __init__(self, atoms: Iterable[ArrayLike]) -> None:
        checked = [_checked(atom, number) for number, atom in enumerate(atoms)]
        if not checked:
            raise ValueError("a dictionary needs at least one atom")
        lengths = np.array([len(atom) for atom in checked], np.int64)
        rows = np.zeros((len(checked), whole_tiles(int(lengths.max()))))
        for row, atom in zip(rows, checked, strict=True):
            row[: len(atom)] = atom
        self._adopt(rows, lengths)

    def _adopt(self, rows: Doubles, lengths: Indices) -> None:
        norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        # Atoms that have unit norm already stay bit for bit, so that saving and loading changes nothing.
        norms[np.abs(norms - 1) < 1e-14] = 1
        self._rows: Doubles = rows / norms[:, None]
        self._lengths = lengths
        self._rows.flags.writeable = self._lengths.flags.writeable = False

    def _with_rows(self, rows: Doubles) -> Self:
        """A dictionary with the same lengths and new values, shaped like `_rows`."""
        changed = object.__new__(type(self))
        changed._adopt(np.where(np.arange(rows.shape[1]) < self._lengths[:, None], rows, 0), self._lengths)
        return changed

    def _single(self) -> Floats:
        """The atoms as the kernels take them: float32, `(n_atoms, whole tiles)`, padded with zeros."""
        return self._rows.astype(np.float32)

    @property
    def atoms(self) -> list[Doubles]:
        """The atoms, as read-only arrays."""
        return [row[:length] for row, length in zip(self._rows, self._lengths, strict=True)]

    @property
    def longest(self) -> int:
        """The length of the longest atom, in samples."""
        return int(self._lengths.max())

    def centre_frequencies_hz(self, rate_hz: float) -> Doubles:
        """Each atom's mean frequency, weighted by its power spectrum. Shape `(n_atoms,)`."""
        n_fft = 8 * self._rows.shape[1]
        power = np.abs(np.fft.fft(self._rows, n_fft)) ** 2
        weighted = power * np.abs(np.fft.fftfreq(n_fft, 1 / rate_hz))
        return np.asarray(weighted.sum(axis=1) / power.sum(axis=1))

    def spectra(self, n_fft: int) -> Doubles:
        """Each atom's magnitude spectrum. Shape `(n_atoms, n_fft // 2 + 1)`."""
        return np.abs(np.fft.rfft(self._rows, n_fft))

    def __len__(self) -> int:
        return len(self._lengths)

    def __repr__(self) -> str:
        return f"Dictionary({len(self)} atoms of {self._lengths.min()} to {self.longest} samples)"


def _checked(atom: ArrayLike, number: int) -> Doubles:
    values = np.asarray(atom)
    if values.ndim != 1 or values.size == 0 or values.dtype.kind not in "fiu":
        raise ValueError(
            f"atom {number} must be a 1-D array of real numbers, not {values.dtype}{values.shape}"
        )
    values = values.astype(np.float64)
    largest = np.abs(values).max()
    if not np.isfinite(largest):
        raise ValueError(f"atom {number} holds NaN or infinity")
    if largest == 0:
        raise ValueError(f"atom {number} is all zero")
    # The squares of extreme values would overflow or vanish on the way to the norm.
    return values if 1e-100 < largest < 1e100 else values / largest


def overlaps(dictionary: Dictionary, other: Dictionary) -> Doubles:
    """The inner product of every pair of atoms at every relative shift, in float64.

    Entry `[i, j, shift]` is for atom `j` of `other` starting `shift` samples after atom `i` of
    `dictionary`. Negative shifts count from the end, as Python's indices do.
    """
    n_fft = dictionary._rows.shape[1] + other._rows.shape[1]
    spectra = np.fft.rfft(dictionary._rows, n_fft)[:, None] * np.fft.rfft(other._rows, n_fft).conj()
    return np.fft.irfft(spectra, n_fft)


def distance(dictionary: Dictionary, other: Dictionary) -> float:
    """The distance between two dictionaries in degrees, from 0 to 90 (Skretting and Engan).

    Every atom is paired with its closest match in the other dictionary, at any shift and of either
    sign. The result is the mean angle to that match, averaged over both directions.
    """
    if dictionary is other:
        return 0.0
    cosines = np.abs(overlaps(dictionary, other)).max(axis=2)
    angles = np.degrees(np.arccos(np.where(cosines > _SAME, 1, cosines)))
    return float(angles.min(axis=0).mean() + angles.min(axis=1).mean()) / 2
