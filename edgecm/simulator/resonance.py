"""Structural resonances, which forces excite."""

import numpy as np

from edgecm.common.units import Doubles

RATE_HZ = 12800.0
_DECAY_S = 0.04


class Resonances:
    """Their response goes on from one call to the next. White noise keeps its power through them."""

    def __init__(self, frequencies_hz: Doubles, damping: float) -> None:
        self._frequencies_hz, self._damping = frequencies_hz, damping
        self._times = np.arange(int(_DECAY_S * RATE_HZ)) / RATE_HZ
        self._tail = np.zeros(len(self._times))
        self.detune(1)

    def detune(self, factor: float) -> None:
        """Move every frequency to this multiple of its first value."""
        angular = 2 * np.pi * factor * self._frequencies_hz[:, None]
        modes = np.exp(-self._damping * angular * self._times) * np.sin(angular * self._times)
        response = (modes / np.sqrt((modes**2).sum(axis=1, keepdims=True))).sum(axis=0)
        self._response = response / np.sqrt((response**2).sum())

    def gain_at(self, frequencies_hz: Doubles) -> Doubles:
        return np.asarray(abs(np.exp(-2j * np.pi * np.outer(frequencies_hz, self._times)) @ self._response))

    def __call__(self, force: Doubles) -> Doubles:
        n_tail = len(self._response)
        n_fft = -(-(len(force) + n_tail) // 2048) * 2048
        motion = np.fft.irfft(np.fft.rfft(force, n_fft) * np.fft.rfft(self._response, n_fft), n_fft)
        motion[:n_tail] += self._tail
        self._tail = motion[len(force) : len(force) + n_tail]
        return motion[: len(force)]
