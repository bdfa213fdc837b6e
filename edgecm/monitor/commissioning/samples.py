"""What commissioning remembers of its blocks, in bounded memory."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from edgecm.model.indicators import INDICATORS

Rows = NDArray[np.void]

# `number` counts usable blocks. `clock` sums their persistence steps, and so gains 1 in the time that a
# warning takes. A value that a block lacks is NaN.
ROW = np.dtype(
    [
        (name, "<f8")
        for name in ("number", "clock", "rpm", "samples", *INDICATORS, "upheld_deg", "resting_deg2")
    ]
)
_MOST_ROWS = 2048
# Monitor state 1 did not name its columns. They were these, whatever `ROW` has become since.
_COLUMNS_OF_VERSION_1 = (
    *("number", "clock", "rpm", "samples"),
    *("baseline_distance_deg", "adaptation_rate_deg", "fidelity_db", "rms_g", "kurtosis"),
    *("upheld_deg", "resting_deg2"),
)


class CalibrationSamples:
    """The indicators of an evenly spread sample of blocks, however many there are."""

    def __init__(self) -> None:
        self.rows: Rows = np.empty(0, ROW)
        self._stride = 1

    def wants(self, number: int) -> bool:
        return number % self._stride == 0

    def add(self, values: Mapping[str, float]) -> None:
        row = np.array([tuple(values.get(name, np.nan) for name in ROW.names or ())], ROW)
        self.rows = np.concatenate([self.rows, row])
        if len(self.rows) >= _MOST_ROWS:
            self._stride *= 2
            self.rows = self.rows[self.rows["number"] % self._stride == 0]

    def state(self) -> dict[str, Any]:
        return {"stride": self._stride, "columns": list(ROW.names or ()), "rows": _to_text(self.rows)}

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> Self:
        """Columns are matched by name. One that was not saved is NaN."""
        columns = state.get("columns", _COLUMNS_OF_VERSION_1)
        saved = np.frombuffer(base64.b64decode(state["rows"]), [(name, "<f8") for name in columns])
        samples = cls()
        samples._stride, samples.rows = int(state["stride"]), np.full(len(saved), np.nan, ROW)
        for name in set(columns) & set(ROW.names or ()):
            samples.rows[name] = saved[name]
        return samples


@dataclass(frozen=True)
class HeldBlock:
    """A block that was kept from learning, at 16 bits, and the values that are known of it so far."""

    values: dict[str, float]
    text: str

    @classmethod
    def of(cls, samples: NDArray[np.float32], values: dict[str, float]) -> Self:
        centred = samples - samples.mean(dtype=np.float64)  # the coder takes no notice of offset or gain
        return cls(values, _to_text(np.round(centred * (32767 / np.abs(centred).max())).astype("<i2")))

    @property
    def samples(self) -> NDArray[np.int16]:
        return np.frombuffer(base64.b64decode(self.text), "<i2")


def _to_text(array: NDArray[Any]) -> str:
    return base64.b64encode(array.tobytes()).decode()
