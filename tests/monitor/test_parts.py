"""Components against their own healthy state, and zones."""

import json

import numpy as np
import pytest

import edgecm
from tests.support import rigs
from tests.support.faults import RATE_HZ, fault_signal

ORDERS = rigs.CWRU | {"ftf": 0.398}
MACHINE = rigs.machine(rigs.CWRU, teeth=23)
SETTINGS = edgecm.MonitorSettings(commission=30, atoms=2, max_atom=80, events_per_sample=0.01)


class Rig:
    def __init__(self, machine=MACHINE, gives_speed=True):
        self.monitor, self.n, self._gives_speed = (
            edgecm.Monitor(RATE_HZ, SETTINGS, machine=machine),
            0,
            gives_speed,
        )

    def run(self, count, fault="none", size=0.5, factor=1):
        readings = []
        for _ in range(count):
            self.n += 1
            rpm = (1400, 1500, 1600)[self.n % 3]
            samples, speeds = fault_signal(
                fault, ORDERS, rpm=rpm, seconds=1.28, size=size, drift=0.02 * self._gives_speed, seed=self.n
            )
            speed = (
                {"rpm": factor * rpm, "rpm_profile": factor * speeds[128::256]} if self._gives_speed else {}
            )
            readings.append(self.monitor.update(edgecm.Block(samples, 600 * self.n, **speed)))
        return readings

    def restart(self, **machine):
        self.monitor = edgecm.Monitor.restore(
            json.loads(json.dumps(self.monitor.state(), allow_nan=False)), **machine
        )


@pytest.fixture(scope="module")
def commissioned():
    rig = Rig()
    rig.run(15)
    rig.restart()
    assert {(each.health, each.part) for each in rig.run(30)[16:]} == {("ok", None)}
    return rig.monitor.state()


@pytest.fixture
def rig(commissioned):
    rig = Rig()
    rig.monitor, rig.n = edgecm.Monitor.restore(commissioned), 45
    return rig


@pytest.mark.parametrize("fault", ["outer", "inner", "ball", "gear"])
def test_the_damaged_part_is_named(rig, fault):
    reading = rig.run(4, fault)[-1]
    part = "the gear of 23 teeth" if fault == "gear" else "the bearing"
    assert (reading.health in ("warning", "alarm"), reading.part, reading.fault) == (True, part, fault)
    assert f"of {part} may be damaged" in reading.reason
    assert reading.impacts_hz


def test_a_reading_has_each_components_indicators(rig):
    values = rig.run(1)[0].indicators
    assert values["shaft_1x_g"] == pytest.approx(2 / 2**0.5, rel=0.03)
    assert values["mesh_23_2x_g"] == pytest.approx(2 / 2**0.5, rel=0.03)
    assert values["gear_23_ser_db"] == pytest.approx(20 * np.log10(1.2 / 4), abs=1.5)
    assert {"bearing_bpfo_db", "gear_tooth_db", "shaft_tsa_rms_g", "shaft_tsa_kurtosis"} <= values.keys()


def test_one_high_capture_names_nothing(rig):
    assert {each.part for _ in range(4) for each in rig.run(1, "outer", 2) + rig.run(3)} == {None}


def test_accept_and_undo_reach_the_components(rig):
    rig.run(5, "outer")
    rig.monitor.accept()
    rig.restart()
    assert {(each.health, each.part) for each in rig.run(6, "outer")} == {("ok", None)}
    rig.monitor.undo_accept()
    assert rig.run(1, "outer")[0].fault == "outer"


def test_a_machine_that_comes_later_is_calibrated_in_the_background():
    rig = Rig(None)
    rig.run(32)
    rig.restart(machine=MACHINE)
    assert {each.health for each in rig.run(14)} == {"ok"}
    assert rig.run(4, "inner")[-1].fault == "inner"


def test_with_no_speed_it_goes_by_the_gear_mesh():
    rig = Rig(MACHINE.model_copy(update={"rpm_range": (1000, 2000)}), gives_speed=False)
    rig.run(32)
    assert rig.run(4, "outer")[-1].fault == "outer"


def test_a_wrong_pulse_count_is_reported(rig):
    assert rig.monitor.parts.notes == []
    (wrong := Rig()).run(3, factor=2)
    assert "0.5 times the given one. Check --pulses-per-rev" in wrong.monitor.parts.notes[0]


def test_the_zone_needs_no_baseline():
    zones = [
        {"unit": "mm/s", "band": (10, 1000), "bc": 3.5, "cd": 5.6},
        {"unit": "m/s2", "band": (10, 20_000), "bc": 7.5, "cd": 12},
        {"unit": "mm/s", "band": (10, 1000), "bc": 0.1, "cd": 0.2, "channels": "main"},
    ]
    monitor = edgecm.Monitor(RATE_HZ, machine=edgecm.Machine(shaft={}, zone=zones))

    def reading(hz, mm_s):
        rms_g = 2 * np.pi * hz * mm_s / 9806.65
        return monitor.update(
            edgecm.Block(2**0.5 * rms_g * np.sin(2 * np.pi * hz * np.arange(16384) / RATE_HZ))
        )

    assert [reading(80, mm_s).zone for mm_s in (3.4, 3.6, 5.7)] == ["A/B", "C", "D"]
    high = reading(3000, 0.5)
    assert (high.zone, high.health) == ("C", "unknown")
    assert high.indicators["zone_10_20000_m_s2"] == pytest.approx(9.42, rel=0.01)


def test_captures_come_seldom_on_a_stream_whose_deadlines_their_analysis_misses(commissioned):
    samples, _ = fault_signal("none", ORDERS, rpm=1500, seconds=1.28, size=0, drift=0, seed=1)

    def n_analysed(should_stop):
        monitor = edgecm.Monitor.restore(commissioned)
        stream = (edgecm.Block(samples, 1e5 + 1.28 * n, 1500, follows=True) for n in range(400))
        name = next(iter(monitor.parts.indicators))
        return sum(monitor.update(block, should_stop).indicators[name] is not None for block in stream)

    assert (n_analysed(lambda: False), n_analysed(lambda: True)) == (5, 2)
