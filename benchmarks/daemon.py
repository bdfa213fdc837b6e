"""The daemon's memory with 8 simulated channels, on one core: python -m benchmarks.daemon"""

import os
import tempfile
import time
from pathlib import Path

from tests.processes import Processes

CHANNELS = 8
BLOCKS = 500


def measure(label, folder, speed):
    with Processes(folder) as processes:
        collector = processes.collector()
        daemon = processes.daemon("--commission", 100, "--collector", collector.endpoint, wait=False)
        os.sched_setaffinity(daemon.process.pid, {max(os.sched_getaffinity(0))})
        daemon.wait_until_ready()
        if speed == 0:
            # The simulator is slower than the daemon, so a flood needs ready-made frames.
            with processes.producer(daemon) as producer:
                for seq in range(2 * BLOCKS):
                    for channel in range(CHANNELS):
                        producer.send(producer.noise, seq=seq, channel=f"ch{channel}")
            sent = 2 * BLOCKS * CHANNELS
        else:
            send = ["send", "--to", daemon.endpoint, "--socket", "push", "--no-bind", "--sensors", CHANNELS]
            processes.run(*send, "--seconds", BLOCKS * 1.28, "--speed", speed)
            sent = BLOCKS * CHANNELS
        daemon.wait_for("edgecm_blocks_total", sent)
        time.sleep(1)
        status = Path(f"/proc/{daemon.process.pid}/status").read_text().splitlines()
        peak_mb = next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6
        block_ms = 1000 * daemon.metric("edgecm_block_duration_seconds_sum")
        block_ms /= daemon.metric("edgecm_block_duration_seconds_count")
        shed = daemon.metric("edgecm_blocks_total", outcome="shed")
        print(f"{label}: peak {peak_mb:.0f} MB, {block_ms:.1f} ms a block, {shed:.0f} of {sent} blocks shed")


def main():
    for label, speed, cold in (
        ("first start, which compiles; 16 times real time", 16, True),
        ("later start; 16 times real time", 16, False),
        ("first start; flooded", 0, True),
        ("later start; flooded", 0, False),
    ):
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
            os.environ["NUMBA_CACHE_DIR"] = cache
            if not cold:
                with Processes(Path(cache)) as processes:
                    processes.daemon()
            measure(label, Path(folder), speed)


if __name__ == "__main__":
    main()
