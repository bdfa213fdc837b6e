from itertools import islice

import numpy as np
import pytest

from edgecm.simulator.turbine import FAULT_ORDERS, MESH_TEETH, RATE_HZ, Fault, Turbine

HZ = np.fft.rfftfreq(16384, 1 / RATE_HZ)


@pytest.fixture(scope="module")
def year():
    return [frames[0] for frames in islice(Turbine(1).frames(0, every_s=43200), 730)]


def power(samples):
    return np.abs(np.fft.rfft(samples * np.hanning(len(samples)))) ** 2


def test_the_seed_decides_everything():
    first, again, other = (Turbine(seed, n_channels=2).record(0, 1000)[0] for seed in (0, 0, 1))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    assert not np.array_equal(*first)


def test_wind_drives_speed_and_load_and_sometimes_stops(year):
    rpm, rms_g = np.array([(frame.rpm, frame.samples.std()) for frame in year]).T
    running = rpm >= 700
    assert 0.03 < (rpm == 0).mean() < 0.2
    assert (running | (rpm == 0)).mean() > 0.98
    assert rms_g[rpm == 0].max() < 0.02
    assert (rpm[running].min(), rpm.max()) == pytest.approx((700, 1160), abs=10)
    assert (rms_g[running].min(), rms_g.max()) == pytest.approx((0.2, 2.1), rel=0.06)


@pytest.mark.parametrize(("slowest", "fastest"), [(720, 800), (1080, 1160)])
def test_mesh_moves_with_speed_and_resonances_do_not(year, slowest, fastest):
    frames = [frame for frame in year if slowest <= frame.rpm <= fastest][:30]
    for frame in frames:
        assert HZ[power(frame.samples).argmax()] == pytest.approx(MESH_TEETH * frame.rpm / 60, rel=0.01)

    def resonance_hz(some):
        spectrum = np.where(HZ > 2200, np.mean([power(frame.samples) for frame in some], axis=0), 0)
        return HZ[np.convolve(spectrum, np.ones(101), "same").argmax()]

    assert resonance_hz(frames) == pytest.approx(resonance_hz(year), rel=0.01)


@pytest.mark.parametrize("kind", FAULT_ORDERS)
def test_a_fault_grows_at_its_own_order(year, kind):
    time_s = next(frame.time for frame in year if frame.rpm == 1160)
    healthy, rpm = Turbine(1).record(time_s, 16384)
    before, half, full = (
        Turbine(1, Fault(kind, time_s - age_s, 100)).record(time_s, 16384)[0][0] for age_s in (-1, 50, 100)
    )
    np.testing.assert_array_equal(before, healthy[0])
    assert healthy.std() < half.std() < full.std()
    band = np.fft.irfft(np.fft.rfft(full) * (HZ > 1700))
    envelope = power(band**2 - np.mean(band**2))
    line = np.abs(HZ - FAULT_ORDERS[kind] * rpm / 60) < 1
    assert envelope[line].max() > 0.4 * envelope[HZ < 300].max()
