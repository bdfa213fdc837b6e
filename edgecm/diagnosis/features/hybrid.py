"""The classifier's features: of the waveform, of its spectrum, and of its intrinsic modes."""

import numpy as np
from scipy import special

from edgecm.common.units import Doubles
from edgecm.diagnosis.features import Features
from edgecm.diagnosis.features.emd import emd
from edgecm.dsp.spectrum import Spectrum
from edgecm.dsp.statistics import TINY, kurtosis, peak, ratio, rms, skewness

PASSBAND = 0.4
"""Of the rate. Above it, each converter and resampler rolls off in its own way, which gives it away."""

_N_MODES = 6


def hybrid_features(signal: Doubles, rate_hz: float) -> Features:
    spectrum = Spectrum.of(signal, rate_hz)
    is_kept = spectrum.frequencies_hz <= PASSBAND * rate_hz
    kept = spectrum.times(is_kept).signal()
    amplitudes = 2 * abs(spectrum.bins[is_kept][1:]) / len(signal)
    return (
        time_features(kept)
        | frequency_features(spectrum.frequencies_hz[is_kept][1:], amplitudes)
        | mode_features(kept)
    )


def time_features(signal: Doubles) -> Features:
    mean_size, root_size = float(abs(signal).mean()), float(np.sqrt(abs(signal)).mean() ** 2)
    return {
        "rms": rms(signal),
        "peak": peak(signal),
        "peak_to_peak": float(np.ptp(signal)),
        "mean_absolute": mean_size,
        "root_amplitude": root_size,
        "skewness": skewness(signal),
        "kurtosis": kurtosis(signal),
        "crest_factor": ratio(peak(signal), rms(signal)),
        "shape_factor": ratio(rms(signal), mean_size),
        "impulse_factor": ratio(peak(signal), mean_size),
        "clearance_factor": ratio(peak(signal), root_size),
    }


def frequency_features(frequencies_hz: Doubles, amplitudes: Doubles) -> Features:
    """Moments of the frequency, weighted by power, and then of the lines' amplitudes."""
    shares = amplitudes**2 / max(float(amplitudes @ amplitudes), TINY)
    centre_hz = float(shares @ frequencies_hz)
    spread_hz = float(np.sqrt(shares @ (frequencies_hz - centre_hz) ** 2))
    scores = (frequencies_hz - centre_hz) / max(spread_hz, 1e-9)
    return {
        "frequency_centre": centre_hz,
        "frequency_rms": float(np.sqrt(shares @ frequencies_hz**2)),
        "frequency_spread": spread_hz,
        "frequency_skewness": float(shares @ scores**3),
        "frequency_kurtosis": float(shares @ scores**4),
        "line_mean": float(amplitudes.mean()),
        "line_variation": ratio(amplitudes.std(), amplitudes.mean()),
        "line_skewness": skewness(amplitudes),
        "line_kurtosis": kurtosis(amplitudes),
        "line_entropy": float(special.entr(shares).sum() / np.log(len(shares))),
    }


def mode_features(signal: Doubles) -> Features:
    """Each mode's share of the energy."""
    energies = (emd(signal, _N_MODES) ** 2).sum(axis=1)
    shares = energies / max(energies.sum(), TINY)
    named = {f"mode_{number}_energy": float(share) for number, share in enumerate(shares[:-1], 1)}
    return named | {"mode_entropy": float(special.entr(shares).sum())}
