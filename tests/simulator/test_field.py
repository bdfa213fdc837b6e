"""The field model does what makes a real turbine hard to monitor."""

from itertools import islice

import numpy as np
import pytest

from edgecm.dsp.statistics import kurtosis
from edgecm.simulator.field import FieldTurbine
from edgecm.simulator.site import DAY_S, Site


@pytest.fixture(scope="module")
def year():
    """Of the running turbine: days, rpm, power, temperature, RMS and kurtosis."""
    frames = (frame for (frame,) in islice(FieldTurbine(1).frames(0, every_s=43217), 730) if frame.rpm > 1000)
    rows = [
        (each.time / DAY_S, each.rpm, *each.conditions.values(), each.samples.std(), kurtosis(each.samples))
        for each in frames
    ]
    return np.array(rows).T


def test_the_speed_saturates_while_power_and_vibration_go_on_rising(year):
    _, rpm, power_kw, _, rms_g, _ = year
    is_rated = rpm >= 1800
    assert is_rated.mean() > 0.25
    assert np.percentile(rpm[is_rated], 90) < 1830
    assert np.ptp(power_kw[is_rated]) > 1200
    assert np.median(rms_g[power_kw > 1900]) > 1.3 * np.median(rms_g[is_rated & (power_kw < 1100)])
    assert (is_rated & (power_kw < 700)).any()  # curtailed


def test_temperature_has_seasons_and_moves_the_level_at_one_load(year):
    days, _, power_kw, temperature_c, rms_g, _ = year
    assert np.ptp([temperature_c[days // 61 == n].mean() for n in range(6)]) > 8
    chosen = (power_kw == 2000) & (days > 40)
    warm = temperature_c[chosen] > np.median(temperature_c[chosen])
    assert np.median(rms_g[chosen][warm]) > 1.04 * np.median(rms_g[chosen][~warm])


def test_it_yaws_and_brakes(year):
    site, times = Site(1), np.random.default_rng(0).uniform(0, 1e7, 5000)
    assert 0.02 < np.mean([site.is_during("yaw", time) for time in times]) < 0.06
    assert any(site.is_during("brake", time) for time in times)
    assert 0.005 < (year[-1] > 4).mean() < 0.1
