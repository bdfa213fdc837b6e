"""Cases, from the messages that make them to the fault periods that they end as."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from pydantic import ValidationError

from edgecm.collector.cases.decisions import Decision, decide
from edgecm.collector.cases.growth import growth
from edgecm.collector.cases.store import load_cases
from edgecm.collector.cases.views import fault_periods
from edgecm.collector.storage import tables, waveforms
from edgecm.collector.storage.migrations import open_database
from edgecm.collector.storage.retention import thin_out
from edgecm.common.errors import InputError
from tests.support.databases import as_version_3, everything, store
from tests.support.messages import judged, live, message, waveform
from tests.support.pages import HOSTILE
from tests.support.processes import START

DAY = 86400


@pytest.fixture
def fleet(tmp_path):
    with closing(open_database(str(tmp_path / "fleet.db"), create=True)) as database:
        yield database


def cases(database):
    with database.reading() as connection:
        return load_cases(connection)[::-1]


def members(database):
    return [
        [case.leading.channel, *(m.channel for m in case.channels if m is not case.leading)]
        for case in cases(database)
    ]


def titles(database):
    with database.reading() as connection:
        return [row.title for row in connection.execute(tables.notices.select().order_by("key"))]


def act(database, action, case_id=1, **fields):
    with database.writing() as connection:
        return decide(connection, case_id, Decision(action=action, **fields), "me", 2000.0)


def test_one_fault_makes_one_case_and_two_notices(database):
    story = [live(1, "warning", channel="b", impacts_hz=236.0), live(2, "alarm", channel="b")]
    story += [live(3, "warning", channel="a"), live(4, "alarm", channel="c", impacts_hz=471.0)]
    for each in (*story, *story):
        store(database, [each])
    assert members(database) == [["b", "a", "c"]]
    assert titles(database) == ["Warning on T01 b: case 1 has opened", "Alarm on T01 b: case 1 has worsened"]


@pytest.mark.parametrize(
    ("first", "second", "n_cases"),
    [
        ({"impacts_hz": 100.0}, {"impacts_hz": 151.0}, 2),
        ({"impacts_hz": 100.0, "rpm": 1200}, {"impacts_hz": 150.0, "rpm": 1800}, 1),
        ({"part": "A"}, {"part": "B"}, 2),
        ({"part": "A", "impacts_hz": 100.0}, {"part": "B", "impacts_hz": 100.0}, 1),
        ({"rpm": "fast", "score": [], "impacts_hz": 1e-99}, {"rpm": 0, "impacts_hz": -1.0}, 1),
        ({}, {"asset": "T02"}, 2),
    ],
)
def test_the_evidence_tells_two_faults_apart(fleet, first, second, n_cases):
    store(fleet, [live(1, "warning", **first), live(2, "warning", channel="b", **second)])
    assert len(cases(fleet)) == n_cases


def test_the_lead_goes_to_the_first_alarm_or_the_higher_score(fleet):
    store(fleet, [live(1, "warning", channel=name, score=score) for name, score in (("a", 1.1), ("b", 2))])
    assert members(fleet) == [["b", "a"]]
    store(fleet, [live(2, "alarm", channel="c")])
    assert members(fleet) == [["c", "a", "b"]]


def test_a_warning_that_comes_and_goes_is_one_notice_until_it_has_long_been_gone(fleet):
    store(fleet, [live(number, "warning" if number % 2 else "ok") for number in range(9)])
    assert (len(titles(fleet)), cases(fleet)[0].health) == (1, "ok")
    store(fleet, [live(9, "warning", channel="other")])
    store(fleet, [live(8 * 1440, "warning")])
    assert (members(fleet), titles(fleet)[2:]) == (
        [["ch1"], ["other"]],
        ["Warning on T01 ch1: case 1 has worsened"],
    )


def test_a_neighbour_whose_first_evidence_is_of_another_fault_gets_its_own_case(fleet):
    store(fleet, [live(1, "alarm", impacts_hz=236.0), *(live(2, "warning", channel=name) for name in "ab")])
    store(
        fleet,
        [live(3, "alarm", channel="a", impacts_hz=31.0), live(3, "alarm", channel="b", impacts_hz=236.0)],
    )
    assert (members(fleet), titles(fleet)[1:]) == (
        [["ch1", "b"], ["a"]],
        ["Alarm on T01 a: case 2 has opened"],
    )


def test_a_fault_that_flickers_between_channels_is_one_case(fleet):
    story = [("warning", "a"), ("ok", "a"), ("warning", "b"), ("warning", "a")]
    store(fleet, [live(n, health, channel=name, impacts_hz=236.0) for n, (health, name) in enumerate(story)])
    assert (members(fleet), len(titles(fleet))) == ([["a", "b"]], 1)


@pytest.mark.parametrize(
    ("story", "told"),
    [
        ([(1, "ok"), (2, "warning"), (3, "alarm")], []),
        ([(1, "ok"), (2000, "warning"), (2001, "alarm")], ["Alarm"]),
        ([(1, "unknown"), (2, "ok"), (3, "warning"), (2000, "alarm")], ["Warning", "Alarm"]),
        ([(1, "ok"), (99_000, "warning"), (99_001, "alarm")], ["Warning", "Alarm"]),
    ],
    ids=["within a day", "a day later", "after a rebaseline", "months later"],
)
def test_an_alarm_that_comes_again_is_news(fleet, story, told):
    store(fleet, [live(0, "alarm"), *(live(*each) for each in story)])
    assert [title.split()[0] for title in titles(fleet)] == ["Alarm", *told]


def test_a_replays_case_hides_no_warning_of_the_daemon_that_follows(fleet):
    store(fleet, [message(0, "health", health="alarm"), live(1, "ok"), live(2, "warning")])
    assert (titles(fleet)[1:], cases(fleet)[0].is_replay) == (
        ["Warning on T01 ch1: case 1 has worsened"],
        False,
    )


@pytest.mark.parametrize(
    ("time", "good", "bad", "exported"),
    [(START, "2025-12-01", "20260101", "2025-12-01T00:00:00Z"), (90.0, "+0:01:20", "2025-12-01", "80")],
)
def test_a_fault_period_is_dated_as_its_readings_are(fleet, time, good, bad, exported):
    store(fleet, [live(0, "alarm", time=time)])
    with pytest.raises(InputError, match="times like"):
        act(fleet, "close", finding="damage", start=bad)
    (period,) = fault_periods([act(fleet, "close", finding="damage", start=good)])
    assert period["start"] == exported


def scores(start, values, health="alarm"):
    return [
        judged(start + n, health=health, score=each, order=[1, start + n]) for n, each in enumerate(values)
    ]


@pytest.mark.parametrize(
    ("then", "comes_back"),
    [
        (scores(10, [3, 40, 3, 3, 40, 5, 5, 5], "warning"), False),
        ([live(10, "ok"), live(11, "warning")], False),
        (scores(10, [7] * 5, "warning"), True),
        ([live(10, "alarm")], True),
        ([live(10, "unknown"), live(11, "ok"), live(12, "warning")], True),
        ([live(10, "warning", channel="b")], True),
    ],
    ids=["shocks", "flapping", "twice the score", "alarm", "after a rebaseline", "it spreads"],
)
def test_an_acknowledged_case_comes_back_only_if_it_worsens(fleet, then, comes_back):
    store(fleet, scores(1, [3] * 5, "warning"))
    act(fleet, "acknowledge")
    store(fleet, then)
    assert ([case.state for case in cases(fleet)], len(titles(fleet))) == (
        (["open"], 2) if comes_back else (["acknowledged"], 1)
    )


def test_a_closed_case_stays_closed_while_its_warning_stands(fleet):
    store(fleet, [live(1, "warning")])
    act(fleet, "close", finding="no_damage")
    store(fleet, scores(2, [3] * 9, "warning"))
    assert [case.state for case in cases(fleet)] == ["closed"]
    store(fleet, [live(20, "alarm")])
    assert [case.state for case in cases(fleet)] == ["closed", "open"]
    with pytest.raises(InputError, match="case 2 now has a channel"):
        act(fleet, "reopen")
    with pytest.raises(InputError, match="is closed, so it cannot be acknowledged"):
        act(fleet, "acknowledge")
    with pytest.raises(InputError, match="ends before it starts"):
        act(fleet, "close", 2, finding="damage", start="2030-01-01")
    assert act(fleet, "note", 3, note="a") is None


def test_a_backlog_or_a_replay_behind_a_healthy_daemon_makes_no_case(fleet):
    store(fleet, [live(9, "ok")])
    store(fleet, [judged(5, health="alarm", order=[1, 5]), message(-99, "health", health="alarm")])
    assert cases(fleet) == []


@pytest.mark.parametrize(
    "fields",
    [
        {"note": "x" * 4001},
        {"note": "\0"},
        {"note": " "},
        {"note": "a", "finding": "damage"},
        {"action": "close"},
    ],
)
def test_a_bad_decision_is_refused(fields):
    with pytest.raises(ValidationError):
        Decision(**{"action": "note"} | fields)


def test_writers_at_once_make_one_case_for_each_turbine(database):
    batches = [[live(1, "warning", asset=f"T{n // 4}", channel=f"ch{n % 4}")] for n in range(24)]
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda batch: store(database, batch), batches))
    assert [len(each) for each in members(database)] == [4] * 6


def test_closed_cases_are_the_fault_periods_of_rank(processes, fleet, tmp_path):
    for asset, finding in ((HOSTILE[3], "damage"), ("T02", "no_damage")):
        is_worn = [20 <= number < 30 for number in range(40)]
        distances = [
            0.2 + worn * (finding == "damage") + number % 3 / 99 for number, worn in enumerate(is_worn)
        ]
        store(
            fleet,
            [
                judged(n, d, health="alarm" if is_worn[n] else "ok", asset=asset)
                for n, d in enumerate(distances)
            ],
        )
        act(fleet, "close", len(cases(fleet)), finding=finding, note="=1+1\n<b>", end=str(START + 29 * 60))
    for name, kind in (
        ("readings.csv", "reading"),
        ("faults.csv", "fault"),
        ("audit.csv", "audit"),
        ("c.csv", "case"),
    ):
        processes.run("export", "--db", fleet.path, "--out", tmp_path / name, "--kind", kind)
    header, row = (tmp_path / "faults.csv").read_text().split("\n", 1)
    assert header.startswith("asset,channel,start,end")
    assert row == f"'{HOSTILE[3]},ch1,2026-01-01T00:20:00Z,2026-01-01T00:29:00Z,1,,,\"'=1+1\n<b>\",me\n"
    assert ",me,closed,T02,ch1,2," in (tmp_path / "audit.csv").read_text()
    assert "no_damage" in (tmp_path / "c.csv").read_text()
    flags = ["--faults", tmp_path / "faults.csv", "--json", "--plot", tmp_path / "outliers.svg"]
    assert (
        json.loads(processes.run("rank", tmp_path / "readings.csv", *flags).stdout)["roc_areas"][
            "baseline_distance_deg"
        ]
        > 0.9
    )
    assert "Outlier" in (tmp_path / "outliers.svg").read_text()


@pytest.mark.parametrize(("per_day", "direction"), [(0.5, "rising"), (-0.2, "falling"), (0, "steady")])
def test_growth_is_the_slope_whatever_the_gusts(per_day, direction):
    random, days = np.random.default_rng(0), np.arange(240) / 24
    found = growth(
        days * DAY, 4 + per_day * days + 0.3 * random.standard_normal(240) + 30 * (random.random(240) < 0.03)
    )
    assert (found["direction"], found["per_day"]) == (direction, pytest.approx(per_day, abs=0.04))
    assert growth(days[:7], days[:7])["direction"] is None


def test_waveforms_thin_with_age_but_for_references_and_those_of_cases(database):
    samples, start = np.arange(9, dtype="f4"), START // (28 * DAY) * 28 * DAY
    sent = [
        waveform(day, samples, "routine" if day else "reference", time=start + day * DAY) for day in range(56)
    ]
    changes = [live(day, health, time=start + day * DAY) for day, health in ((30, "warning"), (32, "ok"))]
    store(database, sent + changes)

    def days_left(before, all_before=None):
        list(thin_out(database, before, all_before))
        with database.reading() as connection:
            listed = [each.id for each in waveforms.listed(connection, 1)]
        assert listed == [each["id"] for each in everything(database) if each["kind"] == "waveform"]
        return [int(each.removeprefix("waveform")) for each in listed]

    assert len(days_left(1000)) == 56
    assert days_left(1001) == [0, 6, 13, 20, 27, 30, 31, 32, 34, 41, 48, 55]
    assert days_left(1001 + 365 * DAY) == [0, 27, 30, 31, 32, 55]
    assert days_left(1001, 1001) == [0, 30, 31, 32]


def test_version_3_gains_a_case_for_each_warning_that_stands(database, location):
    past = [live(1, "warning", channel="c"), live(2, "ok", channel="c")]
    past += [live(3, "warning", channel="b"), live(4, "warning", channel="a")]
    store(
        database,
        [*past, live(5, "alarm", channel="a"), live(6, "alarm", channel="b"), waveform(1, np.ones(9))],
    )
    before = everything(database)
    with database.writing() as connection:
        as_version_3(connection)
    with closing(open_database(location, create=True)) as migrated, migrated.reading() as connection:
        assert (members(migrated), cases(migrated)[0].opened, titles(migrated)) == (
            [["b", "a"]],
            START + 180,
            [],
        )
        assert (everything(migrated), len(connection.execute(tables.waveforms.select()).all())) == (before, 1)
