"""Arrays that stay on disk until a slice is asked for, so that no file is too long."""

import bisect
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from typing import IO, Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from edgecm.dsp.fill_values import blanked, without_fill_values

SMALL_BYTES = 8 * 2**20


class Samples(Protocol):
    def __len__(self) -> int: ...

    def __getitem__(self, part: slice, /) -> NDArray[Any]: ...


class Array(Protocol):
    """What NumPy's arrays and h5py's datasets have in common."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, index: Any, /) -> Any: ...


@dataclass(frozen=True)
class Mapped:
    """An array in a file. Pages count as memory while they are mapped, so each slice has its own map."""

    file: IO[bytes]
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    offset: int = 0
    order: Literal["C", "F"] = "C"

    def __getitem__(self, index: Any) -> NDArray[Any]:
        return np.array(np.memmap(self.file, self.dtype, "r", self.offset, self.shape, self.order)[index])


@dataclass(frozen=True)
class AxisSlice:
    """The samples along one `axis` of an array, at `index` on the others, in one `field` of its records."""

    array: Array
    axis: int
    index: tuple[int, ...]
    field: str | None = None
    item: int | None = None
    """Of a field that holds several numbers."""

    def __len__(self) -> int:
        return self.array.shape[self.axis]

    def __getitem__(self, part: slice) -> NDArray[Any]:
        values = np.asarray(self.array[(*self.index[: self.axis], part, *self.index[self.axis + 1 :])])
        values = values[self.field] if self.field else values
        return values if self.item is None else values.reshape(len(values), -1)[:, self.item]


class Interleaved:
    """A table `(n_samples, n_columns)`. Its columns are asked for in turn, so it keeps the last rows read."""

    def __init__(self, table: Array) -> None:
        self.shape, self.dtype, self._table = table.shape, table.dtype, table
        self._part: slice | None = None

    def __getitem__(self, index: tuple[slice, int]) -> NDArray[Any]:
        part, column = index
        if part != self._part:
            self._rows, self._part = np.asarray(self._table[part]), part
        return self._rows[:, column]


def columns_of(table: Array) -> list[Samples]:
    if isinstance(table, np.ndarray):
        return list(table.T)
    shared = Interleaved(table)
    return [AxisSlice(shared, 0, (0, column)) for column in range(table.shape[1])]


class Spool:
    """Takes the rows of a format that can only be read from its start, and gives them back as columns."""

    def __init__(self, n_columns: int, cleanup: ExitStack) -> None:
        self.n_rows = 0
        self._n_columns, self._cleanup = n_columns, cleanup
        self._held = [np.empty((0, n_columns))]
        self._file: IO[bytes] | None = None

    def append(self, rows: NDArray[np.float64]) -> None:
        self.n_rows += len(rows)
        self._held.append(rows)
        if 8 * self.n_rows * self._n_columns > SMALL_BYTES:
            self._file = self._file or self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self._file.writelines(each.tobytes() for each in self._held)
            self._held.clear()

    def columns(self) -> list[Samples]:
        if self._file is None:
            return columns_of(np.concatenate(self._held))
        self._file.flush()
        return columns_of(Mapped(self._file, np.dtype(np.float64), (self.n_rows, self._n_columns)))


@dataclass(frozen=True)
class Run:
    """So many rows from `start`, or so many missing samples."""

    start: int | None
    length: int


class Spliced:
    def __init__(self, samples: Samples, runs: Sequence[Run]) -> None:
        self._samples, self._runs = samples, runs
        self._starts = [0, *accumulate(run.length for run in runs)]

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, part: slice) -> NDArray[np.float64]:
        start, stop, _ = part.indices(len(self))
        values = np.full(max(stop - start, 0), np.nan)
        for number in range(bisect.bisect(self._starts, start) - 1, bisect.bisect_left(self._starts, stop)):
            run, at = self._runs[number], self._starts[number]
            low, high = max(start, at), min(stop, at + run.length)
            if run.start is not None:
                values[low - start : high - start] = self._samples[
                    run.start + low - at : run.start + high - at
                ]
        return values


@dataclass(frozen=True)
class Scaled:
    samples: Samples
    factor: float
    offset: float = 0

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, part: slice) -> NDArray[Any]:
        values = self.samples[part]
        if values.dtype.kind in "Mm":
            seconds = (values - np.zeros((), values.dtype)) / np.timedelta64(1, "s")
            return np.asarray(seconds, np.float64)
        with np.errstate(over="ignore", invalid="ignore"):  # the monitor reports what is not finite
            return (
                values
                if (self.factor, self.offset) == (1, 0)
                else values.astype(np.float64) * self.factor + self.offset
            )


class Unfilled:
    """With NaN for the `declared` fill values, and for those that show themselves. `note` tells of those."""

    def __init__(
        self, samples: Samples, declared: Iterable[float], note: Callable[[str], object] | None
    ) -> None:
        self._samples, self._known, self._note = samples, set(declared), note

    def __len__(self) -> int:
        return len(self._samples)

    def __getitem__(self, part: slice) -> NDArray[Any]:
        if not self._note:
            return reduce(blanked, self._known, self._samples[part])
        before = set(self._known)
        values = without_fill_values(self._samples[part], self._known)
        for value in self._known - before:
            self._note(f"{value:g} lies far from all other samples, and was taken as missing. See --missing.")
        return values


@dataclass(frozen=True)
class Picked:
    """Some rows, in a rising or a falling order."""

    samples: Samples
    rows: range | NDArray[np.intp]

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, part: slice) -> NDArray[Any]:
        if not len(rows := np.asarray(self.rows[part], np.intp)):
            return self.samples[:0]
        return np.asarray(self.samples[int(rows.min()) : int(rows.max()) + 1][rows - rows.min()])


class Unwrapped:
    """A table's rows one after the other, without the empty cells that end the last."""

    def __init__(self, columns: Sequence[Samples]) -> None:
        self._columns, n_rows = columns, len(columns[0])
        last = np.ravel([each[n_rows - 1 :] for each in columns])
        self._length = (n_rows - 1) * len(columns) + int(np.flatnonzero(~np.isnan(last)).max(initial=0)) + 1

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, part: slice) -> NDArray[Any]:
        (start, stop, _), width = part.indices(self._length), len(self._columns)
        table = np.column_stack([each[start // width : -(-stop // width)] for each in self._columns])
        return table.ravel()[start % width :][: max(stop - start, 0)]
