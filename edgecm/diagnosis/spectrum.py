"""One-sided spectra, and the noise that lies under their lines."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from edgecm.common.units import Doubles

_FLOOR_PIECES, _FEWEST_BINS = 128, 32
_FADE_SHARE, _TAMING_PIECES = 100, 8


def floor_of(values: Doubles, width: int) -> Doubles:
    """The median of each `width` values, joined by straight lines."""
    width = min(max(width, 1), len(values))
    starts = np.unique(np.append(np.arange(0, len(values) - width, max(width // 2, 1)), len(values) - width))
    medians = np.median(np.lib.stride_tricks.sliding_window_view(values, width)[starts], axis=1)
    floor = np.interp(np.arange(len(values)), starts + (width - 1) / 2, medians)
    return np.asarray(np.maximum(floor, max(1e-12 * float(values.max()), 1e-150)))


def tamed(power: Doubles) -> Doubles:
    """Each row with its stray spikes cut down, which would drown all else. What recurs is left alone."""
    starts = np.unique(np.arange(_TAMING_PIECES) * power.shape[-1] // _TAMING_PIECES)
    peaks = np.maximum.reduceat(power, starts, axis=-1)
    return np.asarray(np.minimum(power, 2 * np.median(peaks, axis=-1, keepdims=True)))


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The Fourier transform of a whole real signal, without its mean."""

    bins: NDArray[np.complex128]
    n_samples: int
    rate_hz: float

    @classmethod
    def of(cls, signal: Doubles, rate_hz: float) -> Self:
        return cls(fft.rfft(signal - signal.mean()), len(signal), rate_hz)

    @classmethod
    def faded(cls, signal: Doubles, rate_hz: float) -> Self:
        """The transform joins the signal's ends, and a step there would be an impact in every band."""
        faded, n_fade = signal - signal.mean(), max(len(signal) // _FADE_SHARE, 1)
        ramp = np.sin(np.linspace(0, np.pi / 2, n_fade)) ** 2
        faded[:n_fade] *= ramp
        faded[-n_fade:] *= ramp[::-1]
        return cls(fft.rfft(faded), len(signal), rate_hz)

    @property
    def bin_hz(self) -> float:
        return self.rate_hz / self.n_samples

    @cached_property
    def frequencies_hz(self) -> Doubles:
        return np.arange(len(self.bins), dtype=np.float64) * self.bin_hz

    @cached_property
    def floor(self) -> Doubles:
        """The median magnitude around each bin."""
        return floor_of(np.abs(self.bins), max(len(self.bins) // _FLOOR_PIECES, _FEWEST_BINS))

    def signal(self) -> Doubles:
        return np.asarray(fft.irfft(self.bins, self.n_samples))

    def times(self, gains: Doubles | NDArray[np.bool_]) -> Self:
        return replace(self, bins=self.bins * gains)

    def envelope(self, low_hz: float, high_hz: float, n_points: int = 0) -> Doubles:
        """The magnitude of the band's analytic signal, in at least `n_points` over the signal's length."""
        band = self.bins[max(round(low_hz / self.bin_hz), 1) : round(high_hz / self.bin_hz) + 1]
        # Its square has twice the band's width.
        length = fft.next_fast_len(max(2 * len(band), n_points))
        return np.asarray(abs(fft.ifft(band, length)) * (2 * length / self.n_samples))
