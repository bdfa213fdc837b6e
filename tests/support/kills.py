"""A daemon and a collector that are killed in turn, on a link that breaks."""

import itertools
import random
import signal
import sqlite3
import threading
import time
from contextlib import closing

import msgpack
import zmq

from edgecm.daemon.state.folder import StateFolder
from tests.support.link import Link
from tests.support.processes import RATE_HZ, START, Producer, free_endpoint, until
from tests.support.signals import BLOCK, ringing

SMALL = ("--block", BLOCK, "--max-atom", 100, "--commission", 40)
BLOCK_S = BLOCK / RATE_HZ
BLOCKS_PER_KILL = 10  # at least, however slow the machine
AUDIT = """
CREATE TABLE audit (message);
CREATE TRIGGER audited AFTER INSERT ON outbox BEGIN INSERT INTO audit VALUES (new.message); END;
"""


def query(processes, statement):
    with closing(sqlite3.connect(processes.folder / "state" / "state.db")) as database:
        return [msgpack.unpackb(value) for (value,) in database.execute(statement)]


def n_saved_blocks(processes):
    saved = query(processes, "SELECT value FROM parts WHERE name = 'standing'")
    is_started = saved and saved[0]["time"] is not None
    return round((saved[0]["time"] - START) / BLOCK_S) + 1 if is_started else 0


class BufferedDaq:
    """Plays on from the last block in the saved state, with a spell of loud running now and then."""

    def __init__(self, processes, daemon):
        self._first = n_saved_blocks(processes)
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


def kill_and_check(processes, n_kills):
    """Returns the number of messages, each of which was committed and stored once."""
    with closing(StateFolder(processes.folder / "state")) as folder, folder.connect() as database:
        database.executescript(AUDIT)  # an exact record of what was committed, made by SQLite itself
    chance, endpoint = random.Random(4), free_endpoint()
    victims = chance.sample(["daemon", "collector"] * (n_kills // 2), n_kills)
    with Link(endpoint) as link:
        options = ["--collector", link.endpoint, "--publish-every", 3 * BLOCK_S - 0.01, "--save-every", 0.1]
        options += ["--persistence", 0.5, "--when-full", "wait"]
        daemon, collector = processes.daemon(*SMALL, *options), processes.collector(endpoint=endpoint)
        daq = BufferedDaq(processes, daemon)
        try:
            for number, victim in enumerate(victims, 1):
                until(lambda n=number: n_saved_blocks(processes) > BLOCKS_PER_KILL * n, "blocks to be saved")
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
    assert edges[-1] == n_saved_blocks(processes) > BLOCKS_PER_KILL * n_kills
    changes = [each["health"] for each in stored if each["kind"] == "health"]
    in_readings = [health for health, _ in itertools.groupby(reading["health"] for reading in readings)]
    assert ["unknown", *changes] == in_readings
    assert len(changes) > n_kills / 10
    assert collector.json("fleet")["assets"][0]["health"] == standing["health"]
    return len(stored)
