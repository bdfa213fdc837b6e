"""The collector's database, through one code path on SQLite and on PostgreSQL."""

import json
import random
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from sqlalchemy import text

from edgecm.collector.storage import migrations, queries
from edgecm.collector.storage.migrations import open_database
from edgecm.collector.storage.retention import thin_out
from edgecm.collector.storage.summary import ChannelSummary
from edgecm.collector.storage.tracks import TrackReader
from edgecm.collector.web.trend import trend
from edgecm.common.errors import InputError, VersionError
from edgecm.ranking.inputs import read_fleet
from edgecm.wire.messages import checked_message
from tests.support.databases import as_version_3, everything, store
from tests.support.messages import HOUR, judged, message
from tests.support.processes import START


def track_of(database, reader=None):
    with database.reading() as connection:
        channels = queries.all_channels(connection)
    (track,) = (reader or TrackReader(database)).read(channels).values()
    return track


def of_channel(database, query, *arguments):
    with database.reading() as connection:
        (channel,) = queries.all_channels(connection)
        return query(connection, channel, *arguments)


def test_an_id_is_stored_once_and_keeps_no_other_assets_message_out(database):
    assert store(database, [judged(1), judged(1), judged(1, asset="T02")]) == 2
    assert store(database, [judged(1, distance=9), judged(2)]) == 1
    assert [each["baseline_distance_deg"] for each in everything(database)] == [0.2] * 3


def test_downsampling_keeps_weighted_means_and_still_knows_a_repeat(database):
    old = [judged(0, distance=1, blocks=3), judged(1, distance=5, health="warning", fidelity=None)]
    old += [message(2, state="idle", rms_g=0.01), judged(60)]
    atoms = [message(number, "atoms", scale=1, atoms=[[1]]) for number in range(3)]
    store(database, [*old, *atoms, message(1, "health", health="warning")])
    store(database, [judged(61), judged(120)], now=2000)
    assert sum(thin_out(database, 1500, None)) == 3
    by_id = {each["id"] or each["state"]: each for each in everything(database)}
    assert by_id.keys() == {"monitoring", "idle", "atoms2", "health1", "reading60", "reading61", "reading120"}
    expected = {"baseline_distance_deg": 2, "fidelity_db": 7, "blocks": 4, "health": "warning", "rpm": None}
    assert by_id["monitoring"].items() >= (expected | {"time": START}).items()
    assert of_channel(database, trend, 0, 1e11)["baseline_distance_deg"] == [2, 0.2, 0.2, 0.2]

    late = judged(3, distance=7)
    assert (store(database, [*old, late]), store(database, [late])) == (1, 0)
    (hour,) = (each for each in everything(database) if each.get("readings") == 3)
    assert hour["baseline_distance_deg"] == 3
    list(thin_out(database, 1500, 1200))
    assert all(each["id"] for each in everything(database))


@pytest.mark.slow
def test_a_long_trend_is_thinned_and_a_zoom_gives_the_readings(database):
    readings = [
        judged(number, distance=number, health="alarm" if number == 77 else "ok") for number in range(21_000)
    ]
    store(database, readings)
    whole, part = (of_channel(database, trend, START, START + 60 * count) for count in (21_000, 2999))
    assert (len(whole["time"]), whole["baseline_distance_deg"][0], whole["health"][1]) == (350, 29.5, "alarm")
    assert (len(part["time"]), part["baseline_distance_deg"][0], part["health"].count("alarm")) == (
        1000,
        1,
        1,
    )
    assert of_channel(database, trend, START, START + 120)["baseline_distance_deg"] == [0, 1, 2]
    assert of_channel(database, trend, 0, 1)["time"] == []


@pytest.mark.parametrize(("count", "every_s"), [(30, 60), (900, 60), (400, 700), (900, 12 * HOUR)])
def test_the_collector_and_rank_see_the_same_track(database, tmp_path, count, every_s):
    chance = random.Random(0)
    readings = [
        judged(
            number, chance.random(), chance.choice([None, 6, 7]), every_s=every_s, blocks=chance.randint(1, 9)
        )
        | {"state": "commissioning" if 4 <= number < 12 else chance.choice(["monitoring"] * 9 + ["idle"])}
        | {"health": "warning" if number > 0.8 * count else "ok"}
        for number in range(count)
    ]
    store(database, readings)
    (tmp_path / "r.jsonl").write_text("".join(json.dumps(each) + "\n" for each in everything(database)))
    (series,) = read_fleet([tmp_path / "r.jsonl"]).values()
    from_file, stored = series.track(1e11), track_of(database)
    assert 10 < len(stored.time) <= 720
    for name in ("time", "values", "is_raised"):
        np.testing.assert_allclose(getattr(stored, name), getattr(from_file, name))


