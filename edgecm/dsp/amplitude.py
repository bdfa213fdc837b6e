"""Calibrated spectra for an analyst to read: a tone's line has that tone's RMS amplitude."""

import math
from typing import NamedTuple, Self

import numpy as np

from edgecm.common.units import Doubles
from edgecm.dsp.spectrum import Spectrum, fast_length, hann
from edgecm.dsp.waveform import MM_S2_IN_A_G

FINE = 4
"""With this zero padding, a tone between two lines reads at most 1 % low. With none it is 15 %."""
# Integration magnifies what leaks from the lowest lines, so those are left out.
_LINES_NOT_INTEGRATED, _TAPERED_SHARE = 4, 1 / 16


class AmplitudeSpectrum(NamedTuple):
    step_hz: float
    amplitudes: Doubles
    """From 0 Hz."""
    resolution_hz: float

    @classmethod
    def of(cls, signal: Doubles, rate_hz: float, padding: int = FINE) -> Self:
        """Under a Hann window, in the signal's own unit."""
        window, length = hann(len(signal)), fast_length(padding * len(signal), real=True)
        lines = np.fft.rfft((signal - signal.mean()) * window, length)
        return cls(
            rate_hz / length,
            np.asarray(abs(lines) * (math.sqrt(2) / max(window.sum(), 1))),
            rate_hz / len(signal),
        )

    @classmethod
    def of_envelope(
        cls, signal: Doubles, rate_hz: float, band_hz: tuple[float, float], padding: int = FINE
    ) -> Self:
        """Of the envelope of a band, up to the band's width."""
        envelope = Spectrum.faded(signal, rate_hz).envelope(*band_hz)
        return cls.of(envelope, len(envelope) * rate_hz / len(signal), padding)

    @property
    def frequencies_hz(self) -> Doubles:
        return np.arange(len(self.amplitudes), dtype=np.float64) * self.step_hz

    def as_velocity(self) -> Self:
        """From g to mm/s."""
        return self._replace(
            amplitudes=self.amplitudes * _integrator(self.frequencies_hz, self.resolution_hz)
        )

    def peaks_between(self, edges_hz: Doubles) -> Doubles:
        """The highest line from each edge to the next, and 0 beyond the spectrum's end."""
        padded = np.append(self.amplitudes, 0)
        starts = np.rint(np.clip(edges_hz / self.step_hz, 0, len(self.amplitudes))).astype(np.intp)
        return np.asarray(np.maximum.reduceat(padded, starts)[:-1])


def velocity_waveform(signal_g: Doubles, rate_hz: float) -> tuple[float, Doubles]:
    """The time of the first sample, and the velocity in mm/s. The ends are tapered, and then left out."""
    n_tapered, tapered = int(_TAPERED_SHARE * len(signal_g)), signal_g - signal_g.mean()
    ramp = hann(2 * n_tapered)[:n_tapered]
    tapered[:n_tapered] *= ramp
    tapered[len(tapered) - n_tapered :] *= ramp[::-1]
    spectrum = Spectrum.of(tapered, rate_hz)
    gains = _integrator(spectrum.frequencies_hz, spectrum.bin_hz)
    velocity = np.fft.irfft(spectrum.bins * gains / 1j, len(tapered))
    return n_tapered / rate_hz, velocity[n_tapered : len(velocity) - n_tapered]


def _integrator(frequencies_hz: Doubles, resolution_hz: float) -> Doubles:
    is_integrated = frequencies_hz >= (_LINES_NOT_INTEGRATED - 0.01) * resolution_hz
    return np.asarray(
        is_integrated * MM_S2_IN_A_G / (2 * math.pi * np.maximum(frequencies_hz, resolution_hz))
    )
