import csv
import sqlite3
from contextlib import closing

import msgpack
import numpy as np
import pytest
import zmq

from edgecm.demo.farm import free_endpoint
from edgecm.wire.messages import receipt
from edgecm.wire.uplink import Uplink
from tests.signals import BLOCK, ringing


def message(number, **fields):
    body = {"v": 1, "id": f"m{number}", "kind": "reading", "asset": "T01", "channel": "c", "time": number}
    return msgpack.packb(body | fields)


def test_a_bad_message_blocks_nothing_and_a_repeat_is_stored_once(processes):
    collector = processes.collector()
    batch = [message(1), b"\xc1", message(2, rms_g=float("nan")), message(3, v=9), message(4, later="kept")]
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.rcvtimeo = 60_000
        socket.connect(collector.endpoint)
        for _ in range(2):
            socket.send_multipart(batch)
            assert socket.recv() == receipt(batch)
    counts = {s.labels["outcome"]: s.value for s in collector.samples("edgecm_collector_messages_total")}
    assert counts == {"stored": 2, "duplicate": 2, "rejected": 6, "failed": 0}
    assert collector.stop() == 0
    assert [(reading["id"], reading.get("later")) for reading in collector.readings()] == [
        ("m1", None),
        ("m4", "kept"),
    ]


def test_a_full_outbox_drops_the_oldest_and_names_stay_text(processes, tmp_path):
    endpoint, asset = free_endpoint(), "=SUM(1,2)'; DROP TABLE messages"
    with closing(Uplink(endpoint, max_bytes=3 * len(message(0, asset=asset)))) as uplink:
        for number in range(5):
            uplink.put(message(number, asset=asset))
        assert not uplink.flush(0.1)
        collector = processes.collector(endpoint)
        assert uplink.flush(60)
    assert (uplink.n_dropped, uplink.n_delivered) == (2, 3)
    processes.run("export", "--db", f"sqlite:///{collector.database}", "--out", tmp_path / "out.csv")
    with (tmp_path / "out.csv").open() as file:
        assert [(row["id"], row["asset"]) for row in csv.DictReader(file)] == [
            (f"m{n}", "'" + asset) for n in (2, 3, 4)
        ]


def test_replaying_twice_stores_once(processes, tmp_path):
    np.save(tmp_path / "T07.npy", ringing(6 * BLOCK))
    collector = processes.collector()
    options = ["--rate", 12800, "--block", BLOCK, "--commission", 2, "--publish-every", 0]
    for _ in range(2):
        processes.run("replay", tmp_path / "T07.npy", *options, "--collector", collector.endpoint)
    with closing(sqlite3.connect(collector.database)) as database:
        kinds = database.execute("SELECT asset, kind, count(*) FROM messages GROUP BY 1, 2").fetchall()
        assert kinds == [("T07", kind, 1) for kind in ("baseline", "health", "limits")] + [
            ("T07", "reading", 6)
        ]
        assert database.execute("SELECT count(baseline_distance_deg) FROM readings").fetchone() == (5,)


@pytest.mark.parametrize("content", ["text", "other database"])
def test_a_foreign_file_is_left_alone(processes, tmp_path, content):
    path = tmp_path / "mine.db"
    if content == "text":
        path.write_text("notes " * 100)
    else:
        with closing(sqlite3.connect(path)) as database:
            database.execute("CREATE TABLE mine (x)")
    before = path.read_bytes()
    assert "mine.db" in processes.run("collect", "--db", path, "--listen", free_endpoint(), status=2).stderr
    assert path.read_bytes() == before
