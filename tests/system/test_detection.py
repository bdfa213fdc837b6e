"""When the monitor warns, on real and simulated runs. IMS itself is in analysis/test_replay.py."""

import numpy as np
import pytest

from tests.support import datasets, detection
from tests.support.needs import real


@pytest.mark.parametrize("bearing", ["1_2", "2_1", "2_2", "3_1", "3_2"])
@pytest.mark.long
def test_femto_warns_in_time_and_its_control_does_not(unpacked, bearing):
    folder = real(unpacked / "femto" / f"Bearing{bearing}")
    run = detection.femto(folder)
    assert run.first() < len(run.readings) - 1
    assert run.first() <= min(run.rule("rms_g"), run.rule("rms_g", later_half=True)) + 10
    assert detection.femto_controls(folder, 3) == [None] * 3


def test_the_gearbox_is_silent_on_new_loads_and_warns_of_the_tooth():
    real(datasets.GEARBOX)
    run = detection.gearbox()
    assert run.first() >= run.marks["broken"]


def test_a_healthy_stream_is_flat_and_a_splice_warns_in_five_minutes(ims):
    run = detection.stream(ims, hours=0.5)
    splice, distances = run.marks["splice"], run.column("baseline_distance_deg")
    assert 0 < run.readings[run.first()].time - run.readings[splice].time < 300
    assert distances[splice - 500 : splice].mean() == pytest.approx(distances[300:800].mean(), rel=0.05)


@pytest.mark.long
def test_four_simulated_years_with_a_fault_and_a_repair():
    run = detection.turbine(4, faulty=True)
    assert detection.ONSET < run.first() < run.rule("rms_g", by_speed=True) < detection.REPAIR
    assert run.readings[detection.REPAIR - 1].health == "alarm"
    after = [reading.health for reading in run.readings[detection.REPAIR :]]
    assert not np.isin(after, detection.RAISED).any()
    assert after[-1] == "ok"
