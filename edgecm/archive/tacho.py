"""A file's tacho signal or list of pulse times, as the speed at each sample."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edgecm.archive.raw import Column
from edgecm.archive.samples import Samples
from edgecm.archive.scales import IN_SECONDS
from edgecm.common.terminal import UNDATED_S
from edgecm.common.units import Doubles
from edgecm.dsp.tacho import SAMPLES_PER_SPEED, EdgeFinder, ShaftAngle, is_pulse_times

_PIECE = 2**20


@dataclass(frozen=True)
class _Stretched:
    """A speed profile, as long as the recording."""

    profile: Doubles
    n_samples: int

    def __len__(self) -> int:
        return self.n_samples

    def __getitem__(self, part: slice) -> Doubles:
        start, stop, _ = part.indices(self.n_samples)
        return self.profile[np.arange(start, stop) * len(self.profile) // self.n_samples]


def speed_from(
    tacho: Column,
    pulses_per_rev: float,
    n_samples: int,
    rate_hz: float,
    start_time: float | None,
    note: Callable[[str], object],
) -> Samples:
    """In rpm, and NaN where the pulses do not tell it. `start_time` is the recording's, if it is known."""
    duration_s, n_values = n_samples / rate_hz, max(n_samples // SAMPLES_PER_SPEED, 1)
    first = tacho.values[:_PIECE].astype(np.float64)
    if is_pulse_times(first[np.isfinite(first)]):
        pulses = tacho.values[:].astype(np.float64) * IN_SECONDS.get(tacho.unit or "s", 1)
        pulses = pulses[np.isfinite(pulses)]
        if pulses[0] > UNDATED_S:
            pulses -= pulses[0] if start_time is None else start_time
    else:
        own_hz = rate_hz * len(tacho.values) / n_samples
        pulses = _edges(tacho.values) / own_hz
    if len(pulses) < 2:
        note(f"{tacho.name} has no pulses, so the shaft was taken to stand still.")
        return _Stretched(np.zeros(1), n_samples)
    if not (angle := ShaftAngle.of(pulses, pulses_per_rev)):
        note(f"{tacho.name} has no regular pulses, so it gave no speed.")
        return _Stretched(np.full(1, np.nan), n_samples)
    if angle.n_missed or angle.n_doubled:
        note(f"{tacho.name} has missed or doubled pulses, which were mended.")
    if np.isnan(profile := angle.speeds_rpm(0, duration_s, n_values)).mean() > 0.25:
        note(f"the pulses of {tacho.name} do not cover the recording. Times are seconds from its start.")
    return _Stretched(profile, n_samples)


def _edges(signal: Samples) -> Doubles:
    finder, edges = EdgeFinder(), list[Doubles]()
    for start in range(0, len(signal), _PIECE):
        if finder.learn_levels(piece := signal[start : start + _PIECE].astype(np.float64)):
            edges.clear()  # they were noise
        edges.append(start + finder.edges(piece))
    return np.concatenate([[], *edges])
