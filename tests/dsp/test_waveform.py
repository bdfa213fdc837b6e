"""Band levels against tones of known size, and the small helpers against SciPy."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.fft
import scipy.stats

from edgecm.dsp.resampling import Resampler
from edgecm.dsp.spectrum import fast_length
from edgecm.dsp.waveform import Waveform

RATE_HZ = 12800


def tone(hz, peak_g=1.0, n_samples=16384):
    return peak_g * np.sin(2 * np.pi * hz * np.arange(n_samples) / RATE_HZ)


@pytest.mark.parametrize("n_samples", [16384, 9999])
def test_a_band_has_the_tones_inside_it_and_no_others(n_samples):
    waveform = Waveform(5 + tone(5003.3, 0.1, n_samples) + tone(4900, 10, n_samples), RATE_HZ)
    assert waveform.band_rms_g(4990, 5015) == pytest.approx(0.1 / np.sqrt(2), rel=1e-3)
    assert waveform.band_rms_g(0, 100) < 1e-3


def test_one_g_at_159_hz_is_9_8_mm_s():
    waveform = Waveform(tone(1000 / (2 * np.pi), np.sqrt(2)) + tone(3000, 50), RATE_HZ)
    assert waveform.band_velocity_mm_s(10, 1000) == pytest.approx(9.80665, rel=1e-3)


def test_bands_add_up_however_narrow():
    waveform = Waveform(np.random.default_rng(0).standard_normal(16384), RATE_HZ)
    edges = [0, 0.1, 700.3, 700.4, 6399.9, 6400]
    powers = [waveform.band_rms_g(*band) ** 2 for band in pairwise(edges)]
    assert min(powers) > 0
    assert sum(powers) == pytest.approx(waveform.band_rms_g(0, 6400) ** 2)
    assert sum(powers) == pytest.approx(waveform.rms_g**2, rel=0.03)


def test_the_moments_are_scipys():
    values = 1000 + np.random.default_rng(0).exponential(size=5000)
    moments = Waveform(values, RATE_HZ).moments
    expected = values.var(), scipy.stats.skew(values), scipy.stats.kurtosis(values, fisher=False)
    assert (moments.variance, moments.skewness, moments.kurtosis) == pytest.approx(expected)


def test_fast_lengths_are_scipys():
    lengths = [1, 7, 1000, 1025, 16385, 99991]
    assert list(map(fast_length, lengths)) == [scipy.fft.next_fast_len(n) for n in lengths]


def test_resampling_keeps_a_missing_sample_local():
    signal = tone(100, n_samples=64000)
    signal[30000] = np.nan
    resampler = Resampler(RATE_HZ, 6400)
    pieces = [
        resampler.resample(signal[at : at + 16000], is_last=at == 48000) for at in range(0, 64000, 16000)
    ]
    missing = np.flatnonzero(np.isnan(np.concatenate(pieces)))
    assert 7000 < missing.min() <= 15000 <= missing.max() < 17000
