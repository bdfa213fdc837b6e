"""One-sided spectra, their noise floor, and amplitude demodulation of a band."""

import functools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from edgecm.common.units import Doubles

_FLOOR_PIECES, _FEWEST_BINS = 128, 32
_FADE_SHARE, _CLIPPING_PIECES = 100, 8


@functools.lru_cache(maxsize=256)
def fast_length(n_least: int, *, real: bool = False) -> int:
    """The shortest FFT of at least `n_least` points whose length has only small prime factors."""
    lengths = [1]
    for prime in (3, 5) if real else (3, 5, 7, 11):
        for length in lengths:  # the list grows as it is read, which gives each power of the prime
            if length < n_least:
                lengths.append(length * prime)
    return min(length << max(-(-n_least // length) - 1, 0).bit_length() for length in lengths)


@functools.lru_cache(maxsize=8)
def hann(n_samples: int) -> Doubles:
    """The periodic window. It is shared, so do not change it."""
    return np.asarray(np.sin(np.pi * np.arange(n_samples) / max(n_samples, 1)) ** 2)


def noise_floor(values: Doubles, width: int) -> Doubles:
    """The median of each `width` values, joined by straight lines."""
    width = min(max(width, 1), len(values))
    starts = np.unique(np.append(np.arange(0, len(values) - width, max(width // 2, 1)), len(values) - width))
    medians = np.median(np.lib.stride_tricks.sliding_window_view(values, width)[starts], axis=1)
    floor = np.interp(np.arange(len(values)), starts + (width - 1) / 2, medians)
    return np.asarray(np.maximum(floor, max(1e-12 * float(values.max()), 1e-150)))


def clip_spikes(power: Doubles) -> Doubles:
    """Clip isolated spikes in each row, which would mask all else. Repeating impacts are left alone."""
    starts = np.unique(np.arange(_CLIPPING_PIECES) * power.shape[-1] // _CLIPPING_PIECES)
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
        return cls(np.fft.rfft(signal - signal.mean()), len(signal), rate_hz)

    @classmethod
    def faded(cls, signal: Doubles, rate_hz: float) -> Self:
        """With tapered ends. The FFT joins them, and a step there would be an impact in every band."""
        faded, n_fade = signal - signal.mean(), max(len(signal) // _FADE_SHARE, 1)
        ramp = np.sin(np.linspace(0, np.pi / 2, n_fade)) ** 2
        faded[:n_fade] *= ramp
        faded[-n_fade:] *= ramp[::-1]
        return cls(np.fft.rfft(faded), len(signal), rate_hz)

    @property
    def bin_hz(self) -> float:
        return self.rate_hz / self.n_samples

    @cached_property
    def frequencies_hz(self) -> Doubles:
        return np.arange(len(self.bins), dtype=np.float64) * self.bin_hz

    @cached_property
    def floor(self) -> Doubles:
        """The median magnitude around each bin."""
        return noise_floor(np.abs(self.bins), max(len(self.bins) // _FLOOR_PIECES, _FEWEST_BINS))

    def signal(self) -> Doubles:
        return np.asarray(np.fft.irfft(self.bins, self.n_samples))

    def times(self, gains: Doubles | NDArray[np.bool_]) -> Self:
        return replace(self, bins=self.bins * gains)

    def cepstrum_prewhitened(self) -> Self:
        """Every bin gets the same magnitude, which is what zeroing the real cepstrum comes to."""
        return replace(
            self, bins=self.bins / np.maximum(abs(self.bins), max(1e-9 * abs(self.bins).max(), 1e-300))
        )

    def envelope(self, low_hz: float, high_hz: float, n_points: int = 0) -> Doubles:
        """Demodulate a band: the magnitude of its analytic signal, in at least `n_points` samples."""
        band = self.bins[max(round(low_hz / self.bin_hz), 1) : round(high_hz / self.bin_hz) + 1]
        # Its square has twice the band's width.
        length = fast_length(max(2 * len(band), n_points))
        return np.asarray(abs(np.fft.ifft(band, length)) * (2 * length / self.n_samples))
