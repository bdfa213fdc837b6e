"""When a channel counts as silent, and how the collector's retention treats a clock that jumps."""

import time
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import pytest

from edgecm.collector.fleet import _last_known
from edgecm.collector.storage.migrations import open_database
from edgecm.collector.storage.retention import CautiousClock
from edgecm.collector.storage.summary import ChannelSummary
from edgecm.daemon.state.channel_status import ChannelStatus, SilenceTimer
from tests.support.databases import store
from tests.support.messages import judged

OK = ChannelStatus(
    asset="T01",
    channel="a",
    health="ok",
    since=0,
    reason="",
    progress=None,
    every_s=1,
    speeds_seen=[],
    notes=[],
)
DAY_S = 86400


class Clocks:
    def __init__(self):
        self.steady, self.offset = 1000.0, 1.8e9


@pytest.fixture
def clocks(monkeypatch):
    both = Clocks()
    monkeypatch.setattr(time, "monotonic", lambda: both.steady)
    monkeypatch.setattr(time, "time", lambda: both.steady + both.offset)
    return both


@pytest.mark.parametrize(
    ("gaps_s", "silent_after_s"),
    [
        ([1.28] * 5, 60),
        ([1.28, DAY_S, 1.28], 60),
        ([600, 600], 1800),
        ([*[1.28] * 50, 600] * 3, 1800),
        ([600, 600, 600, DAY_S], 1800),
        ([DAY_S / 2] * 3, 1.5 * DAY_S),
        ([3600, 3600, *[1.28] * 500], 60),
        ([7 * DAY_S, 7 * DAY_S], 60),
    ],
)
def test_snapshots_set_an_interval_and_outages_do_not(clocks, gaps_s, silent_after_s):
    timer = SilenceTimer(60)
    for gap_s in [0, *gaps_s]:
        clocks.steady += gap_s
        timer.hear(judged=True)
    restarted = SilenceTimer(60, replace(OK, seen_at=time.time(), pauses_s=timer.pauses_s))
    clocks.offset -= 10 * DAY_S
    for wait_s, status in ((silent_after_s - 1, "ok"), (2, "silent")):
        clocks.steady += wait_s
        assert timer.applied_to(OK).label == restarted.applied_to(OK).label == status


def test_a_channel_saved_long_ago_is_silent_from_the_start(clocks):
    assert SilenceTimer(60, replace(OK, seen_at=time.time() - 61)).applied_to(OK).present_health == "unknown"


def test_a_week_of_standstill_is_not_judged():
    assert [replace(OK, judged_at=1, seen_at=days * DAY_S).label for days in (6, 8)] == ["ok", "unjudged"]


@pytest.mark.parametrize("restarts", [False, True])
def test_retention_believes_a_jump_ahead_only_after_a_day(clocks, tmp_path, restarts):
    with closing(open_database(str(tmp_path / "fleet.db"), create=True)) as database:
        clock, true_offset = CautiousClock(database), clocks.offset
        clock.now()
        clocks.offset += 1000 * DAY_S
        for _ in range(2 * restarts):  # the first start has stored messages under the wrong date
            (clock := CautiousClock(database)).now()
            store(database, [judged(0)], time.time())
        clocks.steady += DAY_S - 1
        assert clock.now() == clocks.steady + true_offset
        clocks.steady += 2
        assert clock.now() == time.time()
        clocks.offset = 0
        assert clock.now() == time.time()


def test_the_collector_waits_for_snapshots_even_after_a_backlog():
    summary, now = ChannelSummary(), 0
    for number in range(40):
        now = DAY_S / 2 * (1 + (number if number < 10 else 39))  # the last thirty come at once
        summary.take(judged(number, every_s=DAY_S / 2), now)
    channel = SimpleNamespace(summary=summary, received=now)
    assert [_last_known(channel, now + days * DAY_S, 900).is_silent for days in (1.4, 1.6)] == [False, True]
