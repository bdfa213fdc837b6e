"""SIGKILL for a daemon and a collector in turn, on a link that breaks: python -m benchmarks.kills [KILLS]"""

import sys
import tempfile
import time
from pathlib import Path

from tests.support.kills import kill_and_check
from tests.support.processes import Processes


def main():
    n_kills, start = int(sys.argv[1]) if sys.argv[1:] else 1000, time.monotonic()
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder), forks=True) as processes:
        n_messages = kill_and_check(processes, n_kills)
    minutes = (time.monotonic() - start) / 60
    print(f"{n_kills} kills in {minutes:.0f} minutes: {n_messages} messages, each stored once.")


if __name__ == "__main__":
    main()
