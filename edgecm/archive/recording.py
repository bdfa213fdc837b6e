"""What a file holds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from edgecm.archive.samples import Samples
from edgecm.archive.scada import ScadaTable
from edgecm.common.units import Doubles
from edgecm.dsp.tacho import SAMPLES_PER_SPEED


@dataclass(frozen=True, eq=False)
class Recording:
    """Channels sampled together without a break: 1-D arrays in g by name, from Unix time `time`.

    A missing sample is NaN. `rpm` and `conditions` are means, where they are known.
    """

    path: Path
    time: float
    rate_hz: float
    channels: dict[str, NDArray[Any]]
    rpm: float | None = None
    conditions: dict[str, float] = field(default_factory=dict)
    rpm_profile: Doubles | None = None
    """The speed at even steps of time, where a tacho or a column gives that."""

    @property
    def n_samples(self) -> int:
        return len(next(iter(self.channels.values())))


@dataclass(frozen=True, eq=False)
class OpenRecording:
    """A recording whose samples are read as they are asked for, until the archive moves on."""

    rate_hz: float
    channels: Mapping[str, Samples]
    speed: Samples | float | None
    units: Mapping[str, str]
    """What the file has, in words."""
    place: str = ""
    path: Path = field(default_factory=Path)
    kind: str = ""
    time: float = 0
    share: float = 1
    """Of its file."""
    is_fragment: bool = False
    """Whether breaks in a time column have cut it out of a longer table."""
    conditions: Mapping[str, Samples | float] = field(default_factory=dict)
    scada: ScadaTable | None = None

    @property
    def n_samples(self) -> int:
        return len(next(iter(self.channels.values())))

    @property
    def duration_s(self) -> float:
        return self.n_samples / self.rate_hz

    @property
    def has_speed(self) -> bool:
        return self.speed is not None or bool(self.scada and self.scada.rpm is not None)

    def rpm(self, start: int, end: int) -> float | None:
        """The mean during these samples."""
        if self.speed is None and self.scada:
            return self.scada.at(self.time + start / self.rate_hz)[1]
        return self._mean(self.speed, start, end, 1e7)

    def rpm_profile(self, start: int, end: int) -> Doubles | None:
        """The speed at even steps through these samples, if it is known throughout and is not steady."""
        if self.speed is None or isinstance(self.speed, int | float):
            return None
        ratio = len(self.speed) / self.n_samples
        values = self.speed[int(start * ratio) : round(end * ratio)].astype(np.float64)
        n_values = min(len(values), (end - start) // SAMPLES_PER_SPEED)
        if n_values < 2 or not (abs(values) <= 1e7).all() or not np.ptp(values):
            return None
        starts = np.arange(n_values) * len(values) // n_values
        return np.asarray(np.add.reduceat(values, starts) / np.diff(starts, append=len(values)))

    def conditions_in(self, start: int, end: int) -> dict[str, float]:
        """Those that are known during these samples. The recording's own come before the SCADA table's."""
        own = {name: self._mean(values, start, end, 1e100) for name, values in self.conditions.items()}
        joined = self.scada.at(self.time + start / self.rate_hz)[0] if self.scada else {}
        return joined | {name: value for name, value in own.items() if value is not None}

    def _mean(self, series: Samples | float | None, start: int, end: int, largest: float) -> float | None:
        """The series may have been taken at another rate."""
        if series is None or isinstance(series, int | float):
            return series
        ratio = len(series) / self.n_samples
        first = int(start * ratio)
        values = series[first : max(round(end * ratio), first + 1)].astype(np.float64)
        values = values[abs(values) <= largest]
        return float(values.mean()) if len(values) else None

    def with_series(self, change: Callable[[Samples, str], Samples]) -> Self:
        """With `change` applied to the speed and to each condition, where they are more than one number."""

        def changed(series: Any, name: str) -> Any:
            return series if series is None or isinstance(series, int | float) else change(series, name)

        conditions = {name: changed(series, name) for name, series in self.conditions.items()}
        return replace(self, speed=changed(self.speed, "speed"), conditions=conditions)

    def load(self) -> Recording:
        channels, whole = (
            {name: np.array(each[:]) for name, each in self.channels.items()},
            (0, self.n_samples),
        )
        return Recording(
            self.path,
            self.time,
            self.rate_hz,
            channels,
            self.rpm(*whole),
            self.conditions_in(*whole),
            self.rpm_profile(*whole),
        )