def standing_after(*messages):
    summary = ChannelSummary()
    for each in messages:
        summary.take(checked_message(each), 0)
    return summary.health, summary.reason


@pytest.mark.parametrize(
    ("first", "then", "wins"),
    [
        pytest.param((9, [1, 9]), (5, [1, 5]), False, id="a backlog behind an alarm"),
        pytest.param((9, [1, 9]), (-999, [1, 10]), True, id="a clock set back"),
        pytest.param((9, [1, 9]), (99, [1, 5]), False, id="a backlog from before the clock was set back"),
        pytest.param((9, [1, 9]), (-999, [2, 1]), True, id="a new state folder with no clock"),
        pytest.param((9, [1, 9]), (-999, None), False, id="a replay of an old archive"),
        pytest.param((9, None), (5, [1, 1]), True, id="a daemon after a replay"),
    ],
)
def test_the_latest_health_stands(first, then, wins):
    alarm = message(first[0], "health", health="alarm", reason="loud", order=first[1])
    assert standing_after(alarm, judged(then[0], order=then[1])) == (
        ("ok", "all is ok") if wins else ("alarm", "loud")
    )


@pytest.mark.parametrize("kind", ["reading", "health"])
def test_a_state_folder_that_is_restored_from_a_backup_is_heard(kind):
    restored = message(10, kind, health="warning", reason="worn", order=[1, 2])
    assert standing_after(judged(9, order=[1, 9]), restored) == ("warning", "worn")


def test_a_standing_with_an_unknown_key_is_read():
    assert ChannelSummary.loads('{"since": 5, "later": true}') == ChannelSummary(since=5)


def test_a_replay_is_no_sign_of_life(database):
    store(database, [judged(9, order=[1, 9])], now=1000)
    store(database, [judged(1)], now=2000)
    assert of_channel(database, lambda _, channel: channel.received) == 1000


def test_the_history_keeps_its_order_when_the_clock_is_set_back(database):
    store(database, [message(9, "health", health="ok", order=[1, 1])], now=1000)
    store(database, [message(2, "health", health="warning", order=[1, 2])], now=2000)
    store(database, [message(-99, "health", health="alarm")], now=3000)
    changes = of_channel(database, queries.health_changes, 10)
    assert [each["health"] for each in changes] == ["alarm", "ok", "warning"]


def test_a_new_baseline_starts_the_track_though_its_readings_were_lost_and_a_resent_one_does_not(database):
    baselines = [
        message(at, "baseline", rate_hz=1, atoms=[[atom]]) for at, atom in ((0, 1), (10, -1), (15, -1))
    ]
    store(database, baselines + [judged(number, distance=number) for number in range(20)])
    assert track_of(database).values[:, 0].tolist() == list(range(10, 20))


def test_rank_sees_the_same_in_an_export_after_downsampling(database, tmp_path):
    readings = [judged(number, number, every_s=900) for number in range(240)]
    store(
        database,
        [each | {"state": "idle"} if number % 4 == 0 else each for number, each in enumerate(readings)],
    )
    list(thin_out(database, 2000, None))
    (tmp_path / "r.jsonl").write_text("".join(json.dumps(each) + "\n" for each in everything(database)))
    (series,) = read_fleet([tmp_path / "r.jsonl"]).values()
    assert series.track(1e11).values[:, 0].tolist() == list(range(2, 240, 4))


def test_a_whole_number_of_any_size_is_stored_as_a_float(database):
    store(database, [judged(1, rpm=2**63)])
    assert everything(database)[0]["rpm"] == 2.0**63


VERSION_1 = """
CREATE TABLE messages (id TEXT PRIMARY KEY, kind TEXT NOT NULL, asset TEXT NOT NULL, channel TEXT NOT NULL,
    time REAL NOT NULL, received REAL NOT NULL, body TEXT NOT NULL);
CREATE INDEX messages_by_channel ON messages (kind, asset, channel, time);
CREATE VIEW readings AS SELECT id, asset, channel, time FROM messages WHERE kind = 'reading';
PRAGMA application_id = 1701014851; PRAGMA user_version = 1; PRAGMA journal_mode = WAL;
"""


