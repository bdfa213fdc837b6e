"""From a daemon or a replay to the collector, with real processes and a bad link."""

import itertools
import random
import signal
import sqlite3
import threading
import time
from contextlib import closing

import msgpack
import numpy as np
import pytest
import zmq

from edgecm.daemon.state.folder import StateFolder
from edgecm.delivery.outbox import Outbox
from edgecm.delivery.sender import OutboxSender
from edgecm.wire import uplink
from tests.support.link import Link
from tests.support.messages import judged, message
from tests.support.processes import RATE_HZ, START, Producer, free_endpoint, until
from tests.support.signals import BLOCK, ringing

SMALL = ("--block", BLOCK, "--max-atom", 100, "--commission", 40)
BLOCK_S = BLOCK / RATE_HZ
AUDIT = """
CREATE TABLE audit (message);
CREATE TRIGGER audited AFTER INSERT ON outbox BEGIN INSERT INTO audit VALUES (new.message); END;
"""


def query(processes, statement):
    with closing(sqlite3.connect(processes.folder / "state" / "state.db")) as database:
        return [msgpack.unpackb(value) for (value,) in database.execute(statement)]


class BufferedDaq:
    """Plays on from the last block in the saved state, with a spell of loud running now and then."""

    def __init__(self, processes, daemon):
        saved = query(processes, "SELECT value FROM parts WHERE name = 'standing'")
        is_started = saved and saved[0]["time"] is not None
        self._first = round((saved[0]["time"] - START) / BLOCK_S) + 1 if is_started else 0
        self._endpoint, self._stopped = daemon.endpoint, threading.Event()
        self._thread = threading.Thread(target=self._play)
        self._thread.start()

    def _play(self):
        with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
            socket.linger, socket.immediate = 0, 1
            socket.connect(self._endpoint)
            for number in range(self._first, self._first + 20_000):
                while not (self._stopped.wait(0.01) or socket.poll(0, zmq.POLLOUT)):
                    pass
                if self._stopped.is_set():
                    return
                gain = 4 if number > 60 and number // 60 % 3 == 2 else 1
                Producer(socket).send(
                    gain * ringing(BLOCK, number), seq=number, time=START + number * BLOCK_S
                )

    def stop(self):
        self._stopped.set()
        self._thread.join()


@pytest.mark.timeout(600)
def test_fifty_kills_and_a_bad_link_lose_nothing_and_repeat_nothing(processes):
    with closing(StateFolder(processes.folder / "state")) as folder, folder.connect() as database:
        database.executescript(AUDIT)  # an exact record of what was committed, made by SQLite itself
    chance, endpoint = random.Random(4), free_endpoint()
    with Link(endpoint) as link:
        options = ["--collector", link.endpoint, "--publish-every", 3 * BLOCK_S - 0.01, "--save-every", 0.1]
        options += ["--persistence", 0.5, "--when-full", "wait"]
        daemon, collector = processes.daemon(*SMALL, *options), processes.collector(endpoint=endpoint)
        daq = BufferedDaq(processes, daemon)
        try:
            for victim in chance.sample(["daemon", "collector"] * 25, 50):
                for _ in range(2):
                    link.mode = chance.choice(["up", "up", "up", "up", "cut", "deaf", "dead"])
                    time.sleep(chance.uniform(0, 0.5))
                link.mode = "up"
                if victim == "daemon":
                    daq.stop()
                    daemon.stop(signal.SIGKILL)
                    daemon = processes.daemon(*SMALL, *options, wait=chance.random() < 0.8)
                    daq = BufferedDaq(processes, daemon)
                else:
                    collector.stop(signal.SIGKILL)
                    collector = processes.collector(endpoint=endpoint, wait=chance.random() < 0.8)
        finally:
            daq.stop()
        for service in (collector, daemon):
            service.wait_until_ready()
        assert daemon.stop() == 0
        daemon = processes.daemon(*SMALL, *options)
        until(lambda: daemon.metric("edgecm_outbox_messages") == 0, "the outbox to drain")
        assert daemon.stop() == 0

    stored = sorted(collector.messages(), key=lambda each: each["order"])
    assert stored == sorted(query(processes, "SELECT message FROM audit"), key=lambda each: each["order"])
    assert [each["order"][1] for each in stored] == list(range(1, len(stored) + 1))

    # The readings cover exactly the blocks that the monitor has seen, and no change of health is missing.
    (standing,) = query(processes, "SELECT value FROM parts WHERE name = 'standing'")
    readings = [each for each in stored if each["kind"] == "reading"]
    edges = list(itertools.accumulate((reading["blocks"] for reading in readings), initial=0))
    assert [round((reading["time"] - START) / BLOCK_S) for reading in readings] == edges[:-1]
    assert edges[-1] == round((standing["time"] - START) / BLOCK_S) + 1 > 500
    changes = [each["health"] for each in stored if each["kind"] == "health"]
    in_readings = [health for health, _ in itertools.groupby(reading["health"] for reading in readings)]
    assert ["unknown", *changes] == in_readings
    assert len(changes) > 5
    assert collector.json("fleet")["assets"][0]["health"] == standing["health"]


