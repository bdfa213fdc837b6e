"""The backlog, and the budget for a block."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

import edgecm
from edgecm.daemon import budget
from edgecm.daemon.backlog import Backlog


def block(time):
    return edgecm.Block(np.zeros(100, np.float32), time, follows=True)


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
