"""Limits that follow the conditions, and operating states that commissioning did not see."""

import numpy as np
import pytest

from tests.support.signals import Machine, healths


def under(machine, powers_kw, gain=1, gives=True, **change):
    """The level doubles from no load to 1000 kW, at one speed."""
    return [
        machine.run(1, gain * (1 + kw / 1000), rpm=1000, **change, **{"power_kw": kw} if gives else {})[0]
        for kw in map(float, powers_kw)
    ]


def calm(count, seed=0):
    return np.random.default_rng(seed).uniform(100, 700, count)


def mixed(count):
    return np.where(np.arange(count) % 2, 2000, calm(count, 1))


@pytest.fixture
def machine():
    under(machine := Machine(commission=120), calm(121))
    return machine


def test_a_rise_that_the_load_would_hide_warns(machine):
    assert set(healths(under(machine, calm(60, 1)))) == {"o"}
    assert healths(under(machine, [150] * 3, gain=1.35)) == "oow"


def test_a_missing_condition_gives_wider_limits_and_says_so(machine):
    readings = under(machine, calm(60, 1), gives=False)
    assert set(healths(readings)) == {"o"}
    assert readings[-1].reason == "within the limits; power_kw is missing or stale, so the limits are wider"
    assert under(machine, [400] * 3, gain=3, gives=False)[-1].health == "warning"


def test_in_a_stream_a_condition_is_held_until_it_has_been_missed_three_times():
    machine = Machine(unbroken=True, commission=120)
    under(machine, calm(121))
    readings = [under(machine, [400], gives=n in (0, 5))[0] for n in range(25)]
    is_stale = ["stale" in reading.reason for reading in readings]
    assert (any(is_stale[5:20]), all(is_stale[21:])) == (False, True)


def test_a_new_state_is_learned_while_the_known_ones_stay_healthy(machine):
    readings = under(machine, mixed(20))
    assert readings[1].score is None
    assert "power_kw at 2000 is a new operating state" in readings[1].reason
    assert machine.monitor.judged_share == pytest.approx(0.5, abs=0.05)
    machine.restart()
    readings += under(machine, mixed(100))
    assert set(healths(readings)) == {"o"}
    assert None not in [reading.score for reading in readings[-60:]]
    assert machine.monitor.judged_share > 0.9
    machine.restart()
    assert under(machine, [2000] * 3, gain=1.5)[-1].health == "warning"


def test_a_new_state_is_not_learned_unless_a_known_one_vouches_for_it(machine):
    assert set(healths(under(machine, [2000] * 60))[3:]) == {"u"}
    assert under(machine, calm(4), gain=1.5)[-1].health == "warning"
    assert under(machine, calm(60))[-1].health == "ok"
    assert under(machine, [2000])[0].score is None


def test_a_setting_turns_the_learning_off(machine):
    machine.restart(learn_states=False)
    assert under(machine, mixed(80))[-1].score is None


def test_a_gross_fault_in_a_new_state_warns(machine):
    readings = under(machine, [2000] * 3, gain=12)
    assert readings[-1].health == "warning"
    assert "new operating state" in readings[-1].reason


def test_impacts_in_a_new_state_warn_and_are_not_learned(machine):
    for kw in mixed(60):
        (reading,) = under(machine, [kw], impacts=1.0 * (kw == 2000))
    assert not machine.monitor.learned_states
    reading = under(machine, [2000] * 6, impacts=1)[-1]
    assert (reading.health, reading.reason[:18]) == ("warning", "new impacts repeat")


def test_a_fault_that_overloads_the_sensor_warns(machine):
    readings = [machine.feed(np.clip(machine.samples(15), -12, 12), 1000, power_kw=400) for _ in range(3)]
    assert {reading.sensor_fault for reading in readings} == {"clipping"}
    assert readings[-1].health == "warning"


def test_a_condition_that_comes_after_commissioning_is_calibrated_in_the_background():
    under(machine := Machine(commission=120), calm(121), gives=False)
    assert set(healths(under(machine, [150] * 5, gain=1.3, gives=False))) == {"o"}
    readings = under(machine, calm(60, 1))
    assert "calibrating power_kw: block 60 of 120" in readings[-1].reason
    machine.restart()
    assert set(healths(readings + under(machine, calm(70, 2)))) == {"o"}
    assert healths(under(machine, [150] * 3, gain=1.3)) == "oow"