def test_a_full_outbox_keeps_the_health_and_the_newest_readings_through_a_restart(processes):
    endpoint = free_endpoint()
    options = (*SMALL, "--collector", endpoint, "--publish-every", 0, "--outbox-mb", 0.04)
    daemon = processes.daemon(*options)
    with processes.producer(daemon) as producer:
        producer.send(ringing(200 * BLOCK))
    daemon.wait_for("edgecm_blocks_total", 200)
    until(lambda: daemon.log("the outbox is full, so old messages are lost"), "the log")
    assert "cannot be reached" in daemon.log("cannot deliver to the collector")[0]["cause"]
    assert daemon.stop() == 0

    collector, daemon = processes.collector(endpoint=endpoint), processes.daemon(*options)
    until(lambda: daemon.metric("edgecm_outbox_messages") == 0, "the outbox to drain")
    stored = collector.messages()
    numbers = [round((each["time"] - START) / BLOCK_S) for each in stored if each["kind"] == "reading"]
    assert 0 < numbers[0] < 190
    assert numbers == list(range(numbers[0], 200))
    assert {"health", "baseline", "limits"} < {each["kind"] for each in stored}
    n_made = max(each["order"][1] for each in stored)
    assert daemon.metric("edgecm_messages_dropped_total", kind="reading") == n_made - len(stored)
    assert daemon.metric("edgecm_messages_dropped_total", kind="health") == 0


def test_a_change_of_health_does_not_wait_for_the_next_save(processes):
    collector = processes.collector()
    daemon = processes.daemon(*SMALL, "--collector", collector.endpoint, "--save-every", 3600)
    with processes.producer(daemon) as producer:
        producer.send(ringing(45 * BLOCK))
    until(lambda: [each["health"] for each in collector.json("fleet")["assets"]] == ["ok"], "the health")


@pytest.fixture
def outbox(tmp_path):
    with closing(StateFolder(tmp_path / "state")) as folder:
        yield Outbox(folder.connect, 2**26)


def delivery(outbox, bodies):
    for body in bodies:
        outbox.put(body, lambda body, _: msgpack.packb(body))
    with outbox.committing(outbox.take_staged()):
        pass


def test_a_message_that_is_rejected_blocks_nothing_and_is_counted(processes, outbox):
    collector, troubles = processes.collector(), []
    huge = message(3, padding="x" * 2**23)
    delivery(outbox, [judged(1), judged(2, rms_g=float("nan")), huge, judged(4, v=9), judged(5)])
    with OutboxSender(outbox, collector.endpoint, None, lambda *told: troubles.append(told)) as sender:
        assert sender.drain(60)
    assert (sender.n_delivered, sender.n_rejected) == (2, 3)
    assert [each["id"] for each in collector.messages()] == ["reading1", "reading5"]
    assert ("messages lost", "the collector rejected 1 as malformed") in troubles


def test_an_alarm_overtakes_a_backlog_that_is_then_sent_compressed_and_once(processes, outbox):
    collector = processes.collector()
    backlog = [judged(number, distance=random.Random(number).random()) for number in range(3000)]
    delivery(outbox, [*backlog, message(3000, "health", health="alarm")])
    with (
        Link(collector.endpoint, bytes_per_s=30_000) as link,
        OutboxSender(outbox, link.endpoint, None, print) as sender,
    ):
        assert sender.drain(120)
    assert msgpack.packb(message(3000, "health", health="alarm")) in link.sent[:300]
    assert len(link.sent) < sum(len(msgpack.packb(each)) for each in backlog) / 3
    assert collector.metric("edgecm_collector_messages_total", outcome="duplicate") == 0
    assert collector.json("fleet")["assets"][0]["health"] == "alarm"


def test_a_link_that_dies_in_silence_is_given_up_and_a_lost_receipt_stores_nothing_twice(
    processes, outbox, monkeypatch
):
    monkeypatch.setattr(uplink, "_LEAST_PATIENCE_S", 0.5)
    collector = processes.collector()
    with Link(collector.endpoint) as link, OutboxSender(outbox, link.endpoint, None, print) as sender:
        delivery(outbox, [judged(1)])
        assert sender.drain(60)
        link.mode = "deaf"
        delivery(outbox, [judged(2)])
        collector.wait_for("edgecm_collector_messages_total", 2, outcome="stored")
        until(lambda: sender.failure, "the courier to give up")
        link.mode = "up"
        assert sender.drain(60)
    assert collector.metric("edgecm_collector_messages_total", outcome="duplicate") >= 1
    assert len(collector.messages()) == 2


def test_replaying_twice_stores_once(processes, tmp_path, location):
    np.save(tmp_path / "T07.npy", ringing(6 * BLOCK))
    collector = processes.collector(database=location)
    options = ["--rate", 12800, "--block", BLOCK, "--commission", 2, "--publish-every", 0]
    for _ in range(2):
        processes.run("replay", tmp_path / "T07.npy", *options, "--collector", collector.endpoint)
    kinds = sorted(each["kind"] for each in collector.messages("--asset", "T07"))
    assert kinds == ["atoms"] * 3 + ["baseline", "end", "health", "limits"] + ["reading"] * 6 + ["waveform"]
    assert collector.metric("edgecm_collector_messages_total", outcome="duplicate") == len(kinds)
