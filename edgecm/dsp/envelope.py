"""Envelope analysis: the spectrum of a demodulated band, in which repeating impacts show as harmonics."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from edgecm.common.units import Doubles
from edgecm.dsp.spectrum import Spectrum, clip_spikes, fast_length, noise_floor

SEGMENT_TURNS = 64
"""A longer signal is averaged. So a line's SNR does not grow with its length, and slip blurs no line."""

_PADDING = 4
_BURST_TURNS, _BURST_CLIP = 16, 8
_FLOOR_TURNS, _FLOOR_BINS = 3, 48


@dataclass(frozen=True, eq=False)
class EnvelopeSpectrum:
    frequencies_hz: Doubles
    modulation_depths: Doubles
    """Each line's amplitude, as a share of the envelope's mean."""
    snrs_db: Doubles
    """Each line's level over the median of those around it."""
    resolution_hz: float
    n_averaged: float
    """The equivalent number of independent averages."""

    @classmethod
    def of(
        cls, envelope: Doubles, duration_s: float, shaft_hz: float, top_hz: float, turns: int = SEGMENT_TURNS
    ) -> Self:
        rate_hz = len(envelope) / duration_s
        length = min(len(envelope), round(turns * rate_hz / shaft_hz))
        n_segments = 1 + round(2 * (len(envelope) / length - 1))
        starts = np.linspace(0, len(envelope) - length, n_segments).astype(int)
        segments = np.lib.stride_tricks.sliding_window_view(envelope, length)[starts]
        window, n_fft = np.hanning(length), fast_length(_PADDING * length, real=True)
        step_hz, resolution_hz = rate_hz / n_fft, rate_hz / length
        width = round(
            max(_FLOOR_TURNS * shaft_hz, _FLOOR_BINS * resolution_hz * (1 + 3 * (turns < SEGMENT_TURNS)))
            / step_hz
        )
        lines = np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * window, n_fft)
        power = (abs(lines[:, : int(top_hz / step_hz) + width]) ** 2).mean(axis=0)
        return cls(
            np.arange(len(power), dtype=np.float64) * step_hz,
            2 * np.sqrt(power) / max(window.sum() * envelope.mean(), 1e-300),
            10 * np.log10(np.maximum(power / noise_floor(power, width), 1e-3)),
            resolution_hz,
            max(0.9 * n_segments, 1),
        )

    @classmethod
    def of_band(
        cls, spectrum: Spectrum, low_hz: float, high_hz: float, shaft_hz: float, top_hz: float
    ) -> Self:
        power = clip_spikes(spectrum.envelope(low_hz, high_hz) ** 2)
        return cls.of(power, 1 / spectrum.bin_hz, shaft_hz, top_hz)

    @classmethod
    def of_bursts(cls, spectrum: Spectrum, shaft_hz: float, top_hz: float) -> Self:
        """For impacts that come by fits and at a wandering rate: prewhitened, clipped, in short segments."""
        power = spectrum.cepstrum_prewhitened().envelope(0, spectrum.rate_hz / 2) ** 2
        clipped = np.minimum(power, _BURST_CLIP * power.mean())
        return cls.of(clipped, 1 / spectrum.bin_hz, shaft_hz, top_hz, _BURST_TURNS)

    def snr_db(self, frequencies_hz: Any) -> Doubles:
        return np.asarray(np.interp(frequencies_hz, self.frequencies_hz, self.snrs_db, 0, 0))

    def modulation_depth(self, frequencies_hz: Any) -> Doubles:
        return np.asarray(np.interp(frequencies_hz, self.frequencies_hz, self.modulation_depths, 0, 0))
