"""The gate, training and monitoring. They use the paper's own rule, and none of edgecm's commissioning."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import edgecm
from edgecm.sparse.learning import adapt, grow, initial_dictionary
from tests.support.lulea import YEAR_S

RATE_HZ, STEP, EVENTS_PER_SAMPLE = 12800, 1e-6, 0.1


@dataclass
class Signals:
    """Every segment's figures, and on disk the samples of those that passed the gate."""

    name: str
    years: np.ndarray
    rpm: np.ndarray
    rms_g: np.ndarray
    passed: np.ndarray
    store: Path

    @property
    def times(self):
        return self.years[self.passed]

    def segments(self):
        return np.memmap(self.store, np.float32, "r").reshape(self.passed.sum(), -1)


def gate(path, least_rms_g, scratch):
    figures, store = [], scratch / f"{path.name}.f32"
    with store.open("wb") as file:
        for recording in edgecm.read_archive(path, RATE_HZ, row_fields="time,rpm", time_unit="years"):
            (samples,) = recording.channels.values()
            figures.append((recording.time / YEAR_S, recording.rpm, samples.std()))
            if samples.std() > least_rms_g:
                file.write(samples.astype(np.float32).tobytes())
    years, rpm, rms_g = np.array(figures, float).T
    return Signals(path.name.partition(".")[0], years, rpm, rms_g, rms_g > least_rms_g, store)


def coded(samples, dictionary, method, n_events):
    signal = (samples - samples.mean()) / samples.std()
    code = edgecm.encode(signal, dictionary, n_events, method)
    return code, 20 * np.log10(np.linalg.norm(signal - code.residual) / np.linalg.norm(code.residual))


def train(segments, method, n_blocks, max_atom):
    """From blocks of one second at random offsets. Every turbine starts from the same random atoms."""
    dictionary, random = initial_dictionary(), np.random.default_rng(0)
    for _ in range(n_blocks):
        segment = segments[random.integers(len(segments))]
        start = random.integers(len(segment) - RATE_HZ + 1)
        code, _ = coded(
            segment[start : start + RATE_HZ], dictionary, method, round(RATE_HZ * EVENTS_PER_SAMPLE)
        )
        dictionary = grow(adapt(dictionary, code, STEP), max_atom)
    return dictionary


def train_on_period(signals, period, *arguments):
    first, last = np.searchsorted(signals.times, period)
    return train(signals.segments()[first:last], *arguments)


def monitor(signals, baseline, method, max_atom, propagates, every=1):
    """`(n_segments, 3)`: years, fidelity, and the distance from the baseline."""
    dictionary, results = baseline, []
    for years, segment in zip(signals.times[::every], signals.segments()[::every], strict=True):
        code, fidelity_db = coded(segment, dictionary, method, 1600)
        if propagates:
            dictionary = grow(adapt(dictionary, code, STEP), max_atom)
        results.append((years, fidelity_db, edgecm.distance(dictionary, baseline) if propagates else 0))
    return np.array(results)
