"""Intake and the page, on made-up readings: python -m benchmarks.collector [DAYS]

A month of 1,000 channels takes about 12 GB in the temporary folder.
"""

import random
import sqlite3
import statistics
import sys
import tempfile
import time
import uuid
from contextlib import ExitStack, closing
from pathlib import Path

import msgpack
import psutil
import zmq

from edgecm.collector.storage.migrations import open_database
from edgecm.wire.batches import pack_batch, parse_receipt
from edgecm.wire.messages import AVERAGED
from tests.support import postgres
from tests.support.messages import judged
from tests.support.processes import START, Processes, until

ASSETS, CHANNELS = 125, 8
NAMES = [(f"T{asset:03}", f"ch{channel}") for asset in range(ASSETS) for channel in range(CHANNELS)]


def packed(minute, asset, channel):
    fields = {name: random.uniform(1, 2) for name in AVERAGED} | {"blocks": 47, "duration_s": 60.16}
    fields |= {"id": uuid.uuid4().hex, "truncated": False, "states": {"monitoring": 47}, "order": [7, minute]}
    return msgpack.packb(judged(minute, asset=asset, channel=channel) | fields)


def intake_rate(collector, first_minute, n_rounds, minutes_a_batch):
    """Every turbine has its own connection and one batch under way, as real daemons do."""
    queues = []
    for asset in range(ASSETS):
        names = NAMES[asset * CHANNELS : (asset + 1) * CHANNELS]
        starts = range(first_minute, first_minute + n_rounds * minutes_a_batch, minutes_a_batch)
        batches = (
            [packed(m, *name) for m in range(at, at + minutes_a_batch) for name in names] for at in starts
        )
        queues.append([pack_batch(batch) for batch in batches])
    before = collector.metric("edgecm_collector_messages_total", outcome="stored")
    with zmq.Context() as context, ExitStack() as stack:
        poller, waiting = zmq.Poller(), {}
        start = time.perf_counter()
        for queue in queues:
            socket = stack.enter_context(context.socket(zmq.DEALER))
            socket.connect(collector.endpoint)
            socket.send(queue.pop(0))
            poller.register(socket, zmq.POLLIN)
            waiting[socket] = queue
        while waiting:
            ready = poller.poll(120_000)
            assert ready
            for socket, _ in ready:
                assert parse_receipt(socket.recv()).stored
                socket.send(waiting[socket].pop(0)) if waiting[socket] else waiting.pop(socket)
        seconds = time.perf_counter() - start
    n_stored = collector.metric("edgecm_collector_messages_total", outcome="stored") - before
    assert n_stored == len(NAMES) * n_rounds * minutes_a_batch
    return n_stored / seconds


def intake(label, collector, first_minute):
    live = intake_rate(collector, first_minute, 60, 1)
    backlog = intake_rate(collector, first_minute + 60, 2, 60)
    print(f"{label}: {live:.0f} messages a second in batches of 8, and {backlog:.0f} in batches of 480")


def fill(path, n_minutes):
    """By SQL, in the rows that intake would have written; through intake it would take an hour."""
    open_database(str(path), create=True).close()
    values = ", ".join("1.5 + random() / 2e19" for _ in AVERAGED)
    sums = ", ".join([f"47 * sum({name})" for name in AVERAGED] + ["47 * count(*)"] * len(AVERAGED))
    rest = '{"states":{"monitoring":47},"order":[1234567890,12345]}'
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA synchronous = OFF")
        for number, name in enumerate(NAMES, 1):
            with database:
                database.execute("INSERT INTO channels VALUES (?, ?, ?, 0, -1e12, '{}')", (number, *name))
                database.execute(
                    f"""WITH RECURSIVE m(n) AS
                    (SELECT 0 UNION ALL SELECT n + 1 FROM m WHERE n + 1 < {n_minutes})
                    INSERT INTO readings SELECT {number}, {START} + 60 * n, hex(randomblob(16)), 'monitoring',
                    'ok', 'within the limits', {values}, 0, 60.16, 47, '{rest}' FROM m"""
                )
                database.execute(
                    f"""INSERT INTO hours SELECT channel_id, min(time), state, {time.time()}, 1, 0, count(*),
                    sum(blocks), sum(duration_s), {sums}, NULL, NULL FROM readings WHERE channel_id = {number}
                    GROUP BY CAST(time / 3600 AS INTEGER)"""
                )


def page_times(collector, path, **query):
    seconds = []
    for _ in range(10):
        start = time.perf_counter()
        collector.page(path, **query)
        seconds.append(time.perf_counter() - start)
    return f"/{path} {statistics.median(seconds):.2f} s (worst {max(seconds):.2f})"


def large_fleet(folder, days):
    n_minutes = days * 1440
    fill(folder / "fleet.db", n_minutes)
    size_gb = (folder / "fleet.db").stat().st_size / 1e9
    print(f"{len(NAMES)} channels, {n_minutes * len(NAMES)} readings, {size_gb:.1f} GB")
    with Processes(folder) as processes:
        collector, start = processes.collector(), time.perf_counter()
        intake_rate(collector, n_minutes, 1, 1)
        print("during the first fit:", page_times(collector, ""))
        until(lambda: time.sleep(1) or collector.json("fleet")["fitted_at"], "the first fit", 900)
        print(f"the first fit was done {time.perf_counter() - start:.0f} s after the start")
        assert collector.page("").count('class="chip ') == len(NAMES)
        one = {"asset": NAMES[500][0], "channel": NAMES[500][1]}
        print(*(page_times(collector, path) for path in ("", "api/fleet", "metrics")), sep="; ")
        week = {"start": START, "end": START + 7 * 86400}
        print(
            *(
                page_times(collector, *each[:1], **each[1])
                for each in (("channel", one), ("api/trend", one), ("api/trend", one | week))
            ),
            sep="; ",
        )
        intake("SQLite with that month in it", collector, n_minutes + 1)
        process = psutil.Process(collector.process.pid)
        sizes = [each.memory_info().rss / 1e6 for each in (process, *process.children())]
        print(f"memory: {sizes[0]:.0f} MB, and {sum(sizes[1:]):.0f} MB for the ranking")


def main():
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        intake("SQLite, empty", collector := processes.collector(), 0)
        collector.stop()
        if postgres.programs():
            with postgres.Server() as server:
                intake("PostgreSQL, empty", processes.collector(database=server.new_database()), 0)
    with tempfile.TemporaryDirectory() as folder:
        large_fleet(Path(folder), int(sys.argv[1]) if len(sys.argv) > 1 else 30)


if __name__ == "__main__":
    main()
