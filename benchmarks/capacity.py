"""How many channels one core holds in real time, and how a budget is kept: python -m benchmarks.capacity

With arguments, one run: CHANNELS FRAME_SAMPLES SECONDS [FLAG...]
"""

import os
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from timeit import timeit
from typing import NamedTuple

import numpy as np
import psutil

import edgecm
from edgecm.simulator.turbine import Turbine
from tests.support.processes import RATE_HZ, Processes

BLOCK, COMMISSION, SCRAPE_S = 16384, 8, 15
# The daemon, which also writes each block's time to a file. Its histogram is too coarse for percentiles.
TIMED = """
import atexit, os
os.environ["OPENBLAS_NUM_THREADS"] = "1"
from edgecm.common.extras import load_numba_without_scipy
load_numba_without_scipy()
from edgecm.cli.main import main
from edgecm.daemon.status.metrics import Metrics
file, record = open(os.environ["BLOCK_TIMES"], "w"), Metrics.record
def recording(self, reading, monitor, seconds):
    if reading.state == "monitoring":
        print(seconds, file=file)
    record(self, reading, monitor, seconds)
Metrics.record = recording
atexit.register(file.close)
main()
"""


class Run(NamedTuple):
    keeps_up: bool
    peak_mb: float
    median_ms: float


def stream(processes, daemon, signal, n_channels, frame_samples, seconds):
    """All channels' frames at once, as a DAQ has them, in real time. Returns how late the last one went."""
    with processes.producer(daemon) as producer:
        start = time.monotonic()
        for sent in range(0, round(seconds * RATE_HZ / BLOCK) * BLOCK, frame_samples):
            due = start + sent / RATE_HZ
            time.sleep(max(due - time.monotonic(), 0))
            for channel in range(n_channels):
                at = (sent + channel * BLOCK) % len(signal)
                producer.send(signal[at : at + frame_samples], f"ch{channel}")
        return time.monotonic() - due


def measure(signal, baseline, n_channels, frame_samples, seconds, *flags):
    cores = os.sched_getaffinity(0)
    with tempfile.TemporaryDirectory() as name, Processes(Path(name)) as processes:
        folder = Path(name)
        edgecm.save_baselines(folder / "baseline.json", {f"ch{each}": baseline for each in range(n_channels)})
        os.sched_setaffinity(0, {min(cores)})
        collector = processes.collector()
        processes.launcher = ["taskset", "-c", max(cores), sys.executable, "-c", TIMED]
        processes.environment = {"BLOCK_TIMES": str(folder / "times")}
        flags = ["--baseline", folder / "baseline.json", "--commission", COMMISSION, *flags]
        daemon = processes.daemon("--max-channels", n_channels, "--collector", collector.endpoint, *flags)
        process, slowest_s = psutil.Process(daemon.process.pid), 0
        busy_s, start = sum(process.cpu_times()[:2]), time.monotonic()
        with ThreadPoolExecutor() as threads:
            sending = threads.submit(stream, processes, daemon, signal, n_channels, frame_samples, seconds)
            while not wait([sending], timeout=SCRAPE_S).done:
                slowest_s = max(slowest_s, timeit(daemon.page, number=1))
        n_rounds = round(seconds * RATE_HZ / BLOCK)
        time.sleep(BLOCK / RATE_HZ)
        busy = (sum(process.cpu_times()[:2]) - busy_s) / (time.monotonic() - start)
        daemon.wait_for("edgecm_blocks_total", n_rounds * n_channels)
        shed, cut = (daemon.metric("edgecm_blocks_total", outcome=each) for each in ("shed", "truncated"))
        status = Path(f"/proc/{process.pid}/status").read_text().splitlines()
        peak_mb = next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6
        daemon.stop()
        times_ms = np.percentile(1000 * np.loadtxt(folder / "times"), [50, 99, 100])
    os.sched_setaffinity(0, cores)
    print(
        f"{n_channels} channels, frames of {frame_samples} {' '.join(map(str, flags[4:]))}: {busy:.0%} busy, "
        f"{shed:.0f} shed, {cut / n_rounds / n_channels:.0%} truncated, sent {sending.result():.1f} s late, "
        f"peak {peak_mb:.0f} MB, slowest scrape {slowest_s:.2f} s; block times, 50th, 99th and worst: "
        + ", ".join(f"{each:.2f}" for each in times_ms)
        + " ms",
        flush=True,
    )
    return Run(not shed and busy < 0.97 and sending.result() < BLOCK / RATE_HZ, peak_mb, times_ms[0])


def main():
    signal = Turbine(seed=1).record(0, COMMISSION * BLOCK)[0][0]  # sent over and over
    baseline = edgecm.train([signal], RATE_HZ, updates=300)
    print(baseline.dictionary)
    if len(sys.argv) > 1:
        measure(signal, baseline, *map(int, sys.argv[1:4]), *sys.argv[4:])
        return
    few, usual = (measure(signal, baseline, n_channels, BLOCK, 70) for n_channels in (26, 256))
    print(f"{(usual.peak_mb - few.peak_mb) / (256 - 26):.2f} MB for each further channel")
    measure(signal, baseline, 256, 1024, 70)
    measure(signal, baseline, 256, BLOCK, 70, "--budget-ms", round(0.7 * usual.median_ms, 1))
    measure(signal, baseline, 16, BLOCK, 70, "--budget-ms", round(0.7 * usual.median_ms, 1))
    measure(signal, baseline, 64, BLOCK, 70, "--method", "omp", "--budget-ms", 5)
    for n_channels in range(320, 2049, 64):
        if not measure(signal, baseline, n_channels, BLOCK, 70).keeps_up:
            break


if __name__ == "__main__":
    main()
