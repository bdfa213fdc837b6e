"""`edgecm backup`, and what the collector needs of its database."""

import itertools
import socket
import sqlite3
import threading
from contextlib import closing

import psycopg
import pytest
from sqlalchemy import Engine, event

from edgecm.collector.storage.database import Database
from edgecm.collector.storage.retention import thin_out
from tests.support import ROOT
from tests.support.databases import store
from tests.support.messages import deliver, judged, live
from tests.support.processes import until


def test_a_busy_collector_is_copied_and_goes_on_from_the_copy(processes, location, postgres_server, tmp_path):
    collector, stopped = processes.collector(database=location), threading.Event()
    deliver(collector.endpoint, [*(judged(-n, asset="T02") for n in range(3000)), live(1, "warning")])
    assert collector.post("cases/1", {"action": "note", "note": "kept"})[0] == 200

    def keep_busy():
        for number in itertools.takewhile(lambda _: not stopped.is_set(), itertools.count()):
            deliver(collector.endpoint, [judged(number, asset=name) for name in ("T03", "T04")])

    (thread := threading.Thread(target=keep_busy)).start()
    try:
        until(lambda: len(collector.json("fleet")["assets"]) == 4, "the load")
        processes.run("backup", "--db", location, "--out", copy := tmp_path / "copies" / "copy.db")
    finally:
        stopped.set()
        thread.join()
    assert list(copy.parent.iterdir()) == [copy]
    assert "exists" in processes.run("backup", "--db", location, "--out", copy, status=2).stderr

    new = postgres_server.new_database() if "://" in location else tmp_path / "restored.db"
    processes.run("backup", "--db", copy, "--out", new)
    processes.run("backup", "--db", copy, "--out", new, status=2)
    restored = processes.collector(database=new)
    counts = [
        sum(each["asset"] == name for each in readings)
        for readings in [restored.readings()]
        for name in ("T02", "T03", "T04")
    ]
    assert (counts[0], counts[1]) == (3000, counts[2])
    deliver(restored.endpoint, [live(1, "alarm", asset="T05")])
    cases = restored.json("cases")["cases"]
    assert [(case["id"], case["log"][-1]["text"]) for case in cases] == [(2, "ch1 has an alarm"), (1, "kept")]


def test_a_backup_before_an_upgrade_migrates_nothing(processes, tmp_path):
    (tmp_path / "old.db").write_bytes((ROOT / "tests/released/0.1/fleet.db").read_bytes())
    processes.run("backup", "--db", tmp_path / "old.db", "--out", tmp_path / "copy.db")
    for name in ("old.db", "copy.db"):
        with closing(sqlite3.connect(tmp_path / name)) as database:
            assert database.execute("SELECT version FROM edgecm_schema").fetchall() == [(2,)]
    assert (
        "no such file"
        in processes.run("backup", "--db", tmp_path / "no.db", "--out", tmp_path / "x", status=2).stderr
    )


@pytest.mark.parametrize("location", ["sqlite"], indirect=True)
def test_resending_and_retention_need_no_returning(database):
    """SQLite 3.34 has none. `benchmarks.oldest` runs on that version itself."""
    statements = []
    event.listen(Engine, "before_cursor_execute", note := lambda *about: statements.append(about[2]))
    try:
        assert [store(database, [judged(n) for n in range(count)]) for count in (2, 5)] == [2, 3]
        assert sum(thin_out(database, 2000, None)) == 5
    finally:
        event.remove(Engine, "before_cursor_execute", note)
    assert [each for each in statements if "RETURNING" in each] == [] != statements


@pytest.mark.slow
def test_a_postgresql_server_that_vanishes_is_given_up_in_seconds(postgres_server):
    with (
        closing(Database(postgres_server.over_tcp(postgres_server.new_database()))) as database,
        database.reading() as connection,
    ):
        descriptor = connection.connection.driver_connection.fileno()
        with socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as link:
            assert 0 < link.getsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT) <= 20_000


def test_a_check_refuses_a_user_who_may_not_create_or_change_the_tables(processes, postgres_server):
    location = postgres_server.new_database()
    with psycopg.connect(location, autocommit=True) as owner:
        owner.execute("CREATE USER guest; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    check = ["collect", "--check", "--db", location.replace("//edgecm", "//guest")]
    assert "GRANT USAGE, CREATE ON SCHEMA public TO guest" in processes.run(*check, status=2).stderr
    processes.collector(database=location)
    with psycopg.connect(location, autocommit=True) as owner:
        owner.execute("GRANT SELECT ON ALL TABLES IN SCHEMA public TO guest")
    assert "may not change the table" in processes.run(*check, status=2).stderr
