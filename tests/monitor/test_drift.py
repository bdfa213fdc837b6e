"""Slow drift, transients and acceptance. Recordings are 12 hours apart."""

import numpy as np
import pytest

import edgecm
from tests.support.signals import Machine, healths


def ramp(machine, db_a_day, days, start_db=0):
    gains = 10 ** ((start_db + db_a_day * np.arange(2 * days) / 2) / 20)
    return [machine.run(1, gain)[0] for gain in gains]


def test_slow_drift_is_followed_until_it_leaves_the_corridor():
    machine = Machine().commissioned()
    assert set(healths(ramp(machine, 0.04, 100))) == {"o"}
    assert machine.monitor.reference.drift_db["rms_g"] == 3.5
    last = ramp(machine, 0.04, 60, start_db=4)[-1]
    assert last.health == "warning"
    assert last.reason.startswith("the RMS is up")
    assert last.reason.endswith("no new impacts show, so the cause may be harmless")


def test_a_setting_turns_the_following_off_and_forgets_what_was_followed():
    machine = Machine().commissioned()
    assert ramp(machine, 0.04, 70)[-1].health == "ok"
    machine.restart(drift_corridor=0)
    assert healths(machine.run(3, gain=1.38)) == "oow"
    assert not any(machine.monitor.reference.drift_db.values())


def test_a_quick_change_warns_and_nothing_is_followed_while_it_does():
    machine = Machine().commissioned()
    machine.run(60)
    assert healths(machine.run(3, gain=1.4)) == "oow"
    reference = machine.monitor.reference
    assert set(healths(machine.run(200, gain=1.4))) == {"w"}
    assert machine.monitor.reference == reference


def test_drift_goes_by_the_signals_clock_and_not_by_blocks():
    machine = Machine(unbroken=True).commissioned()
    machine.run(300, gain=1.03)
    assert 0 < machine.monitor.reference.drift_db["rms_g"] <= 0.06 * 300 * 0.32 / 86400


def test_a_jump_of_the_clock_takes_in_no_fault():
    machine = Machine().commissioned()
    machine.run(2)
    machine.n_blocks += 10**4
    assert healths(machine.run(3, gain=1.4)) == "oow"


def test_transients_that_commissioning_never_saw_make_a_warning_wait_for_more():
    machine = Machine().commissioned()
    for _ in range(15):
        assert set(healths(machine.run(11) + machine.run(1, gain=3))) == {"o"}
    machine.run(3)
    machine.restart()
    assert set(healths(machine.run(4, gain=3) + machine.run(4))) == {"o"}
    assert machine.run(8, gain=3)[-1].health == "warning"


@pytest.mark.parametrize("change", [{"gain": 1.6}, {"fault": 0.7}, {"impacts": 0.6}])
def test_an_accepted_state_is_healthy_at_once_and_a_further_change_warns(change):
    machine = Machine().commissioned()
    assert machine.run(12, **change)[-1].health in ("warning", "alarm")
    baseline = machine.monitor.baseline
    machine.monitor.accept("oil changed")
    assert machine.monitor.baseline is baseline
    machine.restart()
    readings = machine.run(80, **change)
    assert set(healths(readings)) == {"o"}
    assert all(reading.score is not None and reading.impacts_hz is None for reading in readings)
    assert machine.run(3, **change | {"gain": 3})[-1].health == "warning"


def test_undoing_an_acceptance_brings_the_warning_and_the_limits_back():
    machine = Machine().commissioned()
    machine.run(5, gain=1.6)
    reference = machine.monitor.reference
    machine.monitor.accept("a mistake")
    machine.run(5, gain=1.6)
    machine.restart()
    machine.monitor.undo_accept()
    assert (machine.monitor.reference, machine.monitor.alarm_state.health) == (reference, "warning")
    assert machine.run(1, gain=1.6)[0].score > 1
    (entry,) = machine.monitor.acceptances
    assert (entry["note"], entry["health"], entry["is_undone"]) == ("a mistake", "warning", True)
    with pytest.raises(edgecm.InputError, match="no acceptance that can be undone"):
        machine.monitor.undo_accept()


def test_there_must_be_something_to_accept():
    machine = Machine()
    with pytest.raises(edgecm.InputError, match="still commissioning"):
        machine.monitor.accept()
    with pytest.raises(edgecm.InputError, match="nothing to accept"):
        machine.commissioned().monitor.accept()
