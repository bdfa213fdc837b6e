"""Spectra over time, as rows of one byte for each frequency."""

import base64
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from edgecm.common.units import Doubles, same_rate
from edgecm.dsp.amplitude import AmplitudeSpectrum

STEP_DB = 0.5
_LEAST_SHOWN_DB = 20
_COLUMNS, _MOST_ROWS = 512, 128


def as_levels(amplitudes: Doubles) -> tuple[NDArray[np.uint8], float]:
    """Steps of half a decibel, and the amplitude that 255 stands for. 0 is that far down, or no line."""
    top = max(float(amplitudes.max(initial=0)), 1e-30)
    levels = 255 + 20 * np.log10(np.maximum(amplitudes / top, 1e-30)) / STEP_DB
    return np.rint(levels.clip(0, 255)).astype(np.uint8), top


def amplitudes_of(levels: Any, top: float) -> Doubles:
    return np.asarray(top * 10 ** ((np.asarray(levels, np.float64) - 255) * STEP_DB / 20))


def shown_range(levels: NDArray[np.uint8]) -> tuple[int, int]:
    """The levels at the two ends of the colour scale: from the noise floor to nearly the highest."""
    known = levels[levels > 0]
    low, high = np.percentile(known, [10, 99.9]) if known.size else (0, 255)
    return int(min(low, high - _LEAST_SHOWN_DB / STEP_DB)), int(high)


class Waterfall:
    """Of any number of blocks. Past 128 it keeps every second one, then every fourth, and so on."""

    def __init__(self) -> None:
        self.rate_hz = 0.0
        self.times: list[float] = []
        self.rows: list[Doubles] = []
        """RMS amplitudes, up to the Nyquist frequency."""
        self._n_seen, self._stride = 0, 1

    def add(self, time: float, samples: NDArray[np.floating], rate_hz: float) -> None:
        if not (self.rows and same_rate(rate_hz, self.rate_hz)):
            self.rate_hz, self.times, self.rows, self._n_seen, self._stride = rate_hz, [], [], 0, 1
        if self._n_seen % self._stride == 0:
            spectrum = AmplitudeSpectrum.of(samples.astype(np.float64), rate_hz, 1)
            self.times.append(time)
            self.rows.append(spectrum.peaks_between(np.linspace(0, rate_hz / 2, _COLUMNS + 1)))
        if len(self.rows) > _MOST_ROWS:
            self.times, self.rows, self._stride = self.times[::2], self.rows[::2], 2 * self._stride
        self._n_seen += 1

    def as_dict(self) -> dict[str, Any]:
        levels, top = as_levels(np.array(self.rows))
        return {
            "rate_hz": self.rate_hz,
            "times": self.times,
            "top": top,
            "levels": base64.b64encode(levels.tobytes()).decode(),
        }

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """Raises `ValueError`, `TypeError` or `KeyError`."""
        waterfall, top = cls(), float(values["top"])
        waterfall.rate_hz, waterfall.times = (
            float(values["rate_hz"]),
            [float(time) for time in values["times"]],
        )
        if not (
            top > 0
            and waterfall.rate_hz >= 0
            and np.isfinite([top, waterfall.rate_hz, *waterfall.times]).all()
        ):
            raise ValueError("a waterfall's scale is not a positive number")
        levels = np.frombuffer(base64.b64decode(values["levels"]), np.uint8)
        waterfall.rows = list(amplitudes_of(levels.reshape(len(waterfall.times), _COLUMNS), top))
        return waterfall
