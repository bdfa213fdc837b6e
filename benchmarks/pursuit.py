"""`encode` against a plain NumPy pursuit, in turns on one core: python -m benchmarks.pursuit"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import statistics
import time

import numpy as np

import edgecm
from tests.support.datasets import REFERENCE, require

N_EVENTS = 1600
ROUNDS = 15


def plain_pursuit(signal, atoms, n_events):
    """Float64: correlate once, then for each event an argmax over the whole table and a Gram update."""
    residual = signal.astype(np.float64)
    atoms = atoms / np.linalg.norm(atoms.astype(np.float64), axis=1, keepdims=True)
    length = atoms.shape[1]
    table = np.array([np.correlate(residual, atom, "valid") for atom in atoms])
    gram = np.array([[np.correlate(atom, other, "full") for other in atoms] for atom in atoms])
    for _ in range(n_events):
        atom, offset = divmod(int(np.abs(table).argmax()), table.shape[1])
        amplitude = table[atom, offset]
        residual[offset : offset + length] -= amplitude * atoms[atom]
        origin = offset - length + 1
        first, end = max(origin, 0), min(offset + length, table.shape[1])
        table[:, first:end] -= amplitude * gram[atom, :, first - origin : end - origin]
    return residual


def milliseconds(function, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(1000 * (time.perf_counter() - start))
    return times


def compare(name, signal, atoms):
    # A new dictionary and a new Gram table in every call, as when the atoms learn from block to block.
    def ours(method="mp"):
        return edgecm.encode(signal, edgecm.Dictionary(atoms), N_EVENTS, method).residual

    def decibels(residual):
        return 20 * np.log10(np.linalg.norm(signal) / np.linalg.norm(residual))

    baseline = edgecm.Baseline(edgecm.Dictionary(atoms), 20480)
    monitor = edgecm.Monitor(20480, edgecm.MonitorSettings(commission=60), baseline)
    while monitor.progress:
        monitor.update(edgecm.Block(signal, follows=True))
    contenders = {
        "plain": (lambda: plain_pursuit(signal, atoms, N_EVENTS), 1),
        "mp": (ours, 20),
        "omp": (lambda: ours("omp"), 2),
        "block": (lambda: monitor.update(edgecm.Block(signal, follows=True)), 10),
    }
    times = {key: [] for key in contenders}
    for _ in range(ROUNDS):
        for key, (function, repeats) in contenders.items():
            times[key] += milliseconds(function, repeats)
    plain, mp, omp, block = (statistics.median(times[key]) for key in contenders)
    print(
        f"{name}: encode {mp:.2f} ms, plain NumPy {plain:.0f} ms, {plain / mp:.0f} times as fast "
        f"({decibels(ours()):.4f} and {decibels(plain_pursuit(signal, atoms, N_EVENTS)):.4f} dB); "
        f"OMP {omp / mp:.1f} and a whole monitored block {block / mp:.1f} times encode"
    )


def main():
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with np.load(require(REFERENCE)) as reference:
        for name in ("atoms_70", "atoms_128", "atoms_250"):
            compare(name, reference["signal"], reference[name])


if __name__ == "__main__":
    main()
