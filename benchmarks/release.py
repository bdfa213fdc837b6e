"""python -m benchmarks.release: this monitor beside the first release's, block by block on IMS bearing 1."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

import edgecm
from edgecm.common.terminal import table
from tests.support import datasets, releases
from tests.support.remote import RemoteMonitor

COMPARED = ("fidelity_db", "baseline_distance_deg", "adaptation_rate_deg", "rms_g", "kurtosis")
BANDS = [f"b{number}={1000 * number}:{1000 * number + 500}" for number in range(8)]
# The pursuit is greedy, so rounding changes some events, and with them what is learned. The control shows
# by how much: it is the first release, given samples with this gain.
LAST_BITS = np.float32(1 + 2**-22)


def compare(blocks, title):
    this, rate_hz = [sys.executable, "-P"], datasets.IMS_RATE_HZ
    with (
        RemoteMonitor(releases.python(), rate_hz) as first,
        RemoteMonitor(this, rate_hz) as plain,
        RemoteMonitor(this, rate_hz, band=BANDS) as banded,
        RemoteMonitor(releases.python(), rate_hz) as control,
    ):
        monitors = {"first release": first, "this one": plain, "with eight bands": banded, "control": control}
        values, seconds = {name: [] for name in monitors}, {name: [] for name in monitors}
        for block in blocks:
            for name, monitor in monitors.items():
                samples = block.samples * LAST_BITS if monitor is control else block.samples
                reading = monitor.update(edgecm.Block(samples, block.time, follows=block.follows))
                values[name].append([getattr(reading, field) for field in COMPARED])
                if reading.state == "monitoring":
                    seconds[name].append(monitor.seconds)
    rows = [(title, "Median block, ms", "Mean over the first release's", *COMPARED)]
    for name, each in seconds.items():
        ratio = np.mean(each) / np.mean(seconds["first release"])
        differences = abs(np.array(values[name], float) - np.array(values["first release"], float))
        largest = (f"{value:.1e}" for value in np.nanmax(differences, axis=0))
        rows.append((name, f"{1000 * np.median(each):.2f}", f"{ratio:.3f}", *largest))
    print(f"{table(rows)}\nEach indicator's column is its largest difference from the first release.\n")


def main():
    datasets.require(datasets.IMS)
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        recordings = edgecm.read_archive(datasets.unpacked(Path(scratch)) / "ims", datasets.IMS_RATE_HZ)
        blocks = [edgecm.Block(each.channels["ch1"], each.time) for each in recordings]
    compare((edgecm.Block(each.samples, at, follows=True) for at, each in enumerate(blocks)), "One stream")
    compare(blocks, "Separate recordings")


if __name__ == "__main__":
    main()
