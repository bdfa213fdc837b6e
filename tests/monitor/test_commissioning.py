"""Learning a baseline and setting limits."""

import itertools
import math

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edgecm
from edgecm.model.indicators import FIDELITY, KURTOSIS, RMS
from edgecm.monitor.commissioning import procedure
from edgecm.monitor.commissioning.calibration import calibrate
from edgecm.monitor.commissioning.samples import CalibrationSamples
from edgecm.sparse.learning import adapt, resting_square_deg2
from tests.support.signals import Machine, healths, ringing, small_baseline, winds


def test_it_counts_usable_blocks_and_says_how_far_it_is():
    machine = Machine(commission=4, min_rms=0.5)
    readings = machine.run(1) + machine.run(1, gain=0.1) + machine.run(4)
    assert [reading.state[0] for reading in readings] == list("cicccm")
    assert [readings[at].reason.split(";")[0] for at in (2, 3, 4)] == [
        "learning the baseline: block 2 of 4",
        "setting the limits: block 3 of 4",
        "setting the limits: block 4 of 4",
    ]
    assert [reading.baseline_distance_deg is None for reading in readings] == [True] * 3 + [False] * 3
    assert healths(readings) == "uuuuuo"


@pytest.mark.parametrize("count", [2, 3, 5, 7, 12, 33])
def test_any_count_is_kept_to(count):
    machine, wind = Machine(commission=count), winds(990, 1010)
    states = [machine.run(1, rpm=next(wind))[0].state for _ in range(count + 1)]
    assert states == ["commissioning"] * count + ["monitoring"]


def test_no_block_both_teaches_and_sets_the_dictionarys_limits(monkeypatch):
    machine, taught, seen = Machine(commission=90), set(), []
    monkeypatch.setattr(
        procedure, "calibrate", lambda rows, *rest: seen.append(rows) or calibrate(rows, *rest)
    )
    for number in range(90):
        before = machine.monitor.dictionary
        machine.run(1)
        if number < 45 and machine.monitor.dictionary is not before:
            taught.add(number)
    measured = set(seen[0]["number"][np.isfinite(seen[0]["fidelity_db"])])
    assert (len(taught), taught | measured, taught & measured) == (30, set(range(90)), set())


def test_an_imported_baseline_is_only_calibrated():
    baseline = small_baseline()
    machine = Machine(baseline, commission=50)
    assert healths(machine.run(51)) == "u" * 50 + "o"
    assert machine.monitor.baseline is baseline
    assert edgecm.Monitor(12800, baseline=baseline).progress == (0, 150)


@pytest.mark.slow
def test_a_long_commissioning_learns_throughout_in_bounded_memory():
    monitor = edgecm.Monitor(12800, edgecm.MonitorSettings(commission=12000, max_atom=70, atoms=1))
    pool, learned, sizes = ringing(100 * 256).reshape(100, 256), [], []
    for number in range(12000):
        before = monitor.dictionary
        monitor.update(edgecm.Block(pool[number % 97], follows=True))
        learned.append(monitor.dictionary is not before)
        if number % 200 == 0:
            sizes.append(len(msgpack.packb(monitor.state())))
    assert (sum(learned[:3000]), sum(learned[3000:6000])) == pytest.approx((500, 500), abs=16)
    assert max(sizes[30:]) < 1.1 * max(sizes[:30]) < 350_000
    assert monitor.limits


def test_it_ends_under_any_deadline():
    machine = Machine(commission=4)
    readings = [machine.feed(machine.samples(), should_stop=lambda: True) for _ in range(5)]
    assert [reading.truncated for reading in readings] == [False, False, True, True, True]
    assert set(machine.monitor.limits.any_speed) == {"rms_g", "kurtosis"}


def test_the_limits_are_five_deviations_of_gaussian_indicators():
    indicators, random = [FIDELITY, RMS, KURTOSIS], np.random.default_rng(0)
    rows = np.full(2000, np.nan, CalibrationSamples(each.name for each in indicators).rows.dtype)
    rows["number"], rows["clock"], rows["samples"] = np.arange(2000), np.arange(2000) / 3, 4096
    rows["fidelity_db"], rows["rms_g"] = random.normal(7, 0.4, 2000), random.normal(2, 0.1, 2000)
    rows["kurtosis"] = 3
    limits = calibrate(rows, indicators, {}).any_speed
    fidelity, rms = limits["fidelity_db"], limits["rms_g"]
    assert (fidelity.healthy_db, fidelity.above_db, fidelity.below_db) == pytest.approx((7, 2, 2), rel=0.1)
    assert 10 ** ((rms.healthy_db + rms.above_db) / 20) == pytest.approx(2.5, rel=0.02)


@pytest.mark.parametrize(
    "gain_of",
    [
        pytest.param(lambda n: max(3 - n / 20, 1), id="run-in"),
        pytest.param(lambda n: 10 if n % 23 == 0 else 1, id="spikes"),
        pytest.param(lambda n: 10 if 150 <= n < 156 else 1, id="one episode"),
    ],
)
def test_a_rough_start_does_not_blunt_the_limits(gain_of):
    machine = Machine(commission=200)
    for number in range(200):
        machine.run(1, gain=gain_of(number))
    assert set(healths(machine.run(50))) == {"o"}
    assert healths(machine.run(6, gain=1.4))[-1] == "w"