def test_version_1_is_migrated_whole_or_not_at_all(tmp_path, monkeypatch):
    path = tmp_path / "old.db"
    messages = [judged(number) for number in range(2500)]
    messages += [message(2500, "health", health="alarm", reason="loud"), message(2501, rms_g="high")]
    with closing(sqlite3.connect(path)) as old, old:
        old.executescript(VERSION_1)
        rows = [(m["id"], m["kind"], "T01", "ch1", m["time"], 7, json.dumps(m)) for m in messages]
        old.executemany("INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
    with monkeypatch.context() as patch:
        patch.setattr(migrations, "write_messages", lambda connection, *_: connection.execute(text("no")))
        with pytest.raises(InputError, match="cannot be used"):
            open_database(str(path), create=True)
    for _ in range(2):
        with closing(open_database(str(path), create=False)) as database:
            *migrated, unchecked = everything(database)
            assert all(new.items() >= was.items() for new, was in zip(migrated, messages[:-1], strict=True))
            assert (unchecked["kind"], unchecked["rms_g"]) == ("unchecked reading", "high")
            assert of_channel(database, lambda _, channel: channel.summary.health) == "alarm"


def test_a_later_version_is_refused(database, location):
    with database.writing() as connection:
        connection.execute(text("UPDATE edgecm_schema SET version = 99"))
    with pytest.raises(VersionError, match="version 99"):
        open_database(location, create=True)


def test_tables_of_our_names_that_are_not_ours_are_left_alone(database, location):
    with database.writing() as connection:
        connection.execute(text("DROP TABLE edgecm_schema"))
        if database.path:
            connection.exec_driver_sql("PRAGMA application_id = 0")
    with pytest.raises(InputError, match="not an edgecm collector's"):
        open_database(location, create=True)


@pytest.mark.parametrize("content", ["text", "other database"])
def test_a_foreign_file_is_left_alone(tmp_path, content):
    path = tmp_path / "mine?.db"
    if content == "text":
        path.write_text("notes " * 100)
    else:
        with closing(sqlite3.connect(path)) as database:
            database.execute("CREATE TABLE mine (x)")
    before = path.read_bytes()
    with pytest.raises(InputError, match=r"mine\?.db"):
        open_database(str(path), create=True)
    assert path.read_bytes() == before


def banded(number, level, **fields):
    indicators = {"rms_g": 1.0, "mesh_rms_g": level, "odd": "text"}
    return judged(number, indicators=indicators, conditions={"power_kw": 100 * level}, **fields)


def test_further_indicators_and_conditions_outlast_their_readings(database):
    store(database, [banded(0, 1.0, blocks=3), judged(1)])
    store(database, [banded(2, 5.0), banded(0, 1.0, blocks=3)])
    assert everything(database)[0]["indicators"].items() >= banded(0, 1.0)["indicators"].items()
    assert of_channel(database, trend, 0, 1e11)["mesh_rms_g"] == [1, None, 5]
    assert sum(thin_out(database, 1500, None)) == 3
    (hour,) = everything(database)
    assert (hour["indicators"]["mesh_rms_g"], hour["conditions"]) == (2, {"power_kw": 200})
    assert of_channel(database, trend, 0, 1e11)["condition:power_kw"] == [200]


def test_version_2_gains_the_means_of_what_newer_daemons_had_sent(database, location):
    if sqlite3.sqlite_version_info < (3, 35) and "://" not in str(location):
        pytest.skip("making the old schema needs DROP COLUMN")
    store(database, [judged(0), banded(1, 1.0), banded(2, 3.0), judged(0, asset="T02")])
    with database.writing() as connection:
        as_version_3(connection)
        connection.execute(text("ALTER TABLE hours DROP COLUMN further"))
        connection.execute(text("UPDATE edgecm_schema SET version = 2"))
        connection.execute(
            text("""UPDATE channels SET standing = replace(standing, '"further"', '"gone"')""")
        )
    with closing(open_database(location, create=True)) as migrated:
        assert sum(thin_out(migrated, 1500, None)) == 4
        assert [each.get("conditions") for each in everything(migrated)] == [{"power_kw": 200}, None]
        with migrated.reading() as connection:
            assert queries.all_channels(connection, "T01")[0].summary.further["mesh_rms_g"] == 3


def test_a_track_that_is_only_extended_equals_one_that_is_read_whole(database):
    reader, sent = TrackReader(database, rereading_s=0), 0
    # Half-hourly: past the first hours, in the middle of one, past all that stay in view, and after a gap.
    for count in (20, 101, 1, 1400, 3, 600, 2):
        store(database, [judged(n, distance=n, every_s=1800) for n in range(sent, sent + count)])
        sent += count
        extended, whole = track_of(database, reader), track_of(database)
        for name in ("time", "values", "is_raised"):
            np.testing.assert_array_equal(getattr(extended, name), getattr(whole, name))
    store(database, [judged(sent, state="commissioning", every_s=1800), judged(sent + 1, every_s=1800)])
    assert len(track_of(database, reader).time) == 1
