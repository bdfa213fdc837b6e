"""Consecutive blocks of steady running, joined and decimated, so that a slow shaft turns often enough."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgecm.common.units import Doubles
from edgecm.dsp.resampling import Resampler

_STEADY = 1.25  # the fastest block's speed over the slowest's
_PROFILE_VALUES = 2048


class Captured(NamedTuple):
    samples: NDArray[np.float32]
    rate_hz: float
    rpm: Doubles
    """At even steps of time."""


class Capture:
    """Holds `n_samples` at most, and one block more."""

    def __init__(self, rate_hz: float, decimation: int, n_samples: int) -> None:
        self._rate_hz, self._decimation, self._most = rate_hz, decimation, n_samples
        self._resampler = Resampler(rate_hz, rate_hz / decimation) if decimation > 1 else None
        self._pieces: list[NDArray[np.float32]] = []
        self._places: list[Doubles] = []
        self._speeds: list[Doubles] = []
        self._n_taken = 0
        self._slowest, self._fastest = np.inf, 0.0

    @property
    def is_full(self) -> bool:
        return self._n_taken >= self._most * self._decimation

    def add(self, samples: NDArray[np.float32], rpm: Doubles) -> bool:
        """False if the speed has changed too much for the capture to go on."""
        self._places.append(self._n_taken + (np.arange(len(rpm)) + 0.5) * len(samples) / len(rpm))
        self._speeds.append(rpm)
        self._n_taken += len(samples)
        if self._resampler:
            samples = self._resampler.resample(samples, is_last=False).astype(np.float32)
        self._pieces.append(samples)
        self._slowest, self._fastest = min(self._slowest, rpm.mean()), max(self._fastest, rpm.mean())
        return bool(self._fastest <= _STEADY * self._slowest)

    def taken(self) -> Captured:
        """The first `n_samples`, or all so far."""
        samples = np.concatenate(self._pieces)[: self._most]
        places, speeds = np.concatenate(self._places), np.concatenate(self._speeds)
        n_values = min(max(len(places), 16 * len(self._places) - 15), _PROFILE_VALUES)
        at = (np.arange(n_values) + 0.5) * len(samples) * self._decimation / n_values
        return Captured(samples, self._rate_hz / self._decimation, np.interp(at, places, speeds))
