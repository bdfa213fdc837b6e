"""A watched folder: IMS test 2 under kills, and a backlog of 100,000 files: python -m benchmarks.watch"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from tests.support.datasets import IMS, IMS_RATE_HZ, require, unpacked
from tests.support.processes import START, Processes
from tests.support.signals import BLOCK, ringing
from tests.support.watching import assert_same, watch_with_kills

N_KILLS, N_FILES = 30, 100_000
FILES = "edgecm_watched_files_total"


def ims(processes):
    require(IMS)
    archive, flags = unpacked(processes.folder) / "ims", ["--rate", IMS_RATE_HZ, "--commission", 300]
    watched, replayed = watch_with_kills(processes, archive, flags, N_KILLS, 0.1)
    difference = assert_same(watched, replayed)
    print(f"IMS, {N_KILLS} kills: the replay's {len(replayed)} readings, each once, to {difference:.1g}")


def backlog(processes):
    (folder := processes.folder / "incoming").mkdir()
    for number in range(N_FILES):
        np.save(folder / f"{START + 600 * number:.0f}.npy", ringing(BLOCK, number).astype("f4"))
    flags = ["--rate", 12800, "--block", BLOCK, "--commission", 300]
    daemon = processes.watcher(folder, *flags)
    start, process, first_s, peak = time.monotonic(), psutil.Process(daemon.process.pid), None, 0
    while (n_done := daemon.metric(FILES)) < N_FILES:
        first_s = first_s or (n_done and time.monotonic() - start)
        peak = max(peak, process.memory_info().rss)
        time.sleep(1)
    print(f"{N_FILES} files: the first after {first_s:.0f} s, all after {time.monotonic() - start:.0f} s")
    print(f"{daemon.metric('edgecm_blocks_total'):.0f} blocks, and {peak / 1e6:.0f} MB at most")
    assert daemon.stop() == 0

    daemon = processes.watcher(folder, *flags)
    time.sleep(15)
    (process := psutil.Process(daemon.process.pid)).cpu_percent()
    time.sleep(45)
    share = process.cpu_percent()
    print(f"after a restart: {daemon.metric(FILES):.0f} read again; scans take {share:.0f} % of a core")


def main():
    for trial in (ims, backlog):
        if trial.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with (
                tempfile.TemporaryDirectory() as name,
                Processes(Path(name), forks=trial is ims) as processes,
            ):
                trial(processes)


if __name__ == "__main__":
    main()
