"""A fleet of 10,000 channels, on made-up readings: python -m benchmarks.fleet [live|rank] [ASSETS]

`live` needs PostgreSQL and 3 GB in the temporary folder, and takes about ten minutes.
"""

import itertools
import random
import statistics
import sys
import tempfile
import time
import uuid
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path
from timeit import timeit

import msgpack
import numpy as np
import psutil
import zmq

from benchmarks.archive import measured
from edgecm.collector.storage.migrations import open_database
from edgecm.wire.batches import pack_batch, parse_receipt
from edgecm.wire.messages import AVERAGED
from tests.support import postgres
from tests.support.messages import judged, live, waveform
from tests.support.processes import START, Processes

CHANNELS, HOURS, LIVE_S, CONNECTIONS = 8, 720, 420, 125
# One turbine in 25 is in warning, and sends a waveform of every channel each hour. The others do so daily.
WARNED_EVERY = 25
SAMPLES = waveform(0, np.random.default_rng(0).standard_normal(16384).astype(np.float32))


def fill(location, n_assets, now):
    """A month of hourly means, and one hour of readings that is old enough to be folded into its mean."""
    first = (now // 3600 - HOURS) * 3600
    sums = ", ".join(["2820 * (1 + random())"] * len(AVERAGED) + ["2820"] * len(AVERAGED))
    with closing(open_database(location, create=True)) as database, database.writing() as connection:
        for statement in (
            f"""INSERT INTO channels (asset, channel, received, folded_until, standing)
            SELECT 'T' || a, 'ch' || c, {now}, -1e12, '{{}}'
            FROM generate_series(0, {n_assets - 1}) a, generate_series(0, {CHANNELS - 1}) c""",
            f"""INSERT INTO hours SELECT id, {first} + 3600 * h, 'monitoring',
            {now} - CASE h WHEN 0 THEN 31 * 86400 ELSE 0 END, 1, 0, 60, 2820, 3600, {sums}, NULL, NULL
            FROM generate_series(0, {HOURS - 1}) h, channels ORDER BY h, id""",
            f"""INSERT INTO readings SELECT id, {first} + 60 * m, md5(random()::text), 'monitoring', 'ok', '',
            {", ".join(["1.5"] * len(AVERAGED))}, false, 60, 47, '{{}}'
            FROM generate_series(0, 59) m, channels""",
            "ANALYZE",
        ):
            connection.exec_driver_sql(statement)


def minute_of(asset, minute, start):
    """What one turbine's daemon sends after a minute."""
    messages, is_warned = [], asset % WARNED_EVERY == 0
    for channel in range(CHANNELS):
        health = "warning" if is_warned else "ok"
        values = {name: random.uniform(1, 2) for name in AVERAGED} | {"blocks": 47, "duration_s": 60.16}
        own = [live(0, health, impacts_hz=107.0)] if is_warned and not minute else []
        own.append(judged(0, health=health, **values))
        own += [SAMPLES] * ((asset * CHANNELS + channel + minute) % (60 if is_warned else 1440) == 0)
        about = {"asset": f"T{asset}", "channel": f"ch{channel}", "time": start + 60 * minute}
        for number, body in enumerate(own):
            messages.append(body | about | {"id": uuid.uuid4().hex, "order": [7, 3 * minute + number]})
    return pack_batch([msgpack.packb(each) for each in messages]), len(messages)


def send(endpoint, n_assets, minutes, start, speed):
    """Returns the messages stored a second, and the longest wait for a receipt. At `speed` 0, flat out."""
    batches = [minute_of(asset, minute, start) for minute in minutes for asset in range(n_assets)]
    with zmq.Context() as context:
        idle, poller, sent_at = [context.socket(zmq.DEALER) for _ in range(CONNECTIONS)], zmq.Poller(), {}
        for socket in idle:
            socket.connect(endpoint)
            poller.register(socket, zmq.POLLIN)
        began, n_sent, longest_s = time.monotonic(), 0, 0
        while n_sent < len(batches) or sent_at:
            due = began + (speed and 60 * n_sent / n_assets / speed)
            if idle and n_sent < len(batches) and time.monotonic() >= due:
                (socket := idle.pop()).send(batches[n_sent][0])
                sent_at[socket], n_sent = due if speed else time.monotonic(), n_sent + 1
                continue
            for socket, _ in poller.poll(10):
                receipt = parse_receipt(socket.recv())
                assert receipt.stored
                longest_s = max(longest_s, time.monotonic() - sent_at.pop(socket))
                idle.append(socket)
        for socket in idle:
            socket.close()
    return sum(count for _, count in batches) / (time.monotonic() - began), longest_s


def live_fleet(folder, n_assets):
    with postgres.Server() as server, Processes(folder) as processes, ProcessPoolExecutor(1) as sender:
        fill(location := server.new_database(), n_assets, start := time.time())
        collector, minutes = processes.collector(database=location), range(1, 1 + LIVE_S // 60)
        send(collector.endpoint, n_assets, [0], start, 0)
        one = {"asset": "T0", "channel": "ch0"}
        pages = {"": {}, "api/fleet": {}, "api/cases": {}, "metrics": {}, "channel": one}
        began, ages_s, seconds = time.time(), [], {path: [] for path in pages}
        sending = sender.submit(send, collector.endpoint, n_assets, minutes, start, 1)
        for path in itertools.takewhile(lambda _: not sending.done(), itertools.cycle(pages)):
            seconds[path].append(timeit(lambda path=path: collector.page(path, **pages[path]), number=1))
            if path == "api/fleet":
                fleet = collector.json("fleet")
                ages_s.append(fleet["time"] - (fleet["fitted_at"] or began))
            time.sleep(4)
        assert sum(len(asset["channels"]) for asset in fleet["assets"]) == n_assets * CHANNELS
        assert fleet["cases"]["open"] == len(range(0, n_assets, WARNED_EVERY))
        for path, each in seconds.items():
            print(f"/{path}: {statistics.median(each):.2f} s, at worst {max(each):.2f}")
        print(f"the forests' scores were {statistics.median(ages_s):.0f} s old, at worst {max(ages_s):.0f}")
        live_rate, longest_s = sending.result()
        print(f"the fleet sends {live_rate:.0f} messages a second, and waits {longest_s:.1f} s at most")
        most_rate, _ = send(collector.endpoint, n_assets, range(minutes.stop, minutes.stop + 3), start, 0)
        print(f"flat out, {most_rate:.0f} are stored a second: {most_rate / live_rate:.1f} times as many")
        process = psutil.Process(collector.process.pid)
        sizes = [each.memory_info().rss / 1e6 for each in (process, *process.children())]
        print(f"memory: {sizes[0]:.0f} MB, and {sum(sizes[1:]):.0f} MB for the ranking")


def rank(folder, _):
    """Forty channels, with ten times the readings in the second file."""
    for n_readings in (10_000, 100_000):
        with (path := folder / "readings.csv").open("w") as file:
            print("asset,channel,time,baseline_distance_deg,fidelity_db", file=file)
            for number, asset in itertools.product(range(n_readings), range(40)):
                print(
                    f"T{asset},ch1,{START + 600 * number},{random.random():.3f},{random.random():.3f}",
                    file=file,
                )
        seconds, peak_mb = measured("rank", path)
        print(f"rank, {40 * n_readings} readings: {seconds:.1f} s, {peak_mb:.0f} MB")


if __name__ == "__main__":
    for part in [{"live": live_fleet, "rank": rank}[name] for name in sys.argv[1:2] or ("live", "rank")]:
        with tempfile.TemporaryDirectory() as name:
            part(Path(name), int(sys.argv[2]) if len(sys.argv) > 2 else 1250)
