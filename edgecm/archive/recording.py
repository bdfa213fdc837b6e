"""What a file holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgecm.archive.samples import Samples


@dataclass(frozen=True, eq=False)
class Recording:
    """Channels sampled together without a break: 1-D arrays in g by name, from Unix time `time`.

    A missing sample is NaN. `rpm` is the shaft's mean speed, where the file has it.
    """

    path: Path
    time: float
    rate_hz: float
    channels: dict[str, NDArray[Any]]
    rpm: float | None = None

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

    @property
    def n_samples(self) -> int:
        return len(next(iter(self.channels.values())))

    @property
    def duration_s(self) -> float:
        return self.n_samples / self.rate_hz

    def rpm(self, start: int, end: int) -> float | None:
        """The mean during these samples. The speed may have been taken at another rate."""
        if self.speed is None or isinstance(self.speed, int | float):
            return self.speed
        ratio = len(self.speed) / self.n_samples
        first = int(start * ratio)
        values = self.speed[first : max(round(end * ratio), first + 1)].astype(np.float64)
        values = values[abs(values) <= 1e7]
        return float(values.mean()) if len(values) else None

    def load(self) -> Recording:
        channels = {name: np.array(samples[:]) for name, samples in self.channels.items()}
        return Recording(self.path, self.time, self.rate_hz, channels, self.rpm(0, self.n_samples))
