"""What commissioning remembers of its blocks, in bounded memory."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from edgecm.model.indicators import CONDITION_PREFIX
from edgecm.monitor.stored import from_text, to_text

Rows = NDArray[np.void]

# `number` counts usable blocks. `clock` sums their persistence steps, and so gains 1 in the time that a
# warning takes. `upheld_deg` is the drift-corrected distance. A value that a block lacks is NaN.
_BESIDE_INDICATORS = ("number", "clock", "rpm", "samples", "upheld_deg", "resting_deg2")
_MOST_ROWS = 2048
# Monitor state 1 did not name its columns. They were these.
_COLUMNS_OF_VERSION_1 = (
    *("number", "clock", "rpm", "samples"),
    *("baseline_distance_deg", "adaptation_rate_deg", "fidelity_db", "rms_g", "kurtosis"),
    *("upheld_deg", "resting_deg2"),
)


class CalibrationSamples:
    """The indicators of an evenly spread sample of blocks, however many there are."""

    def __init__(self, indicators: Iterable[str]) -> None:
        self._columns = (*_BESIDE_INDICATORS, *indicators)
        self.rows: Rows = np.empty(0, [(name, "<f8") for name in self._columns])
        self._stride = 1

    def wants(self, number: int) -> bool:
        return number % self._stride == 0

    def add(self, values: Mapping[str, float]) -> None:
        self._add_columns(name for name in values if name.startswith(CONDITION_PREFIX))
        row = np.array([tuple(values.get(name, np.nan) for name in self._columns)], self.rows.dtype)
        self.rows = np.concatenate([self.rows, row])
        if len(self.rows) >= _MOST_ROWS:
            self._stride *= 2
            self.rows = self.rows[self.rows["number"] % self._stride == 0]

    def _add_columns(self, names: Iterable[str]) -> None:
        if new := [name for name in names if name not in self._columns]:
            self._columns = (*self._columns, *new)
            self.rows = with_columns(self.rows, self._columns)

    def state(self) -> dict[str, Any]:
        return {"stride": self._stride, "columns": list(self._columns), "rows": to_text(self.rows)}

    def restore(self, state: Mapping[str, Any], outdated: Iterable[str] = ()) -> None:
        """Columns are matched by name. One that was not saved, or is `outdated`, is NaN."""
        columns = state.get("columns", _COLUMNS_OF_VERSION_1)
        saved = from_text(state["rows"], [(name, "<f8") for name in columns])
        self._add_columns(name for name in columns if name.startswith(CONDITION_PREFIX))
        self._stride, self.rows = int(state["stride"]), np.full(len(saved), np.nan, self.rows.dtype)
        for name in set(columns) & set(self._columns) - set(outdated):
            self.rows[name] = saved[name]


def columns_of(rows: Rows) -> tuple[str, ...]:
    return rows.dtype.names or ()


def with_columns(rows: Rows, columns: Iterable[str]) -> Rows:
    wider = np.full(len(rows), np.nan, [(name, "<f8") for name in columns])
    for name in columns_of(rows):
        wider[name] = rows[name]
    return wider


@dataclass(frozen=True)
class HeldBlock:
    """A block that was kept from learning, at 16 bits, and the values that are known of it so far."""

    values: dict[str, float]
    text: str

    @classmethod
    def of(cls, samples: NDArray[np.float32], values: dict[str, float]) -> Self:
        centred = samples - samples.mean(dtype=np.float64)  # the coder takes no notice of offset or gain
        return cls(values, to_text(np.round(centred * (32767 / np.abs(centred).max())).astype("<i2")))

    @property
    def samples(self) -> NDArray[np.int16]:
        return from_text(self.text, "<i2")
