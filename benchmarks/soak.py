"""Half a million blocks through one daemon, to see whether it grows: python -m benchmarks.soak [BLOCKS]"""

import itertools
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from edgecm.daemon.status import control
from edgecm.simulator.turbine import Turbine
from tests.support.processes import START, Processes

CHANNELS = 8
ROUNDS = 50
WARM_ROUNDS = 2
ALLOWED_GROWTH = 0.05


def play(processes, daemon, pool, n_blocks, start):
    """One life of a producer, with a bad frame, scrapes and questions on the way."""
    draws = np.random.default_rng(round(start)).integers(len(pool), size=n_blocks)
    with processes.producer(daemon) as producer:
        producer.socket.sndhwm, producer.socket.linger = 100, 120_000
        producer.socket.send(b"not a frame")
        for number, draw in enumerate(draws):
            seq, channel = divmod(number, CHANNELS)
            frame = pool[draw]
            producer.send(frame.samples, f"ch{channel}", seq=seq, time=start + 1.28 * seq, rpm=frame.rpm)
            if number % 100 == 0:
                daemon.page()
                control.ask(processes.folder / "state", {"command": "status"})


def main(n_blocks=500_000):
    per_round = n_blocks // ROUNDS
    pool = [frames[0] for frames in itertools.islice(Turbine(0).frames(START, 43200), 1000)]
    rows, started = [], time.monotonic()
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        collector = processes.collector()
        settings = ["--commission", 300, "--when-full", "wait", "--save-every", 1]
        daemon = processes.daemon(*settings, "--collector", collector.endpoint)
        process = psutil.Process(daemon.process.pid)
        print("blocks   memory MB  open files  threads")
        for done in range(1, ROUNDS + 1):
            play(processes, daemon, pool, per_round, START + done * 1.28 * per_round / CHANNELS)
            daemon.wait_for("edgecm_blocks_total", done * per_round)
            # A save or a scrape holds a file for a moment. One that has leaked is open at every look.
            n_files = min(time.sleep(0.1) or process.num_fds() for _ in range(10))
            rows.append((process.memory_info().rss / 1e6, n_files, process.num_threads()))
            print("{:<8} {:<10.1f} {:<11} {}".format(done * per_round, *rows[-1]), flush=True)
        coded = daemon.metric("edgecm_blocks_total", outcome="coded")
        delivered = daemon.metric("edgecm_messages_delivered_total")
        assert daemon.stop() == 0
        state_mb = sum(path.stat().st_size for path in Path(folder, "state").iterdir()) / 1e6

    memory, files, _ = np.array(rows[WARM_ROUNDS - 1 :]).T
    change = memory / memory[0] - 1
    print(
        f"{coded:.0f} blocks coded and {delivered:.0f} messages delivered in "
        f"{(time.monotonic() - started) / 60:.0f} min; the state folder has {state_mb:.1f} MB.\n"
        f"After {WARM_ROUNDS * per_round} blocks: {memory[0]:.1f} MB and {files[0]:.0f} open files.\n"
        f"Memory since: {change.min():+.1%} to {change.max():+.1%}, ending at {change[-1]:+.1%}. "
        f"Open files: at most {files.max():.0f}."
    )
    return int(np.abs(change).max() > ALLOWED_GROWTH or files.max() > files[0])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
