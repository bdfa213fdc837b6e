"""Seven features for a shaft's gears and six for its bearings (Martínez Montaña and Sanz-Bobi, 2018).

Those that need a frequency which is not known are left out.
"""

from collections.abc import Sequence

import numpy as np
from scipy import signal as signals

from edgecm.common.units import Doubles
from edgecm.diagnosis.features import Features
from edgecm.dsp.comb import harmonic_bins, without_harmonics
from edgecm.dsp.kurtogram import best_band, kurtogram
from edgecm.dsp.spectrum import Spectrum
from edgecm.dsp.statistics import TINY, kurtosis, ratio, rms, skewness
from edgecm.model.components import Shaft

_HARMONICS = 5
_LINE_SHARE, _AROUND = 0.015, 5  # a line reaches so far to each side, and its surroundings so many times that
_SEGMENT_TURNS = 8
_LINES = {"bpfi": ("bpi", 1), "bpfo": ("bpo", 1), "bsf": ("bs", 2)}


def gear_features(signal: Doubles, rate_hz: float, shaft_hz: float | None, teeth: Sequence[int]) -> Features:
    """The mesh signal is what lies around the mesh's harmonics, or all where those are not known."""
    spectrum = Spectrum.of(signal, rate_hz)
    lines_hz = _harmonics_hz([shaft_hz * each for each in teeth] if shaft_hz else [], rate_hz)
    # A line's reach takes in the first sidebands, where a worn tooth shows.
    bands = [
        abs(spectrum.frequencies_hz - hz) <= max(_LINE_SHARE * hz, 1.5 * (shaft_hz or 0)) for hz in lines_hz
    ]
    is_mesh = np.any(bands, axis=0) if bands else np.zeros(len(spectrum.bins), bool)
    mesh = (spectrum.times(is_mesh) if teeth and shaft_hz else spectrum).signal()
    features = {"rms": rms(mesh), "kurtosis": kurtosis(mesh), "crest": ratio(np.ptp(mesh), rms(mesh))}
    if not shaft_hz:
        return features
    if teeth:
        power = abs(2 * spectrum.bins / len(signal)) ** 2
        near = (
            abs(spectrum.frequencies_hz - hz) <= max(_LINE_SHARE * hz, spectrum.bin_hz) for hz in lines_hz
        )
        amplitudes = [np.sqrt(power[band].sum()) for band in near]
        features["power_gmf"] = power_ratio_db(signal, rate_hz, shaft_hz, lines_hz)
        features["fm0"] = ratio(np.ptp(mesh), sum(amplitudes))
    rest = spectrum.times(~(is_mesh | harmonic_bins(spectrum, [shaft_hz]))).signal()
    return features | {"fm4": kurtosis(rest), "energy_ratio": ratio(rms(rest), rms(mesh))}


def bearing_features(
    signal: Doubles, rate_hz: float, speed_hz: float | None, shaft: Shaft, tone_orders: Sequence[float]
) -> Features:
    """Of the envelope in the kurtogram's band, once the machine's tones are combed out."""
    spectrum, shaft_hz = Spectrum.faded(signal, rate_hz), shaft.ratio * (speed_hz or 0)
    if speed_hz:
        spectrum = without_harmonics(spectrum, [speed_hz * order for order in tone_orders])
    rates_hz = {
        f"power_{name}{number if len(shaft.bearing) > 1 else ''}": strikes * order * shaft_hz
        for number, bearing in enumerate(shaft.bearing if speed_hz else (), 1)
        for key, (name, strikes) in _LINES.items()
        if (order := bearing.orders.get(key))
    }
    band = best_band(kurtogram(spectrum, (_HARMONICS + 1) * max(rates_hz.values(), default=0)))
    envelope = spectrum.envelope(band.low_hz, band.high_hz)
    envelope_rate_hz = len(envelope) * spectrum.bin_hz
    return {
        "skewness": skewness(envelope),
        "kurtosis": kurtosis(envelope),
        "crest": ratio(np.ptp(envelope), rms(envelope)),
    } | {
        name: power_ratio_db(envelope, envelope_rate_hz, shaft_hz, _harmonics_hz([hz], envelope_rate_hz))
        for name, hz in rates_hz.items()
    }


def power_ratio_db(signal: Doubles, rate_hz: float, shaft_hz: float, lines_hz: Sequence[float]) -> float:
    """The sum, over the lines, of the power in each over that around it. In noise each gives a quarter."""
    length = min(len(signal), max(round(_SEGMENT_TURNS * rate_hz / shaft_hz), 64))
    frequencies_hz, power = signals.welch(signal, rate_hz, "hamming", length, nfft=4 * length)
    total = 0.0
    for line_hz in lines_hz:
        reach_hz = max(_LINE_SHARE * line_hz, 2 * rate_hz / length)  # the window's main lobe, at least
        away = abs(frequencies_hz - line_hz) / reach_hz
        total += ratio(power[away <= 1].sum(), power[(away > 1) & (away <= _AROUND)].sum())
    return float(10 * np.log10(max(total, TINY)))


def _harmonics_hz(fundamentals_hz: Sequence[float], rate_hz: float) -> list[float]:
    lines_hz = {k * hz for hz in fundamentals_hz for k in range(1, _HARMONICS + 1)}
    return sorted(hz for hz in lines_hz if hz < 0.45 * rate_hz)
