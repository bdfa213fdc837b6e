"""The daemon's memory and scrapes under load, on one core: python -m benchmarks.daemon"""

import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from timeit import timeit

import numpy as np

from tests.support.processes import Processes

BLOCKS = 4000
FLOOD_BLOCKS_PER_S = 3000


def flood(processes, daemon, n_channels, frame_blocks):
    """Ten seconds of ready-made frames, since the simulator is slower than the daemon. Counts the blocks."""
    n_frames = 10 * FLOOD_BLOCKS_PER_S // frame_blocks
    with processes.producer(daemon) as producer:
        samples, start = np.tile(producer.noise, frame_blocks), time.monotonic()
        for number in range(n_frames):
            time.sleep(max(start + number * frame_blocks / FLOOD_BLOCKS_PER_S - time.monotonic(), 0))
            producer.send(samples, f"ch{number % n_channels}")
    return n_frames * frame_blocks


def measure(label, folder, n_channels, frame_blocks):
    with Processes(folder) as processes, ThreadPoolExecutor() as threads:
        collector = processes.collector()
        daemon = processes.daemon("--commission", 100, "--collector", collector.endpoint, wait=False)
        os.sched_setaffinity(daemon.process.pid, {max(os.sched_getaffinity(0))})
        daemon.wait_until_ready()
        if frame_blocks:
            sending = threads.submit(flood, processes, daemon, n_channels, frame_blocks)
        else:
            send = ["send", "--to", daemon.endpoint, "--socket", "push", "--no-bind", "--sensors", n_channels]
            sending = threads.submit(
                processes.run, *send, "--seconds", BLOCKS / n_channels * 1.28, "--speed", 16
            )
        slowest_s = 0
        while not wait([sending], timeout=0.5).done:
            slowest_s = max(slowest_s, timeit(daemon.page, number=1))
        sent = sending.result() if frame_blocks else BLOCKS
        daemon.wait_for("edgecm_blocks_total", sent)
        time.sleep(1)
        status = Path(f"/proc/{daemon.process.pid}/status").read_text().splitlines()
        peak_mb = next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6
        block_ms = 1000 * daemon.metric("edgecm_block_duration_seconds_sum")
        block_ms /= daemon.metric("edgecm_block_duration_seconds_count")
        shed = daemon.metric("edgecm_blocks_total", outcome="shed")
        print(
            f"{label}: peak {peak_mb:.0f} MB, {block_ms:.1f} ms a block, {shed / sent:.0%} shed, "
            f"slowest scrape {slowest_s:.2f} s"
        )


def main():
    for label, n_channels, frame_blocks, cold in (
        ("16 times real time, first start", 8, None, True),
        ("16 times real time", 8, None, False),
        ("flooded, first start", 8, 1, True),
        ("flooded", 8, 1, False),
        ("flooded with frames of 16 MiB", 8, 256, False),
        ("flooded on 256 channels", 256, 1, False),
    ):
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
            os.environ["NUMBA_CACHE_DIR"] = cache
            if not cold:
                with Processes(Path(cache)) as processes:
                    processes.daemon()
            measure(label, Path(folder), n_channels, frame_blocks)


if __name__ == "__main__":
    main()
