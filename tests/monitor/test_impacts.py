"""Envelope lines that the healthy machine did not have."""

import numpy as np
import pytest

from edgecm.dsp.waveform import Waveform
from edgecm.model.reading import Reading
from edgecm.monitor import impacts
from edgecm.monitor.measured import Measured
from tests.support.signals import IMPACT_ORDER, Machine, healths, winds


def test_impacts_lead_the_reason_and_give_their_frequency():
    machine = Machine(size=8192).commissioned()
    assert {reading.impacts_hz for reading in machine.run(40)} == {None}
    reading = machine.run(6, impacts=0.3)[-1]
    assert reading.health == "warning"
    assert reading.impacts_hz == pytest.approx(IMPACT_ORDER * 1000 / 60, rel=0.01)
    assert reading.reason.startswith(f"new impacts repeat at {reading.impacts_hz:.1f} Hz")
    assert "harmless" not in reading.reason


def test_at_a_changing_speed_they_are_found_in_orders():
    wind = winds(900, 1100)
    machine = Machine(size=8192).commissioned(wind)
    reading = [machine.run(1, rpm=next(wind), impacts=0.3)[0] for _ in range(8)][-1]
    assert reading.impacts_hz == pytest.approx(IMPACT_ORDER * reading.rpm / 60, rel=0.01)
    assert "times the speed" in reading.reason


def test_they_warn_however_slowly_they_grew():
    machine = Machine(size=8192).commissioned()
    for size in np.linspace(0, 0.2, 200):
        (reading,) = machine.run(1, impacts=size)
    assert (reading.health, reading.reason[:11]) == ("warning", "new impacts")


def test_what_the_healthy_machine_had_is_not_new():
    machine = Machine(size=8192)
    readings = machine.run(140, impacts=0.5)
    assert set(healths(readings[81:])) == {"o"}


def test_a_restart_changes_no_reading():
    runs = []
    for restarts in (False, True):
        machine, readings = Machine(), []
        for number in range(110):
            readings += machine.run(1, impacts=0.6 * (number > 100))
            if restarts and number in (20, 60, 90, 102, 106):
                machine.restart()
        runs.append([(reading.health, reading.impacts_hz) for reading in readings])
    assert runs[0] == runs[1]
    assert runs[0][-1][1]


def test_a_stream_that_misses_its_deadlines_spreads_each_search_over_blocks(monkeypatch):
    machine, steps = Machine(unbroken=True, commission=60), []
    machine.run(100, rpm=1000)
    for name in ("squared_envelopes", "line_spectra", "_harmonic_sums"):
        step = getattr(impacts, name)
        monkeypatch.setattr(impacts, name, lambda *given, step=step: steps[-1].add(step) or step(*given))
    for _ in range(600):
        steps.append(set())
        reading = machine.feed(machine.samples(rpm=1000, impacts=0.5), 1000, should_stop=lambda: True)
    assert max(map(len, steps[1:])) == 1
    assert (reading.health, reading.impacts_hz) == (
        "warning",
        pytest.approx(IMPACT_ORDER * 1000 / 60, rel=0.02),
    )


@pytest.mark.parametrize("n_healthy", [3, 2])
def test_a_search_over_three_blocks_is_learned_only_if_all_were_healthy(n_healthy):
    detector, waveform = impacts.ImpactDetector(50), Waveform(Machine().samples(), 12800)
    reading = Reading(asset="a", channel="b", time=0, state="monitoring", reason="", duration_s=0.32)
    for number in range(3):
        detector.observe(Measured(waveform.samples, waveform, reading, {}, 0.32, 0.01, is_hurried=True))
        if number >= 3 - n_healthy:
            detector.learn()
    assert bool(detector.state()["envelope_means"][0]) == (n_healthy == 3)
