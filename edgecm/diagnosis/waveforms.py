"""What can be said of a waveform that a turbine has sent, for the collector's page and for the report."""

from collections.abc import Sequence

import numpy as np

from edgecm.common.units import same_rate
from edgecm.diagnosis.verdict import FEWEST_SAMPLES, Diagnosis, diagnose
from edgecm.dsp.amplitude import AmplitudeSpectrum
from edgecm.dsp.kurtogram import kurtogram
from edgecm.dsp.spectrum import Spectrum
from edgecm.model.machine import Machine
from edgecm.model.waveform import SentWaveform

_NARROWEST_SHARE, _HARMONICS_IN_VIEW = 1 / 8, 4
_LINE_SHARE, _AROUND_SHARE = 0.015, 0.3


def diagnosis_of(
    waveform: SentWaveform, machine: Machine, channel: str, references: Sequence[SentWaveform]
) -> Diagnosis:
    def speed_of(each: SentWaveform) -> float | None:
        is_estimated = machine.rpm_range and machine.meshes()
        return each.rpm if each.rpm is not None or is_estimated else machine.rpm

    healthy = [
        (each.samples, rpm)
        for each in references
        if (rpm := speed_of(each)) and same_rate(each.rate_hz, waveform.rate_hz)
    ]
    return diagnose(waveform.samples, waveform.rate_hz, speed_of(waveform), machine, channel, healthy=healthy)


def demodulation_band(waveform: SentWaveform, line_hz: float | None) -> tuple[float, float]:
    """Of the kurtogram's best bands, that in which this line is clearest, or else the most impulsive."""
    nyquist_hz = waveform.rate_hz / 2
    if len(waveform.samples) < FEWEST_SAMPLES:
        return 0, nyquist_hz
    narrowest_hz = max(_NARROWEST_SHARE * nyquist_hz, _HARMONICS_IN_VIEW * (line_hz or 0))
    levels = kurtogram(Spectrum.faded(waveform.samples, waveform.rate_hz), 0.99 * narrowest_hz)

    def clarity(band_hz: tuple[float, float], line_hz: float) -> float:
        spectrum = AmplitudeSpectrum.of_envelope(waveform.samples, waveform.rate_hz, band_hz)
        away = abs(spectrum.frequencies_hz / line_hz - 1)
        line, around = (spectrum.amplitudes[away <= share] for share in (_LINE_SHARE, _AROUND_SHARE))
        return float(line.max() / max(np.median(around), 1e-30)) if len(line) else 0

    # The whole spectrum holds the gear mesh too, whose tones beat in the envelope.
    best = max(
        (level.best for level in levels[1:] or levels),
        key=lambda band: clarity(band[:2], line_hz) if line_hz else band.kurtosis,
    )
    return round(best.low_hz, 1), min(round(best.high_hz, 1), nyquist_hz)
