"""The backlog, the summaries and the log's throttle."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from structlog.testing import capture_logs

import edgecm
from edgecm.common.log import Throttle
from edgecm.daemon import budget
from edgecm.daemon.backlog import Backlog
from edgecm.daemon.delivery.publish import Publisher


def block(time):
    return edgecm.Block(np.zeros(100, np.float32), time, follows=True)


def reading(time, **fields):
    defaults = {"asset": "a", "channel": "c", "state": "monitoring", "reason": "", "duration_s": 1.0}
    return edgecm.Reading(time=time, **defaults | fields)


def published(readings, every_s=60):
    sent = []
    publisher = Publisher("a", every_s, sent.append)
    for one in readings:
        publisher.add(one)
    return sent


def test_the_flooding_channel_loses_its_oldest_blocks():
    backlog = Backlog(max_bytes=5 * 400)
    backlog.put("calm", block(0))
    backlog.put("calm", block(1))
    for time in range(10):
        backlog.put("flood", block(time))
    assert backlog.shed() == ["flood"] * 7
    order = [(name, b.time, b.follows) for _ in range(5) for name, b in backlog.take(1)]
    assert order == [
        ("calm", 0, True),
        ("flood", 7, False),
        ("calm", 1, True),
        ("flood", 8, True),
        ("flood", 9, True),
    ]
    assert len(backlog) == 0


@pytest.mark.parametrize("room", [1, 12])
def test_overload_is_shared_evenly(room):
    backlog, served = Backlog(max_bytes=room * 400), Counter()
    for time in range(300):
        for name in "abc":
            backlog.put(name, block(time))
            backlog.shed()
        assert len(backlog) <= max(room, 3)
        served.update(name for name, _ in backlog.take(1))
    assert served == {"a": 100, "b": 100, "c": 100}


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


def test_the_log_says_how_many_warnings_it_held_back():
    throttle = Throttle(60, iter([0, 1, 2, 3, 61]).__next__)
    with capture_logs() as log:
        for kind in "aaaba":
            throttle.warn("trouble", kind, kind=kind)
    assert [(record["kind"], record.get("held_back")) for record in log] == [
        ("a", None),
        ("b", None),
        ("a", 2),
    ]


def test_the_default_queue_has_ten_seconds_for_each_of_many_channels():
    for n_channels, expected in ((1, 256), (8, 256), (256, 2048)):
        backlog, block = Backlog(None), edgecm.Block(np.zeros(16384, np.float32))
        for number in range(3000):
            backlog.put(f"ch{number % n_channels}", block)
        backlog.shed()
        assert len(backlog) == expected


def test_a_budget_leaves_time_for_what_follows_the_pursuit(monkeypatch):
    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
    monkeypatch.setattr(budget, "time", clock)

    def update(block, should_stop):
        while not should_stop():
            clock.now += 1e-5
        clock.now += 3e-4
        return SimpleNamespace(truncated=True)

    subject, taken_ms = budget.Budget(1), []
    for _ in range(200):
        start = clock.now
        subject.update(SimpleNamespace(update=update), None)
        taken_ms.append(1000 * (clock.now - start))
    assert taken_ms[0] == pytest.approx(1.3, abs=0.02)
    assert taken_ms[30:] == pytest.approx([1] * 170, abs=0.04)
