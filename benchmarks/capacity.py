"""How many channels one core holds in real time, and how a budget is kept: python -m benchmarks.capacity

With arguments, one run: CHANNELS FRAME_SAMPLES SECONDS [FLAG...]. With `budgets`, only those.
"""

import itertools
import os
import sys
import tempfile
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from timeit import timeit
from typing import NamedTuple

import numpy as np
import psutil

import edgecm
from edgecm.daemon.budget import Budget
from edgecm.simulator.turbine import MACHINE_FILE, Turbine
from tests.support import releases
from tests.support.processes import RATE_HZ, Processes, command

BLOCK, COMMISSION, SCRAPE_S = 16384, 8, 15
# Until then the limits are set, and every block is searched for impacts to learn the healthy spectrum.
SETTLED_S = 45
# The daemon, which also writes down when each block began, and its time by the clock and by the processor.
TIMED = """
import array, atexit, os, time
os.environ["OPENBLAS_NUM_THREADS"] = "1"
from edgecm.common.extras import load_numba_without_scipy
load_numba_without_scipy()
from edgecm.cli.main import main
from edgecm.daemon.budget import Budget
file, update, rows = open(os.environ["BLOCK_TIMES"], "wb"), Budget.update, array.array("d")
def timed(self, monitor, block):
    start, cpu_s = time.monotonic(), time.thread_time()
    reading = update(self, monitor, block)
    rows.extend((start, time.monotonic() - start, time.thread_time() - cpu_s))
    return reading
Budget.update = timed
atexit.register(lambda: (rows.tofile(file), file.close()))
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
    """The shares, the scrapes and the block times are of the `seconds` that follow `SETTLED_S`."""
    cores, seconds = os.sched_getaffinity(0), SETTLED_S + seconds
    with tempfile.TemporaryDirectory() as name, Processes(Path(name)) as processes:
        folder = Path(name)
        edgecm.save_baselines(folder / "baseline.json", {f"ch{each}": baseline for each in range(n_channels)})
        os.sched_setaffinity(0, {min(cores)})
        collector = processes.collector()
        processes.launcher = ["taskset", "-c", max(cores), sys.executable, "-c", TIMED]
        processes.environment = {"BLOCK_TIMES": str(folder / "times")}
        daemon = processes.daemon(
            *("--max-channels", n_channels, "--collector", collector.endpoint),
            *("--baseline", folder / "baseline.json", "--commission", COMMISSION, *flags),
        )
        process, start, marks = psutil.Process(daemon.process.pid), time.monotonic(), []
        with ThreadPoolExecutor() as threads:
            sending = threads.submit(stream, processes, daemon, signal, n_channels, frame_samples, seconds)
            while not wait([sending], timeout=SCRAPE_S).done:
                marks.append((time.monotonic(), sum(process.cpu_times()[:2]), timeit(daemon.page, number=1)))
        marks = [each for each in marks if each[0] > start + SETTLED_S]
        (settled, before_s, _), end, after_s = marks[0], time.monotonic(), sum(process.cpu_times()[:2])
        n_rounds = round(seconds * RATE_HZ / BLOCK)
        daemon.wait_for("edgecm_blocks_total", n_rounds * n_channels)
        shed, cut = (daemon.metric("edgecm_blocks_total", outcome=each) for each in ("shed", "truncated"))
        status = Path(f"/proc/{process.pid}/status").read_text().splitlines()
        peak_mb = next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6
        daemon.stop()
        blocks = np.fromfile(folder / "times").reshape(-1, 3)
    os.sched_setaffinity(0, cores)
    blocks = blocks[(settled < blocks[:, 0]) & (blocks[:, 0] < end)]
    busy, outside = (after_s - before_s) / (end - settled), 1 - blocks[:, 2].sum() / (after_s - before_s)
    times_ms = np.percentile(1000 * blocks[:, 1], [50, 99, 100])
    print(
        f"{n_channels} channels, frames of {frame_samples} {' '.join(map(str, flags))}: {busy:.0%} busy, "
        f"{outside:.0%} of it outside Monitor.update ({1000 * blocks[:, 2].mean():.2f} ms), {shed:.0f} shed, "
        f"{cut / n_rounds / n_channels:.0%} truncated, sent {sending.result():.1f} s late, "
        f"peak {peak_mb:.0f} MB, slowest scrape {max(each[2] for each in marks):.2f} s; "
        f"block times, 50th, 99th and worst: {', '.join(f'{each:.2f}' for each in times_ms)} ms",
        flush=True,
    )
    return Run(not shed and busy < 0.97 and sending.result() < BLOCK / RATE_HZ, peak_mb, times_ms[0])


def channels_a_core(signal, baseline, launcher):
    """By the blocks that a second of processor time gives, with 512 channels that wait their turn."""
    with tempfile.TemporaryDirectory() as name, Processes(folder := Path(name)) as processes:
        edgecm.save_baselines(folder / "baseline.json", {"any": baseline})
        processes.launcher = ["taskset", "-c", max(os.sched_getaffinity(0)), *launcher]
        flags = ["--baseline", folder / "baseline.json", "--commission", COMMISSION, "--queue-mb", 64]
        daemon, marks = processes.daemon("--max-channels", 512, "--when-full", "wait", *flags), []
        with processes.producer(daemon) as producer:
            for frame in range(52 * 16):
                if frame in (32 * 16, 52 * 16 - 1):
                    before_s = sum(psutil.Process(daemon.process.pid).cpu_times()[:2])
                    marks.append((before_s, frame * 512 / 16))
                for channel in range(512):
                    at = (1024 * frame + channel * BLOCK) % len(signal)
                    producer.send(signal[at : at + 1024], f"ch{channel}")
    cpu_s, n_blocks = np.diff(marks, axis=0)[0]
    return n_blocks / cpu_s * BLOCK / RATE_HZ


def print_budgets(signal, baseline):
    """One channel's stream in this process, as the daemon's worker does it."""
    bands = edgecm.MonitorSettings(commission=30, band=["mesh=400:800"], velocity_band=["iso=10:1000"])
    machine = edgecm.Machine(**tomllib.loads(MACHINE_FILE))
    for label, settings, geometry in (
        ("default indicators", edgecm.MonitorSettings(commission=30), None),
        ("two bands and a machine", bands, machine),
    ):
        monitor, usual_ms = edgecm.Monitor(RATE_HZ, settings, baseline, machine=geometry), None
        rows = signal.reshape(-1, BLOCK)
        blocks = (edgecm.Block(rows[n % len(rows)], 1.28 * n, 1500, follows=True) for n in itertools.count())
        for share in (None, 2, 1.2, 0.7):
            budget, times_ms, n_cut = Budget(budget_ms := share and share * usual_ms), [], 0
            for block in itertools.islice(blocks, 4000):
                start = time.perf_counter()
                n_cut += budget.update(monitor, block).truncated
                times_ms.append(1000 * (time.perf_counter() - start))
            median_ms, high_ms, worst_ms = np.percentile(times_ms, [50, 99, 100])
            usual_ms = usual_ms or median_ms
            print(
                f"{label}, budget {budget_ms or 0:.2f} ms: 50th {median_ms:.2f}, 99th {high_ms:.2f} "
                f"({high_ms / (budget_ms or median_ms):.2f} times), worst {worst_ms:.0f}; "
                f"{n_cut / 4000:.0%} truncated"
            )


def main():
    signal = Turbine(seed=1).record(0, COMMISSION * BLOCK)[0][0]  # sent over and over
    baseline = edgecm.train([signal], RATE_HZ, updates=300)
    print(baseline.dictionary)
    if sys.argv[1:] == ["budgets"]:
        print_budgets(signal, baseline)
        return
    if len(sys.argv) > 1:
        measure(signal, baseline, *map(int, sys.argv[1:4]), *sys.argv[4:])
        return
    few, usual = (measure(signal, baseline, n_channels, 1024, 45) for n_channels in (64, 512))
    print(f"{(usual.peak_mb - few.peak_mb) / (512 - 64):.2f} MB for each further channel")
    for n_channels in () if usual.keeps_up else (384, 320):
        if measure(signal, baseline, n_channels, 1024, 45).keeps_up:
            break
    shorter = edgecm.train([signal], RATE_HZ, edgecm.MonitorSettings(max_atom=128), updates=300)
    print(shorter.dictionary)
    measure(signal, shorter, 512, 1024, 45)
    now, then = (channels_a_core(signal, baseline, each) for each in (command(), releases.launcher()))
    print(f"flat out, a core codes {now:.0f} channels: {now / then:.2f} times the first release's {then:.0f}")
    print_budgets(signal, baseline)


if __name__ == "__main__":
    main()
