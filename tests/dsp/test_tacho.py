"""Pulses become a speed; a synchronous average; and the speed from the gear mesh."""

import numpy as np
import pytest

from edgecm.dsp.mesh_speed import mesh_speed
from edgecm.dsp.synchronous import residual, synchronous_average, without_synchronous
from edgecm.dsp.tacho import EdgeFinder, ShaftAngle, is_pulse_signal

TIMES = np.arange(40_000) / 10_000
RPM = 1500 + 75 * TIMES
TURNS = 25 * TIMES + 1.25 * TIMES**2 / 2


def pulses(per_rev, unevenness=0.0):
    marks = np.arange(1, int(TURNS[-1] * per_rev)) / per_rev
    errors = np.random.default_rng(0).uniform(-1, 1, per_rev)
    return np.interp(marks + unevenness * np.resize(errors, len(marks)), TURNS, TIMES)


def error_of(angle):
    return abs(angle.speeds_rpm(0, 4, 40) / RPM.reshape(40, -1).mean(axis=1) - 1).max()


@pytest.mark.parametrize("duty", [0.5, 0.05])
def test_edges_are_the_same_however_a_noisy_signal_is_split(duty):
    random = np.random.default_rng(0)
    signal = 5 * (duty > TURNS * 2 % 1) + random.normal(0, 0.2, len(TURNS))
    whole, split = EdgeFinder(), EdgeFinder()
    for finder in (whole, split):
        finder.learn_levels(signal)
    edges = whole.edges(signal)
    np.testing.assert_allclose(
        np.concatenate([at + split.edges(signal[at : at + 97]) for at in range(0, 40_000, 97)]), edges
    )
    assert len(edges) == int(2 * TURNS[-1])
    assert error_of(ShaftAngle.of(edges / 10_000, 2)) < 0.004
    assert is_pulse_signal(signal)
    assert not is_pulse_signal(RPM + random.normal(0, 5, len(RPM)))


def test_uneven_marks_cancel():
    assert error_of(ShaftAngle.of(pulses(10, unevenness=0.008), 10)) < 0.002


def test_missed_and_doubled_pulses_are_mended():
    true = pulses(2)
    extra = true[[20, 90, 150]] + np.array([0.1, 0.5, 0.9]) * (true[21] - true[20]) * 0.85
    angle = ShaftAngle.of(np.concatenate([np.delete(true, [40, 60, 61, 62]), extra]), 2)
    assert (angle.n_missed, angle.n_doubled) == (4, 3)
    assert error_of(angle) < 0.002


def test_noise_is_no_pulse_train():
    assert ShaftAngle.of(np.cumsum(np.random.default_rng(0).exponential(1, 300)), 1) is None


def test_a_synchronous_average_keeps_the_shafts_own_and_its_residual_drops_the_mesh():
    turns = np.arange(50_000) / 500.3
    mesh, other = np.sin(2 * np.pi * 23 * turns), np.sin(2 * np.pi * 7.31 * turns)
    tooth = np.exp(-(((turns % 1 - 0.5) / 0.01) ** 2))
    average = synchronous_average(mesh + other + tooth, 500.3)
    assert residual(average, [23]).argmax() == 250
    assert residual(synchronous_average(mesh + other, 500.3), [23]).std() < 0.02
    assert (without_synchronous(mesh + other, 500.3) - other).std() < 0.03


def test_the_mesh_gives_the_speed_and_says_when_that_is_unsure():
    random = np.random.default_rng(0)

    def tones(*orders):
        return random.standard_normal(len(TIMES)) + sum(
            np.sin(2 * np.pi * 24.1 * each * TIMES) for each in orders
        )

    meshes = [(35, [1, 0.25])]
    found = mesh_speed(tones(35, 70, 105), 10_000, meshes, (500, 4000))
    assert (found.rpm, found.is_sure) == (pytest.approx(1446, rel=1e-3), True)
    assert not mesh_speed(tones(35, 52.9), 10_000, meshes, (500, 4000)).is_sure
    assert {mesh_speed(tones(), 10_000, meshes, (500, 4000)) for _ in range(100)} == {None}
