"""Sensor faults, told apart from the machine's."""

import numpy as np
import pytest

import edgecm
from edgecm.monitor.quality import assess
from edgecm.simulator.turbine import FAULT_ORDERS, Fault, Turbine
from tests.support.datasets import DATA
from tests.support.needs import real
from tests.support.signals import Machine, healths, ringing, winds


def tone(hz, n_samples, amplitude=1):
    return amplitude * np.sin(2 * np.pi * hz * np.arange(n_samples) / 12800 + 1)


def with_part(samples, n_samples, values):
    changed = samples.copy()
    changed[900 : 900 + n_samples] = values
    return changed


def fault_of(samples, rate_hz=12800, **settings):
    block = edgecm.Block(np.asarray(samples, np.float32))
    return assess(block, edgecm.MonitorSettings(**settings), rate_hz).sensor_fault


FAULTS = [
    ("constant", lambda x: np.full(len(x), 2.5)),
    ("clipping", lambda x: np.clip(x, -2.2, 2.2)),
    ("clipping", lambda x: np.minimum(x, 2)),
    ("clipping", lambda x: np.clip(30 * x, -5, 5).round(2)),
    ("dropout", lambda x: with_part(x, 20, 0)),
    ("dropout", lambda x: with_part(x, len(x) // 2, x[899]).round(2)),
    ("dropout", lambda x: with_part(x, len(x) // 8, x[: len(x) // 8] / 1000)),
    ("dropout", lambda x: with_part(x, len(x) * 5 // 8, x[: len(x) * 5 // 8] / 700)),
    ("mains_hum", lambda x: x + tone(50, len(x), 1.5) + tone(150, len(x), 4)),
    ("offset_jump", lambda x: x + 30 * np.exp(-np.arange(len(x)) / len(x))),
    ("offset_jump", lambda x: x + 3 * (np.arange(len(x)) > 0.61 * len(x))),
    ("offset_jump", lambda x: with_part(x, len(x) // 4, x[: len(x) // 4] - 4)),
    ("offset_jump", lambda x: x + np.r_[np.zeros(900), 20 * np.exp(-np.arange(len(x) - 900) / 3000)]),
    ("mains_hum", lambda x: x + tone(50, len(x), 2.5)),
    ("mains_hum", lambda x: x + tone(49.8, len(x), 50)),
    ("mains_hum", lambda x: x + tone(60.1, len(x), 2) + tone(180.3, len(x), 2)),
]


@pytest.mark.parametrize(("kind", "spoil"), FAULTS)
@pytest.mark.parametrize("size", [2560, 16384, 32767])
def test_each_fault_is_named_at_any_block_length(kind, spoil, size):
    machine = Machine(size=size)
    assert {fault_of(spoil(machine.samples())) for _ in range(10)} == {kind}


def test_no_sensor_fault_teaches_and_only_an_overload_warns():
    machine = Machine().commissioned()
    for kind, spoil in FAULTS:
        before, dictionary = machine.run(3), machine.monitor.dictionary
        readings = [machine.feed(spoil(machine.samples())) for _ in range(10)]
        assert {(reading.state, reading.sensor_fault) for reading in readings} == {("sensor_fault", kind)}
        assert machine.monitor.dictionary is dictionary
        if "may overload" in readings[-1].reason:
            assert (healths(readings), readings[-1].rms_g > 4) == ("oo" + "w" * 8, True)
            machine.run(10)
        else:
            assert healths(before + readings) == "ooooo" + "u" * 8


def test_a_jump_right_between_two_blocks_of_a_stream_is_seen():
    for unbroken, expected in ((True, "offset_jump"), (False, None)):
        machine = Machine(unbroken=unbroken)
        readings = [machine.feed(machine.samples() + offset) for offset in (0, 5, 5)]
        assert [reading.sensor_fault for reading in readings] == [None, expected, None]


def test_silence_while_the_shaft_turns_is_the_sensor():
    machine = Machine().commissioned(winds())
    assert machine.run(1, gain=0.02, rpm=900)[0].sensor_fault == "faint"
    assert machine.run(1, gain=0.02)[0].state == "idle"
    assert machine.run(1, gain=1e-5)[0].sensor_fault == "faint"


def test_hum_on_a_stopped_machine_is_idle():
    machine = Machine().commissioned()
    assert machine.feed(tone(50, 4096, 0.01)).state == "idle"


def test_a_machine_that_turns_at_mains_frequency_can_say_so():
    samples = ringing(16384) + tone(60, 16384, 3)
    found = [fault_of(samples, mains=mains) for mains in ("any", "60", "50", "none")]
    assert found == ["mains_hum", "mains_hum", None, None]
    assert ["misalignment" in Machine().feed(samples, rpm).reason for rpm in (1800, 1400)] == [True, False]


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda x: (x * 0.7).round(), id="a coarse converter"),
        pytest.param(lambda x: x * np.where(np.arange(len(x)) > 0.7 * len(x), 1, 0.04), id="a start"),
        pytest.param(lambda x: (x + tone(2, len(x), 20)) / 100, id="slow sway"),
        pytest.param(lambda x: (x + np.linspace(0, 30, len(x))) / 100, id="drift"),
        pytest.param(lambda x: x + tone(19, len(x), 10), id="imbalance"),
        pytest.param(lambda x: x + tone(150, len(x), 10), id="a mesh on a harmonic"),
        pytest.param(lambda x: x + tone(50, len(x), 0.7), id="a little hum"),
        pytest.param(lambda x: with_part(x, 30, 60 * np.hanning(30)), id="an impact"),
        pytest.param(lambda x: np.minimum(x, np.sort(x)[-5]), id="a few clipped peaks"),
        pytest.param(lambda x: tone(400, len(x)) + tone(100, len(x)), id="a signal generator"),
    ],
)
def test_what_a_sound_sensor_may_show(make):
    for size in (2560, 16384):
        assert {fault_of(make(ringing(size, seed))) for seed in range(20)} == {None}


@pytest.mark.parametrize("kind", FAULT_ORDERS)
def test_a_failing_machine_is_no_sensor_fault(kind):
    life = Turbine(0, Fault(kind, -1, 0)).frames(0, 43200)
    assert {fault_of(next(life)[0].samples) for _ in range(100)} == {None}


def test_nor_are_real_seeded_faults():
    for path in [*real(DATA / "cwru").iterdir(), *real(DATA / "gearbox").iterdir()]:
        samples = np.load(path).ravel()
        assert {fault_of(row, 12000) for row in samples[:81920].reshape(-1, 4096)} == {None}, path
