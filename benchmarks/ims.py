"""IMS test 2, replayed, ranked and then sent live: python -m benchmarks.ims"""

import tempfile
import time
from pathlib import Path

import numpy as np

import edgecm
from edgecm.ranking.roc import FAULT_SIGNS
from tests.support.datasets import IMS, IMS_RATE_HZ, require, unpacked
from tests.support.measures import seam_excess_db
from tests.support.processes import Processes, read_jsonl

COMMISSION = 300


def print_ranking(processes, readings, history):
    processes.run("rank", readings, "--out", history)
    steps = np.array(read_jsonl(history)).reshape(-1, 4)[560:901]
    for name, sign in {"rank": -1, **FAULT_SIGNS}.items():
        firsts = [max(step[::-1], key=lambda row: sign * row[name])["channel"] == "ch1" for step in steps]
        print(f"bearing 1 is first by {name} at {np.mean(firsts):.1%} of snapshots 560 to 900")


def main():
    require(IMS)
    with tempfile.TemporaryDirectory() as scratch, Processes(Path(scratch)) as processes:
        folder, out = unpacked(Path(scratch)) / "ims", Path(scratch, "readings.jsonl")
        start = time.perf_counter()
        processes.run("replay", folder, "--rate", IMS_RATE_HZ, "--commission", COMMISSION, "--out", out)
        replayed = read_jsonl(out)
        print(f"replay: {len(replayed)} readings in {time.perf_counter() - start:.1f} s")
        print_ranking(processes, out, Path(scratch, "ranking.jsonl"))

        collector = processes.collector()
        daemon = processes.daemon(
            "--commission", COMMISSION, "--collector", collector.endpoint, "--publish-every", 0
        )
        send = [
            "send",
            folder,
            "--rate",
            IMS_RATE_HZ,
            "--to",
            daemon.endpoint,
            "--socket",
            "push",
            "--no-bind",
        ]
        processes.run(*send, "--speed", 20)
        daemon.wait_for("edgecm_blocks_total", len(replayed))
        coded = sum(daemon.metric("edgecm_blocks_total", outcome=outcome) for outcome in ("coded", "idle"))
        daemon.stop()
        stored = collector.readings()
        same = sum(
            all(a[key] == b[key] for key in a.keys() & b.keys() - {"asset"})
            for a, b in zip(replayed, stored, strict=False)
        )
        print(
            f"live at 20 times real time: {coded:.0f} blocks in the metrics, "
            f"{len(stored)} readings stored, "
            f"{same} equal to the replay's"
        )

        files = sorted(folder.iterdir())[20:220]
        snapshots = np.array(
            [recording.channels["ch1"] for recording in edgecm.read_archive(files, IMS_RATE_HZ)]
        )
        dictionary = edgecm.train(snapshots[:100], IMS_RATE_HZ).dictionary
        with_carry, without = (
            seam_excess_db(snapshots[100:], dictionary, 4096, carry) for carry in (True, False)
        )
        print(
            f"residual at seams over interior: {with_carry:+.2f} dB with the carry, {without:+.2f} dB without"
        )


if __name__ == "__main__":
    main()
