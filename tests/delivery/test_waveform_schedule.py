"""Which blocks go to the collector as samples."""

from collections import Counter

import msgpack
import numpy as np
import pytest

import edgecm
from edgecm.delivery.waveform_schedule import WaveformSchedule
from edgecm.wire.evidence import quantised_samples, samples_of

DAY, HOUR = 86400, 3600


def reading(time, state="monitoring", health="ok", **fields):
    fields = {"score": 0.7, "kurtosis": 3.0, "rpm": 1800.0} | fields
    return edgecm.Reading(
        asset="a", channel="c", time=time, state=state, health=health, reason="", duration_s=1, **fields
    )


def sent(readings, schedule=None, every_s=DAY, before="ok"):
    schedule, found = schedule or WaveformSchedule(), []
    for each in readings:
        if purpose := schedule.purpose(
            each, before, every_s, has_baseline=each.time >= 50, has_limits=each.time >= 99
        ):
            found.append((purpose, each))
        before = each.health
    return found


def commissioning(**fields):
    return [reading(time, "commissioning", "unknown", **fields) for time in range(100)]


def test_the_reference_is_at_the_usual_speed_and_holds_no_shock():
    readings = commissioning()
    readings[50:52] = reading(50, "commissioning", rpm=1000.0), reading(51, "commissioning", kurtosis=20.0)
    assert [(purpose, each.time) for purpose, each in sent(readings)] == [("reference", 52)]
    assert [each.time for _, each in sent(readings[-3:])] == [99]


def test_one_a_day_waits_for_comparable_running_but_not_for_ever():
    random, readings = np.random.default_rng(0), commissioning(conditions={"power_kw": 2000.0})
    for time in range(DAY, 31 * DAY, 600):
        is_calm = time >= 21 * DAY
        rpm, power_kw = (
            (1000.0, 100.0) if is_calm else (random.choice([1200.0, 1800.0]), random.uniform(0, 2000))
        )
        readings.append(reading(time, rpm=rpm, conditions={"power_kw": power_kw}))
    routine = [each for purpose, each in sent(readings) if purpose == "routine"]
    assert Counter(each.time // DAY for each in routine) == dict.fromkeys(range(1, 31), 1)
    assert all(each.rpm == 1800 and each.conditions["power_kw"] > 1500 for each in routine[1:20])


def test_a_warning_sends_more_and_an_alarm_starts_again():
    readings = [reading(DAY + HOUR * hour, health="warning" if hour < 20 else "alarm") for hour in range(60)]
    found = [(purpose, (each.time - DAY) / HOUR) for purpose, each in sent(readings)]
    expected = [0, 2, 6, 14, 20, 22, 26, 34, 46, 58]
    assert found == [("evidence" if hour in (0, 20) else "warning", hour) for hour in expected]
    assert [purpose for purpose, _ in sent(readings, every_s=0)] == ["evidence"] * 2


def test_a_restart_sends_nothing_again_and_a_new_commissioning_sends_a_new_reference():
    schedule = WaveformSchedule()
    assert len(sent([*commissioning(), reading(DAY)], schedule)) == 2
    resumed = WaveformSchedule.resumed(msgpack.unpackb(msgpack.packb(schedule.memo())))
    assert sent([reading(DAY + 600, score=0.1), reading(DAY + 700, "idle")], resumed) == []
    assert [purpose for purpose, _ in sent(commissioning(), resumed)] == ["reference"]


@pytest.mark.parametrize("size", [0, 1e-6, 1, 3e38])
def test_sixteen_bits_keep_a_small_signal_on_an_offset(size):
    samples = (size * (0.99 + 0.01 * np.sin(np.arange(999)))).astype("f4")
    fields = quantised_samples(samples)
    np.testing.assert_allclose(
        samples_of(fields["samples"], fields["scale"], fields["offset"]), samples, atol=3e-7 * size
    )
