"""The gate, training and monitoring. They use `edgecm.train` and `Monitor`, with the paper's settings."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import edgecm
from edgecm.ranking.inputs import numbers_of
from edgecm.ranking.series import COLUMNS
from tests.support.lulea import YEAR_S

RATE_HZ, SEGMENT, EVENTS, WINDOW = 12800, 16384, 1600, 30
RUN = (*COLUMNS, "smoothed_fidelity_db", "lagged_adaptation_rate_deg")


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
    """Reads a file once, and keeps the segments that the monitor would not call idle."""
    figures, store = [], scratch / f"{path.name}.f32"
    with store.open("wb") as file:
        for recording in edgecm.read_archive(path, RATE_HZ, row_fields="time,rpm", time_unit="years"):
            (samples,) = recording.channels.values()
            figures.append((recording.time / YEAR_S, recording.rpm, samples.std()))
            if samples.std() > least_rms_g:
                file.write(samples.astype(np.float32).tobytes())
    years, rpm, rms_g = np.array(figures, float).T
    return Signals(path.name.partition(".")[0], years, rpm, rms_g, rms_g > least_rms_g, store)


def train(segments, method, n_blocks, max_atom):
    settings = edgecm.MonitorSettings(method=method, max_atom=max_atom, mains="none")
    return edgecm.train(segments, RATE_HZ, settings, updates=n_blocks, schedule="paper")


def train_on_period(signals, period, *arguments):
    first, last = np.searchsorted(signals.times, period)
    return train(signals.segments()[first:last], *arguments)


def monitor(signals, baseline, propagates, every=1):
    """The readings, as a table with the columns `RUN`."""
    settings = edgecm.MonitorSettings(
        learning="paper" if propagates else "frozen",
        events_per_sample=EVENTS / SEGMENT,
        commission=len(signals.times) + 1,  # the protocol has no limits, so none are set
        mains="none",
        fidelity_smoothing=max(WINDOW // every, 1),
        adaptation_lag=WINDOW if propagates else None,
    )
    monitor, rows = edgecm.Monitor(RATE_HZ, settings, baseline), []
    for years, segment in zip(signals.times[::every], signals.segments()[::every], strict=True):
        reading = monitor.update(edgecm.Block(np.array(segment), years * YEAR_S))
        if reading.fidelity_db is not None:
            further = [reading.indicators.get(name) for name in RUN[len(COLUMNS) :]]
            rows.append([*numbers_of(reading.as_dict() | {"state": "monitoring"}), *further])
    return np.array(rows, float)


def column(run, name):
    return run[:, 0] / YEAR_S if name == "years" else run[:, RUN.index(name)]
