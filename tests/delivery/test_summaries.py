"""Readings, summed up as messages."""

import edgecm
from edgecm.delivery.summaries import Learned, Publisher
from edgecm.wire.messages import checked_message
from tests.support.signals import Machine


def reading(time, **fields):
    defaults = {"asset": "a", "channel": "c", "state": "monitoring", "reason": "", "duration_s": 1.0}
    return edgecm.Reading(time=time, **defaults | fields)


def published(readings, every_s=60):
    sent = []
    publisher = Publisher("a", every_s, sent.append)
    for one in readings:
        publisher.add(one)
    return sent


def test_a_message_sums_up_a_minute_of_signal():
    sent = published(reading(t, fidelity_db=None if t == 0 else t, truncated=t == 0) for t in range(130))
    summary = [(m["time"], m["blocks"], m["fidelity_db"], m["truncated"], m["rpm"]) for m in sent]
    assert summary == [(0, 60, 30, True, None), (60, 60, 89.5, False, None)]


def test_idle_blocks_dilute_no_mean():
    (message,) = published([reading(0, rms_g=1), reading(1, rms_g=3), reading(2, rms_g=0, state="idle")], 3)
    assert (message["state"], message["rms_g"], message["states"]) == (
        "monitoring",
        2,
        {"monitoring": 2, "idle": 1},
    )


def test_snapshots_far_apart_are_not_merged():
    assert [(m["time"], m["blocks"]) for m in published(reading(600 * n) for n in range(3))] == [
        (0, 1),
        (600, 1),
    ]


def test_a_clock_that_stands_still_does_not_stop_the_messages():
    assert [m["blocks"] for m in published(reading(5) for _ in range(130))] == [60, 60]


def test_a_change_of_health_goes_at_once():
    sent = published([reading(0), reading(1, health="alarm", reason="why"), reading(2, health="alarm")])
    assert [(m["kind"], m["health"], m["reason"]) for m in sent] == [
        ("reading", "alarm", "why"),
        ("health", "alarm", "why"),
    ]


def test_the_reference_goes_daily_if_it_has_moved_and_the_states_only_if_they_have_changed():
    machine, sent = Machine(), []
    publisher = Publisher("a", 60, sent.append)
    for number in range(160):
        (one,) = machine.run(1, rpm=1200 if number > 90 and number % 2 else 1000)
        publisher.add(one, Learned.of(machine.monitor))
    references = [
        checked_message({"v": 1, "id": "-", **each}) for each in sent if each["kind"] == "reference"
    ]
    assert 30 <= len(references) <= 42
    assert [len(each["states"]) for each in references if "states" in each] == [1]
