"""The envelope, the kurtogram and the comb filter, on signals made for them."""

import numpy as np
from pytest import approx  # noqa: PT013

from edgecm.dsp.comb import without_harmonics
from edgecm.dsp.envelope import EnvelopeSpectrum
from edgecm.dsp.kurtogram import best_band, kurtogram
from edgecm.dsp.spectrum import Spectrum
from tests.support.tones import RATE, TIMES, noise, tone


def test_the_envelope_of_a_modulated_tone_and_the_depth_of_its_square():
    spectrum = Spectrum.of(tone(3000, 2) * (1 + tone(90, 0.5)), RATE)
    envelope = spectrum.envelope(2000, 4000)
    assert (envelope.min(), envelope.mean(), envelope.max()) == approx((1, 2, 3), 1e-3)
    modulation_depths = EnvelopeSpectrum.of_band(spectrum, 2000, 4000, 25, 500).modulation_depth(
        [90, 180, 270]
    )
    assert modulation_depths == approx([1 / 1.125, 0.125 / 1.125, 0], abs=0.015)


def test_the_kurtogram_is_zero_for_noise_and_finds_a_band_of_bursts():
    levels = kurtogram(Spectrum.of(noise(), RATE), 400)
    assert max(abs(level.kurtoses).max() for level in levels) < 0.3
    assert kurtogram(Spectrum.of(tone(1000), RATE))[0].kurtoses == approx([-1])
    bursts = tone(4400, 6) * (TIMES % 0.1 < 0.005)
    band = best_band(kurtogram(Spectrum.of(noise() + bursts + tone(1000, 20), RATE), 400))
    assert 3500 < band.low_hz < 4400 < band.high_hz < 5300


def test_the_comb_takes_the_harmonics_and_leaves_what_lies_between():
    rest = noise() + tone(89.5, 3)
    signal = rest + tone(25, 9) + tone(75, 4) + tone(1000, 6)
    assert np.std(without_harmonics(Spectrum.of(signal, RATE), [25]).signal() - rest) < 0.2
