"""From indicators to `health` and `reason`, on constructed signals."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest

import edgecm
from edgecm.daemon.backlog import Backlog
from edgecm.model.indicators import ADAPTATION, DISTANCE, FIDELITY, KURTOSIS, RMS
from edgecm.monitor.alarms import AlarmState, Observation
from edgecm.monitor.deviations import Comparator, Deviation, joint_score
from edgecm.simulator.turbine import Turbine
from tests.support.signals import Machine, healths, ringing, winds


@pytest.fixture
def machine():
    machine = Machine().commissioned()
    machine.run(1)
    return machine


def test_three_recordings_warn_six_alarm_and_ten_clear(machine):
    assert healths(machine.run(300)) == "o" * 300
    assert healths(machine.run(8, gain=1.5)) == "oowwwwww"
    assert healths(machine.run(8, gain=3)) == "wwwwwaaa"
    assert healths(machine.run(12, gain=1.3)) == "a" * 9 + "www"
    assert healths(machine.run(12)) == "w" * 9 + "ooo"


@pytest.mark.slow
def test_a_stream_needs_minutes_however_short_its_blocks():
    for size in (2560, 32767):
        machine, block_s = Machine(unbroken=True, size=size, persistence=20).commissioned(), size / 12800
        burst = machine.run(1) + machine.run(int(15 / block_s), gain=3) + machine.run(int(20 / block_s))
        assert set(healths(burst)) == {"o"}
        lasting = healths(machine.run(int(105 / block_s), gain=3))
        assert (lasting.index("w") + 1) * block_s == pytest.approx(20, abs=block_s)
        assert (lasting.index("a") + 1) * block_s == pytest.approx(100, abs=block_s)


def test_lost_and_shed_blocks_do_not_pass_for_new_recordings():
    machine = Machine(unbroken=True).commissioned()
    blocker, backlog = edgecm.Blocker(edgecm.MonitorSettings(block=4096), 12800), Backlog(1)
    readings = []
    machine.run(1)
    for second in range(40):
        for block in blocker.feed(
            np.r_[machine.samples(3), machine.samples(3)][: 4096 << second % 2], second
        ):
            backlog.put("a", block)
        blocker.interrupt()
        backlog.shed()
        ((_, block),) = backlog.take(1)
        readings.append(machine.monitor.update(block))
        assert not block.follows
    assert set(healths(readings)) == {"o"}
    later = [replace(block, time=block.time + 3600 * hour) for hour in (1, 2)]
    assert healths(map(machine.monitor.update, later)) == "ow"


def test_two_shocks_do_not_warn_though_the_distance_remembers_them():
    machine = Machine(size=16384).commissioned()
    machine.run(1)
    limit = machine.monitor.limits.any_speed[DISTANCE.name]
    for _ in range(2):
        shock = machine.feed(machine.samples() + 8 * np.sin(np.arange(16384) * 0.55))
    after = machine.run(40)
    assert "not for long enough" in shock.reason
    assert all(
        DISTANCE.to_db(each.baseline_distance_deg) > limit.healthy_db + limit.above_db for each in after[:5]
    )
    assert set(healths(after)) == {"o"}


def test_a_level_that_hovers_at_the_limit_does_not_flap(machine):
    machine.restart(drift_corridor=0)
    limit_gain = 10 ** (machine.monitor.limits.any_speed[RMS.name].above_db / 20)
    readings = machine.run(300, gain=limit_gain)
    assert 0.2 < np.mean([reading.score >= 1 for reading in readings]) < 0.9
    assert re.fullmatch("o+w+", healths(readings))


def test_the_reason_names_the_indicator_the_amount_and_the_band(machine):
    readings = machine.run(10, fault=0.7)
    reason, reading = readings[-1].reason, readings[-1]
    assert reading.health in ("warning", "alarm")
    drop, healthy, now = map(
        float, re.search(r"fidelity is down (\S+) dB \((\S+) to (\S+) dB", reason).groups()
    )
    assert (now, healthy - drop) == pytest.approx((reading.fidelity_db, now), abs=0.11)
    low, high = map(int, re.search(r"changed most at (\d+) to (\d+) Hz", reason).groups())
    assert high - 600 <= low < 3840 < high


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda samples, n: samples * 1.5, "the RMS is up"),
        (lambda samples, n: ringing(4096, n), "the fidelity is up"),
        (lambda samples, n: np.random.default_rng(n).permutation(samples), "the fidelity is down"),
        (lambda samples, n: samples * np.where(np.arange(4096) % 512 < 32, 2.7, 0.75), "the kurtosis is up"),
    ],
)
def test_each_kind_of_change_warns_under_its_own_name(machine, change, words):
    readings = [machine.feed(change(machine.samples(), n)) for n in range(3)]
    assert healths(readings) == "oow"
    assert words in readings[-1].reason


def test_families_add_up_but_the_dictionarys_indicators_count_once():
    def score(*indicators):
        return joint_score(Deviation(indicator, 1, 0.6, 0) for indicator in indicators)

    assert score(DISTANCE, ADAPTATION, FIDELITY) == 0.6
    assert score(DISTANCE, RMS, KURTOSIS) == pytest.approx(0.6 * 3**0.5)
    assert joint_score([Deviation(RMS, 1, -5, -1)]) == 0


def test_a_jumpy_indicator_needs_longer_and_slows_no_other():
    def blocks_to_warn(indicator):
        alarm_state, observation = AlarmState(), Observation([Deviation(indicator, 1, 2, 0)], 0, None, np.inf)
        return next(
            n
            for n in itertools.count(1)
            if alarm_state.update_with(observation, 120, {"joint": 0.1, "kurtosis": 0.1})
        )

    assert (blocks_to_warn(RMS), blocks_to_warn(KURTOSIS)) == (3, 6)


def test_tolerance_widens_the_limits_that_were_saved(machine):
    wide = Machine()
    wide.monitor = edgecm.Monitor.restore(
        machine.monitor.state(), machine.monitor.settings.model_copy(update={"tolerance": 10})
    )
    assert (healths(machine.run(3, gain=1.5)), healths(wide.run(3, gain=1.5))) == ("oow", "ooo")


@pytest.mark.parametrize("spell", [{"rpm": 0}, {"gain": 0.01}, {"gain": 0}])
def test_neither_idle_spells_nor_a_dead_sensor_clear_an_alarm(machine, spell):
    cause = machine.run(6, gain=3)[-1].reason
    dictionary, readings = machine.monitor.dictionary, machine.run(100, **spell)
    assert {reading.state for reading in readings} == {"sensor_fault" if spell.get("gain") == 0 else "idle"}
    assert set(healths(readings)) == {"a"}
    assert readings[-1].reason.endswith(f"the alarm stands: {cause}")
    assert machine.monitor.dictionary is dictionary


def test_ok_outlasts_a_calm_but_not_a_dead_sensor(machine):
    assert healths(
        machine.run(2) + machine.run(5, 0.01, rpm=0) + machine.run(5, gain=0) + machine.run(1)
    ) == ("o" * 9 + "uuuo")


def test_a_slow_fault_is_not_absorbed(machine):
    limits = machine.monitor.limits
    readings = [machine.run(1, fault=size)[0] for size in np.linspace(0, 1.2, 1500)]
    assert re.fullmatch("o+w+a+", healths(readings))
    assert machine.monitor.limits is limits


def test_truncated_blocks_can_raise_an_alarm_but_not_clear_it(machine):
    def cut(count, gain):
        return [machine.feed(machine.samples(gain), should_stop=lambda: True) for _ in range(count)]

    assert healths(cut(20, 1) + cut(6, 3) + cut(20, 1)) == "o" * 22 + "www" + "a" * 21


def test_longer_and_shorter_recordings_are_no_fault(machine):
    machine.size = 8000
    assert set(healths(machine.run(40))) == {"o"}
    machine.size = 600
    assert "too short" in machine.run(1)[0].reason


def test_limits_follow_the_speed():
    machine, wind = Machine(commission=160).commissioned(winds()), winds(720, 1140)
    varied = [machine.run(1, rpm=next(wind))[0] for _ in range(300)]
    assert set(healths(varied)) == {"o"}
    louder = machine.run(3, gain=1.6, rpm=750)
    assert healths(louder) == "oow"
    assert louder[-1].rms_g < np.median([reading.rms_g for reading in varied])
    faster = machine.run(40, rpm=1100)
    assert set(healths(faster)) == {"w"}
    assert "only those near 750 rpm can clear it" in faster[-1].reason
    assert healths(machine.run(40, rpm=770))[-1] == "o"


@pytest.mark.parametrize("knows_speed", [True, False])
@pytest.mark.slow
def test_a_long_spell_at_any_one_speed_is_no_fault(knows_speed):
    turbine, monitor = Turbine(1), edgecm.Monitor(12800)
    # A recording at the same moment has the same wind, and new noise.
    times = [43200 * n for n in range(360)] + [43200 * n for n in range(12) for _ in range(35)]
    recordings = (turbine.record(time_s, 16384) for time_s in times)
    readings = [monitor.update(edgecm.Block(x[0], rpm=rpm if knows_speed else None)) for x, rpm in recordings]
    distances = np.array([reading.baseline_distance_deg for reading in readings], float)
    assert np.nanmax(distances[360:]) > 1.5 * np.nanmax(distances[:360])
    assert set(healths(readings[360:])) == {"o"}


def test_an_unseen_speed_is_reported_and_not_judged():
    machine = Machine(learn_states=False).commissioned(itertools.cycle([800, 810, 1100, 1110]))
    machine.run(1, rpm=805)
    for rpm in (700, 950, 1300):
        readings = machine.run(30, rpm=rpm)
        assert healths(readings) == "oo" + "u" * 28
        assert readings[-1].reason == (
            f"the speed of {rpm} rpm was never seen in commissioning (792 to 818, 1089 to 1121 rpm), "
            "so only a gross fault would show"
        )
        assert (readings[-1].state, readings[-1].score) == ("monitoring", None)
        assert set(healths(machine.run(30, rpm=805))) == {"o"}
    assert machine.run(1)[0].score is not None  # with the tachometer gone, the limits for any speed serve


def test_rebaseline_clears_an_alarm_and_learns_the_repaired_machine(machine):
    assert machine.run(10, fault=2)[-1].health == "alarm"
    machine.monitor.rebaseline()
    assert healths(machine.run(120, gain=0.1)) == "u" * 80 + "o" * 40


@pytest.mark.parametrize("learning", ["paper", "frozen"])
def test_other_learning_modes_judge_what_they_can(learning):
    machine = Machine(learning=learning).commissioned()
    assert DISTANCE.name not in machine.monitor.limits.any_speed
    assert healths(machine.run(200) + machine.run(3, fault=1)) == "o" * 202 + "w"


def restart(machine, **settings):
    changed = machine.monitor.settings.model_copy(update=settings)
    machine.monitor = edgecm.Monitor.restore(machine.monitor.state(), changed)


def test_new_settings_renew_the_dictionarys_limits_and_keep_the_others():
    machine = Machine().commissioned(winds())
    before, wind = machine.monitor.limits, winds(750, 1100)
    restart(machine, events_per_sample=0.05)
    readings = [machine.run(1, rpm=next(wind))[0] for _ in range(40)]
    restart(machine)
    readings += [machine.run(1, rpm=next(wind))[0] for _ in range(60)]
    assert healths(readings) == "o" * 100
    assert ["other settings" in reading.reason for reading in readings] == [True] * 80 + [False] * 20
    old, new = (
        {
            each.indicator: each
            for each in Comparator(limits, [RMS, FIDELITY]).compare(
                {"rms_g": 1, "fidelity_db": 1}, {"rpm": 900}, 4096
            )
        }
        for limits in (before, machine.monitor.limits)
    )
    assert new[RMS].healthy == pytest.approx(old[RMS].healthy, rel=0.01)
    assert new[FIDELITY].healthy < old[FIDELITY].healthy - 1


def test_new_settings_absorb_no_fault_and_can_be_taken_back(machine):
    limits = machine.monitor.limits
    restart(machine, anchor=0.2)
    assert healths(machine.run(100, gain=3) + machine.run(100)) == "oowww" + "a" * 195
    restart(machine, anchor=0.1)
    assert (machine.monitor.limits, machine.monitor.progress) == (limits, None)
    assert healths(machine.run(30))[-1] == "o"


def test_a_dead_tachometer_does_not_leave_a_running_machine_ok():
    machine = Machine().commissioned(winds())
    machine.run(1, rpm=900)
    readings = machine.run(5, rpm=0)
    assert (healths(readings), readings[-1].state) == ("oouuu", "idle")
    assert "tachometer" in readings[-1].reason


def test_a_block_that_cannot_be_judged_still_says_that_it_is_very_loud():
    machine = Machine().commissioned(winds())
    assert "the RMS is up" in machine.run(1, gain=5, rpm=1200)[0].reason
    assert "may overload the sensor" in machine.feed(np.clip(machine.samples(10), -8, 8), rpm=1000).reason


def test_a_longer_persistence_holds_for_recordings_close_together():
    machine = Machine(persistence=1200).commissioned()
    start = machine.run(1)[0].time
    readings = [machine.monitor.update(edgecm.Block(machine.samples(1.5), start + n)) for n in range(10)]
    assert healths(readings) == "o" * 9 + "w"
