"""Time and memory of replays of large simulated archives: python -m benchmarks.archive"""

import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import h5py
import nptdms
import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import soundfile

from edgecm.simulator.turbine import Turbine
from tests.support import lulea, releases
from tests.support.processes import command

MB = 10**6


def measured(*arguments, launcher=None):
    """Seconds, and the peak memory in MB of the largest process."""
    start, peak_kb, line = time.perf_counter(), 0, [*(launcher or command()), *map(str, arguments)]
    with psutil.Popen(line, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(OSError, IndexError, psutil.Error):
                for each in (process, *process.children()):
                    status = Path(f"/proc/{each.pid}/status").read_text()
                    peak_kb = max(peak_kb, int(status.split("VmHWM:")[1].split()[0]))
            time.sleep(0.05)
    assert process.returncode == 0
    return time.perf_counter() - start, peak_kb * 1024 / MB


def rows(folder):
    small, large, n_rows = folder / "small.csv", folder / "large.csv", {}
    with small.open("w") as tenth, large.open("w") as whole:
        for number, (_, line) in enumerate(lulea.rows(6, lulea.TROUBLES["DATASET06"]), 1):
            for path, file, size in ((small, tenth, 80 * MB), (large, whole, 800 * MB)):
                if file.tell() < size:
                    file.write(line)
                    n_rows[path] = number
            if whole.tell() >= 800 * MB:
                break
    flags = ["--rate", 12800, "--out", folder / "readings.csv"]
    measured("replay", small, *flags)  # which compiles the kernels
    for more in ([], ["--report", folder / "report.html"]):
        for path in (small, large):
            seconds, peak = measured("replay", path, *flags, *more)
            what = f"{path.stat().st_size / MB:.0f} MB, {n_rows[path]} rows{', with the report' * bool(more)}"
            print(f"{what}: {seconds:.1f} s, {peak:.0f} MB", flush=True)
    first = releases.launcher()
    for name, words in {"inspect": ["--rate", 12800], "replay": flags}.items():
        measured(name, small, *words, launcher=first)
        ours, theirs = (measured(name, large, *words, launcher=each)[0] for each in (None, first))
        print(f"{name} of 800 MB: {ours:.1f} s, {ours / theirs:.2f} times the first release's", flush=True)
    large.unlink()


def write_long(path, piece, n_pieces):
    """One recording of four channels."""
    if path.suffix == ".npy":
        np.save(path, np.tile(piece, (n_pieces, 1)))
    elif path.suffix == ".wav":
        soundfile.write(path, np.tile(piece / 16, (n_pieces, 1)), 12800, "FLOAT")
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["data"] = np.tile(piece, (n_pieces, 1))
    elif path.suffix == ".parquet":
        pq.write_table(pa.table(dict(zip("abcd", np.tile(piece, (n_pieces, 1)).T, strict=True))), path)
    elif path.suffix == ".tdms":
        with nptdms.TdmsWriter(path) as writer:
            for _ in range(n_pieces):
                writer.write_segment(
                    [nptdms.ChannelObject("g", *each) for each in zip("abcd", piece.T, strict=True)]
                )
    else:
        path.write_text(
            "".join("{:.4f},{:.4f},{:.4f},{:.4f}\n".format(*row) for row in piece.tolist()) * n_pieces
        )


def long_recordings(folder):
    turbine = Turbine(1, n_channels=4)
    piece = next(
        samples for samples, rpm in (turbine.record(3600 * n, 2**18) for n in range(999)) if rpm > 900
    ).T
    for suffix in (".npy", ".wav", ".h5", ".parquet", ".tdms", ".csv"):
        peaks = []
        for n_pieces in (10, 100):
            write_long(path := folder / f"long{suffix}", piece, n_pieces)
            peaks.append(measured("inspect", path, "--rate", 12800)[1])
            path.unlink()
        print(
            f"{suffix}: read in {peaks[0]:.0f} MB, and in {peaks[1]:.0f} MB at ten times the length",
            flush=True,
        )
    write_long(path := folder / "long.npy", piece, 100)
    one, two = (
        measured("replay", path, "--rate", 12800, "--jobs", n, "--out", folder / f"{n}.csv") for n in (1, 2)
    )
    is_same = (folder / "1.csv").read_bytes() == (folder / "2.csv").read_bytes()
    print(
        f"6400 blocks: {one[0]:.1f} s; --jobs 2 is {one[0] / two[0]:.2f} times as fast; identical: {is_same}"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        rows(Path(scratch))
        long_recordings(Path(scratch))
