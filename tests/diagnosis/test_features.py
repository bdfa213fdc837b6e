"""Each feature against its closed form, on signals made for it."""

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from edgecm.diagnosis.features.emd import emd
from edgecm.diagnosis.features.gearbox import bearing_features, gear_features, power_ratio_db
from edgecm.diagnosis.features.hybrid import hybrid_features
from edgecm.diagnosis.features.tower import detrended, hampel, tower_features
from edgecm.model.components import Shaft
from tests.support.tones import RATE, TIMES, noise, tone


def test_gear_features_of_a_mesh_tone_beside_a_shaft_tone_and_a_stranger():
    features = gear_features(tone(500, 2) + tone(25, 5) + tone(3210, 0.5) + 7, RATE, 25, [20])
    assert features.pop("power_gmf") > 25
    assert features == approx(
        {"rms": 2 / 2**0.5, "kurtosis": 1.5, "crest": 2 * 2**0.5, "fm0": 2, "fm4": 1.5, "energy_ratio": 0.25}
    )


def test_the_mesh_signal_has_the_first_sidebands_and_the_rest_is_noise():
    features = gear_features(tone(500) * (1 + tone(25, 0.5)) + 0.01 * noise(), RATE, 25, [20])
    assert features["rms"] == approx((0.5 * (1 + 0.5**2 / 2)) ** 0.5, 1e-3)
    assert features["fm0"] == approx(3, 0.02)
    assert features["fm4"] == approx(3, abs=0.1)


def test_features_that_need_an_unknown_frequency_are_left_out():
    assert list(gear_features(noise(), RATE, None, [])) == ["rms", "kurtosis", "crest"]
    assert list(gear_features(noise(), RATE, 25, []))[3:] == ["fm4", "energy_ratio"]
    assert list(bearing_features(noise(), RATE, None, Shaft(), [1])) == ["skewness", "kurtosis", "crest"]


def test_the_power_ratio_of_noise_and_of_a_tone_in_it():
    assert power_ratio_db(noise(), RATE, 25, [2000]) == approx(10 * np.log10(1 / 4), abs=0.4)
    assert power_ratio_db(noise(), RATE, 25, [1000, 2000, 3000, 4000]) == approx(0, abs=0.3)
    around = 4 * 0.03 * 2000 / (RATE / 2)
    expected = 10 * np.log10(1 / 4 + 0.5 / around)
    assert power_ratio_db(noise() + tone(2000), RATE, 25, [2000]) == approx(expected, abs=0.4)


def test_bearing_features_of_noise_are_rayleighs_and_a_swelling_shows_at_its_own_line():
    shaft = Shaft(bearing={"bpfi": 5.42, "bpfo": 3.58, "bsf": 2.36})
    quiet = bearing_features(noise(), RATE, 25, shaft, [1])
    assert quiet["skewness"] == approx(2 * np.pi**0.5 * (np.pi - 3) / (4 - np.pi) ** 1.5, abs=0.1)
    assert quiet["kurtosis"] == approx((32 - 3 * np.pi**2) / (4 - np.pi) ** 2, abs=0.3)
    assert quiet["crest"] == approx(np.log(len(TIMES) / 4) ** 0.5, 0.2)
    for name, order in (("power_bpi", 5.42), ("power_bpo", 3.58), ("power_bs", 2 * 2.36)):
        assert quiet[name] == approx(10 * np.log10(5 / 4), abs=1)
        features = bearing_features(noise() * (1 + tone(25 * order, 0.8)), RATE, 25, shaft, [1])
        assert max(("power_bpi", "power_bpo", "power_bs"), key=features.get) == name
        assert features[name] > 12


def test_detrending_removes_a_ramp_and_has_the_moving_averages_response():
    assert np.ptp(detrended(3 * TIMES, 11)) < 1e-6
    gain = abs(1 - np.exp(-2j * np.pi * 700 / RATE * np.arange(11)).mean())
    assert detrended(tone(700), 11).std() == approx(gain / 2**0.5, 1e-3)


def test_the_hampel_filter_equals_its_definition():
    signal = np.random.default_rng(0).standard_t(2, 500)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(signal, 22, "symmetric"), 45)
    medians = np.median(windows, axis=1)
    is_spike = abs(signal - medians) > 3 * 1.4826 * np.median(abs(windows - medians[:, None]), axis=1)
    assert 10 < is_spike.sum() < 60
    assert np.array_equal(hampel(signal), np.where(is_spike, medians, signal))


def test_tower_features_of_a_tone_with_a_trend_and_spikes():
    signal = tone(RATE / 11 * 2 + 0.25, 2) + 40 * TIMES + tone(0.5, 3)
    expected = {"rms": 2**0.5, "skewness": 0, "kurtosis": 1.5, "crest": 2**0.5, "peak": 2}
    assert tower_features(signal, RATE, 500) == approx(expected, abs=0.01)
    signal[5000::9000] += 10
    assert tower_features(signal, RATE, 500)["peak"] < 3


def test_time_features_of_a_tone():
    mean_size, root_size = 2 / np.pi, 0.762759**2  # the mean of the square root of |sin|
    expected = {"rms": 3 / 2**0.5, "peak": 3, "peak_to_peak": 6, "skewness": 0, "kurtosis": 1.5}
    expected |= {"mean_absolute": 3 * mean_size, "root_amplitude": 3 * root_size, "crest_factor": 2**0.5}
    expected |= {"shape_factor": 2**-0.5 / mean_size, "impulse_factor": 1 / mean_size}
    expected |= {"clearance_factor": 1 / root_size}
    features = hybrid_features(tone(203, 3)[:RATE] + 1, RATE)
    assert {name: features[name] for name in expected} == approx(expected, abs=2e-3)


def test_frequency_and_mode_features_of_two_tones():
    signal, n_lines = (tone(1500, 1) + tone(100, 2) + tone(6000, 5))[:RATE], 0.4 * RATE
    features, shares = hybrid_features(signal, RATE), np.array([0.2, 0.8])
    expected = {
        "frequency_centre": 380,
        "frequency_rms": (0.2 * 1500**2 + 0.8 * 100**2) ** 0.5,
        "frequency_spread": 560,
        "frequency_skewness": 1.5,
        "frequency_kurtosis": 3.25,
        "line_mean": 3 / n_lines,
        "line_variation": (5 * n_lines / 9 - 1) ** 0.5,
        "line_skewness": 9 / 5**1.5 * n_lines**0.5,
        "line_kurtosis": 17 / 25 * n_lines,
        "line_entropy": -shares @ np.log(shares) / np.log(n_lines),
    }
    assert {name: features[name] for name in expected} == approx(expected, 2e-3)
    found = [features[name] for name in ("mode_1_energy", "mode_2_energy", "mode_entropy")]
    assert found == approx([*shares, -shares @ np.log(shares)], abs=0.02)


@pytest.mark.parametrize("signal", [noise()[:2000], np.zeros(300), np.arange(300.0)])
def test_the_modes_sum_to_the_signal(signal):
    assert emd(signal, 6).sum(axis=0) == approx(signal)
    assert np.isfinite(list(hybrid_features(signal, RATE).values())).all()
