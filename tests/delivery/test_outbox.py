"""The outbox in a real state folder."""

import sqlite3
from contextlib import closing

import msgpack
import pytest
from structlog.testing import capture_logs

from edgecm.daemon.state.file import write_states
from edgecm.daemon.state.folder import StateFolder
from edgecm.delivery.outbox import Outbox

SIZE = 100


@pytest.fixture
def folder(tmp_path):
    with closing(StateFolder(tmp_path)) as opened:
        yield opened


def put(outbox, *names, asset="T01"):
    """A name's first letter gives its kind."""
    for name in names:
        body = {"kind": {"r": "reading", "h": "health", "b": "baseline"}[name[0]], "asset": asset}
        outbox.put(body, lambda *_, name=name: name.encode().ljust(SIZE))


def commit(outbox, memo=None):
    with outbox.committing(outbox.take_staged(), memo):
        pass


def names(batch):
    return [item.message.decode().strip() for item in batch.items]


def waiting(outbox):
    found = []
    while batch := outbox.next_batch(10 * SIZE):
        found += names(batch)
        outbox.settle(batch)
    return found


def test_nothing_leaves_before_its_commit_and_health_leaves_first(folder):
    outbox = Outbox(folder.connect, 10**6)
    put(outbox, "r1", "b1", "r2", "h1", "r3", "h2")
    assert outbox.next_batch(10**6) is None
    commit(outbox)
    assert names(outbox.next_batch(0)) == ["h1"]
    assert (len(outbox), outbox.n_bytes) == (6, 6 * SIZE)
    assert waiting(outbox) == ["h1", "h2", "b1", "r1", "r2", "r3"]
    assert len(outbox) == 0


def test_a_receipt_costs_no_write_and_the_next_commit_deletes(folder, tmp_path):
    outbox = Outbox(folder.connect, 10**6)
    put(outbox, "r1", "r2", "r3")
    commit(outbox)
    before = (tmp_path / "state.db").read_bytes()
    outbox.settle(outbox.next_batch(2 * SIZE))
    assert (tmp_path / "state.db").read_bytes() == before
    commit(outbox)
    assert not outbox.needs_commit([], None)
    assert waiting(Outbox(folder.connect, 10**6)) == ["r3"]


def test_when_full_old_readings_go_first_and_health_last_and_the_count_is_kept(folder):
    outbox = Outbox(folder.connect, 4 * SIZE)
    put(outbox, "h1", "b1", "r1", asset="old name")
    put(outbox, "r2", "r3", "r4")
    commit(outbox)
    assert sorted(waiting(Outbox(folder.connect, 0))) == ["b1", "h1", "r3", "r4"]
    put(outbox, "h2", "h3", "h4", "h5", "r5")
    commit(outbox)
    again = Outbox(folder.connect, 0)
    assert waiting(again) == ["h2", "h3", "h4", "h5"]
    assert again.dropped == outbox.dropped == {"reading": 5, "baseline": 1, "health": 1, "damaged": 0}


def test_the_file_stops_growing_at_the_cap(folder, tmp_path):
    outbox, sizes = Outbox(folder.connect, 1000 * SIZE), []
    for _ in range(30):
        put(outbox, *["r"] * 200)
        commit(outbox)
        sizes.append((tmp_path / "state.db").stat().st_size)
    assert sizes[-1] <= 1.05 * sizes[10] < 2500 * SIZE


def test_a_failed_commit_saves_neither_half_and_its_messages_still_leave(folder):
    outbox = Outbox(folder.connect, 10**6)
    put(outbox, "r1", "h1")

    def save_on_a_full_disk():
        with outbox.committing(outbox.take_staged(), "memo") as database:
            write_states(database, {"ch1": {"part": 1}})
            database.execute("PRAGMA max_page_count = 1")
            write_states(database, {"ch1": {"part": bytes(10**5)}})

    with pytest.raises(sqlite3.OperationalError, match="full"):
        save_on_a_full_disk()
    assert (folder.load_states(), len(Outbox(folder.connect, 0))) == ({}, 0)
    outbox.settle(urgent := outbox.next_batch(0))
    assert names(urgent) == ["h1"]
    commit(outbox, "memo")
    again = Outbox(folder.connect, 0)
    assert (waiting(again), again.memo) == (["r1"], "memo")


def test_the_order_goes_on_after_a_restart(folder):
    orders = []
    for _ in range(2):
        outbox = Outbox(folder.connect, 10**6)
        outbox.put({"kind": "reading", "asset": "T01"}, lambda _, order: orders.append(order) or b"x")
        commit(outbox)
        waiting(outbox)
        commit(outbox)
    assert orders == [[orders[0][0], 1], [orders[0][0], 2]]


def test_a_changed_byte_loses_one_message_and_is_counted(folder, tmp_path):
    outbox = Outbox(folder.connect, 10**6)
    put(outbox, "r1", "r-two", "r3")
    commit(outbox)
    path = tmp_path / "state.db"
    path.write_bytes(path.read_bytes().replace(b"r-two", b"r-twx"))
    assert (waiting(outbox), outbox.dropped["damaged"], len(outbox)) == (["r1", "r3"], 1, 0)


@pytest.mark.parametrize("where", ["r0500", "the part"])
def test_what_is_whole_in_a_damaged_file_is_kept(folder, tmp_path, where):
    outbox, sent = Outbox(folder.connect, 10**6), [f"r{number:04}" for number in range(1000)]
    put(outbox, "h1", *sent)
    with outbox.committing(outbox.take_staged()) as database:
        write_states(database, {"ch1": {"part": "the part"}})
    data = bytearray((tmp_path / "state.db").read_bytes())
    page = data.index(where.encode()) // 4096 * 4096
    data[page : page + 4096] = bytes(4096)
    (tmp_path / "state.db").write_bytes(data)
    with capture_logs() as logs:
        states = folder.load_states()
    left = waiting(Outbox(folder.connect, 10**6))
    assert [(log["event"], log["messages_saved"]) for log in logs] == [("state is damaged", len(left))]
    assert (left[0], left[1], left[-1]) == ("h1", "r0000", "r0999")
    if where == "the part":
        assert (states, len(left)) == ({}, 1001)
    else:
        assert states == folder.load_states() == {"ch1": {"part": "the part"}}
        assert 950 < len(left) < 1001


def test_a_state_of_version_1_gains_an_outbox(folder, tmp_path):
    with closing(sqlite3.connect(tmp_path / "state.db")) as database, database:
        database.executescript(
            "CREATE TABLE parts (channel TEXT, name TEXT, value BLOB, checksum INTEGER,"
            " PRIMARY KEY (channel, name)); PRAGMA user_version = 1;"
        )
        database.execute("INSERT INTO parts VALUES ('ch1', 'part', ?, 1281784366)", [msgpack.packb(7)])
    assert folder.load_states() == {"ch1": {"part": 7}}
    assert len(Outbox(folder.connect, 0)) == 0
