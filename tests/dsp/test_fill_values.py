import numpy as np
import pytest

import edgecm
from edgecm.dsp.fill_values import without_fill_values
from edgecm.simulator.turbine import Fault, Turbine
from edgecm.wire.frames import in_g

NOISE = np.random.default_rng(0).standard_normal(4096).astype("f4")


def marked(samples, *values):
    samples = samples.copy()
    samples[100 : 100 + 7 * len(values) : 7] = values
    return samples


@pytest.mark.parametrize(
    "values",
    [[-9999], [999.9], [1e6], [9.9e37], [-32768], [-777.7] * 2, [-9999, -999], [-9999, 9999], [np.nan, -999]],
)
@pytest.mark.parametrize("offset", [0, 9.8])
def test_a_fill_value_is_missing(values, offset):
    samples = without_fill_values(marked(NOISE + offset, *values), set())
    np.testing.assert_array_equal(samples, marked(NOISE + offset, *[np.nan] * len(values)))


@pytest.mark.parametrize("size", [10, 100, 10**4])
@pytest.mark.parametrize("ring_s", [2e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("rail", [None, 0.3, 0.02])
def test_an_impact_never_is_one_even_if_it_clips(size, ring_s, rail):
    times = np.arange(4096) % 700 / 12800
    for frequency_hz in (900, 3100, 5200):
        samples = NOISE + size * np.exp(-times / ring_s) * np.sin(2 * np.pi * frequency_hz * times)
        if rail:
            samples = (samples * 32768 / (rail * size)).clip(-32768, 32767).astype("i2")
        assert not np.isnan(without_fill_values(samples, set())).any()


def test_nor_is_a_lone_spike_or_a_simulated_fault():
    samples = Turbine(1, Fault("outer", 0, 0)).record(0, 2**16)[0][0]
    for each in (samples, marked(NOISE, 1234.5), marked(np.zeros(4096), 1, 1)):
        assert not np.isnan(without_fill_values(each, set())).any()


def test_none_reaches_a_dictionary():
    monitor = edgecm.Monitor(12800, edgecm.MonitorSettings(block=4096, commission=40))
    scaled = in_g(marked((500 * NOISE).astype("i2"), -32768), 1 / 2048)
    for samples in (marked(NOISE, -9999), scaled):
        assert monitor.update(edgecm.Block(samples, 0)).state == "sensor_fault"
    assert monitor.update(edgecm.Block(NOISE, 1)).state == "commissioning"
