"""A monitored block at ten times the usual sizes, and the time to start: python -m benchmarks.scaling"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import statistics
import tempfile
import time
from itertools import cycle
from pathlib import Path

import numpy as np

import edgecm
from edgecm.simulator.turbine import Turbine
from tests.support.processes import RATE_HZ, Processes

BLOCK, ROUNDS = 16384, 15


def monitoring(signal, n_channels=1, **sizes):
    """A function that gives each channel its next block."""
    settings = edgecm.MonitorSettings(commission=8, **sizes)
    baseline = edgecm.train([signal], RATE_HZ, settings, updates=200)
    monitors = [edgecm.Monitor(RATE_HZ, settings, baseline) for _ in range(n_channels)]
    blocks = cycle([edgecm.Block(row, follows=True) for row in signal.reshape(-1, settings.block)])

    def step():
        block = next(blocks)
        return [monitor.update(block) for monitor in monitors]

    while step()[0].state != "monitoring":
        pass
    return step


def encoding(signal, n_atoms):
    """A function that codes one block, with atoms of the longest length that the defaults allow."""
    dictionary = edgecm.Dictionary(np.random.default_rng(0).standard_normal((n_atoms, 256)))
    return lambda: edgecm.encode(signal[:BLOCK], dictionary)


def print_growth():
    signal = Turbine(seed=1).record(0, 40 * BLOCK)[0][0]
    steps = {
        "usual": monitoring(signal),
        "10 times the block": monitoring(signal, block=10 * BLOCK),
        "4 times the atoms": monitoring(signal, atoms=32),
        "10 times the atoms": monitoring(signal, atoms=80),
        "8 channels": monitoring(signal, 8),
        "80 channels": monitoring(signal, 80),
    }
    compare(steps)
    compare({"usual": encoding(signal, 8), "encode with 10 times the atoms": encoding(signal, 80)})


def compare(steps):
    times = {name: [] for name in steps}
    for _ in range(ROUNDS):
        for name, step in steps.items():
            for _ in range(4):
                start = time.perf_counter()
                step()
                times[name].append(time.perf_counter() - start)
    for name, seconds in times.items():
        median_s = statistics.median(seconds)
        print(f"{name}: {1000 * median_s:.1f} ms, {median_s / statistics.median(times['usual']):.1f} times")


def print_starts():
    """From the launch until the metrics show a coded block, which is waiting to be sent."""
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        processes.environment = {"NUMBA_CACHE_DIR": folder}
        seconds = []
        for _ in range(6):
            start = time.perf_counter()
            daemon = processes.daemon("--commission", 2, wait=False)
            with processes.producer(daemon) as producer:
                producer.send(producer.noise)
                while '"ready"' not in daemon.log_text and daemon.process.poll() is None:
                    time.sleep(0.02)
                daemon.wait_until_ready()
                daemon.wait_for("edgecm_blocks_total", 1, outcome="coded")
            seconds.append(time.perf_counter() - start)
            daemon.stop()
    print(f"first reading: {seconds[0]:.1f} s on a first start, then {np.round(seconds[1:], 1).tolist()} s")


if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print_growth()
    print_starts()