def test_what_recurred_in_commissioning_does_not_warn_later():
    machine = Machine(commission=200)
    readings = [machine.run(1, gain=2 if n % 40 < 8 else 1)[0] for n in range(400)]
    assert set(healths(readings[200:])) == {"o"}


def test_a_load_seen_only_while_learning_is_within_the_limits():
    machine = Machine(commission=160)
    machine.run(70, fault=0.7)
    assert set(healths(machine.commissioned().run(30, fault=0.7))) == {"o"}


def test_standstills_teach_nothing_even_with_no_gate_set():
    machine = Machine()
    machine.run(20)
    dictionary = machine.monitor.dictionary
    assert {reading.state for reading in machine.run(50, gain=0.01)} == {"idle"}
    assert (machine.monitor.dictionary, machine.monitor.progress) == (dictionary, (20, 80))


@pytest.mark.parametrize("n_stopped", [3, 30, 60])
def test_a_start_at_standstill_is_left_behind(n_stopped):
    machine = Machine()
    machine.run(n_stopped, gain=0.01)
    machine.commissioned()
    assert healths(machine.run(20) + machine.run(3, gain=1.5)) == "o" * 22 + "w"
    assert machine.run(1, gain=0.01)[0].state == "idle"


@pytest.mark.parametrize("dies_at", [0, 40])
def test_a_sensor_that_is_dead_for_a_while_is_not_learned_as_healthy(dies_at):
    machine, wind = Machine(commission=120), winds(950, 1050)
    for number in range(dies_at + 40):
        reading = machine.run(1, gain=1 if number < dies_at else 0.004, rpm=next(wind))[0]
    assert reading.sensor_fault == ("faint" if dies_at else None)
    machine.commissioned(wind)
    assert healths(machine.run(20, rpm=1000) + machine.run(3, gain=1.5, rpm=1000)) == "o" * 22 + "w"


def test_a_loud_first_block_does_not_make_the_rest_idle():
    machine = Machine()
    assert {reading.state for reading in machine.run(2, gain=100) + machine.run(78)} == {"commissioning"}


def notes(machine):
    return [note.split(":")[0] for note in machine.monitor.limits.notes]


def test_it_warns_of_poor_data_and_only_then():
    assert notes(Machine().commissioned()) == notes(Machine().commissioned(winds())) == []
    assert notes(Machine(commission=20).commissioned()) == ["too short"]
    assert notes(Machine(unbroken=True).commissioned()) == ["too narrow"]
    assert notes(Machine().commissioned(itertools.repeat(900))) == ["too narrow"]
    unaware = Machine()
    for rpm in itertools.islice(winds(500, 1400), 80):
        unaware.feed(unaware.samples(rpm=rpm))
    assert "send the speed" in unaware.monitor.limits.notes[-1]
    faint, noise, drifting = Machine(), Machine(), Machine()
    last = faint.run(80, gain=0.002)[-1]
    for number in range(80):
        noise.feed(np.random.default_rng(number).standard_normal(4096))
        drifting.run(1, gain=1 + number / 80)
    assert (notes(faint), notes(noise), notes(drifting)) == (
        ["too quiet"],
        ["too quiet, or unlike the baseline"],
        ["unsteady"],
    )
    assert "commissioning was too quiet" in last.reason


def test_the_resting_distance_foretells_where_the_anchor_settles():
    baseline = small_baseline().dictionary
    for frequency in (0.08, 0.09):
        dictionary, squares, distances = baseline, [], []
        for seed in range(200):
            code = edgecm.encode(ringing(2048, seed, frequency), dictionary, 200)
            squares.append(resting_square_deg2(dictionary, code, 1e-7, 0.1))
            dictionary = adapt(dictionary, code, 1e-7, baseline=baseline, anchor=0.1)
            distances.append(edgecm.distance(dictionary, baseline))
        assert math.sqrt(np.mean(squares)) == pytest.approx(np.mean(distances[30:]), rel=0.15)


@settings(max_examples=60)
@given(
    st.integers(2, 30),
    st.lists(
        st.tuples(
            st.sampled_from([1e-4, 1, 1, 1e4]),
            st.none() | st.sampled_from([0, 1, -900, 900, 901, 1e6, math.nan]),
            st.sampled_from([200, 200, 1500]),
            st.booleans(),
        ),
        min_size=1,
        max_size=9,
    ),
)
def test_any_mix_of_blocks_gives_readings_and_a_state_that_can_be_saved(count, kinds):
    monitor = edgecm.Monitor(12800, edgecm.MonitorSettings(commission=count, max_atom=70, atoms=2, min_rpm=0))
    for gain, rpm, size, is_cut in itertools.islice(itertools.cycle(kinds), 40):
        reading = monitor.update(edgecm.Block(gain * ringing(size), rpm=rpm), lambda cut=is_cut: cut)
        assert all(math.isfinite(value) for value in reading.as_dict().values() if isinstance(value, float))
    state = msgpack.unpackb(msgpack.packb(monitor.state()))
    assert edgecm.Monitor.restore(state).state() == state
