"""What a file holds."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

MAX_CHANNELS = 256


@dataclass(frozen=True, eq=False)
class Recording:
    """Channels sampled together without a break: 1-D arrays in g by name, from Unix time `time`."""

    path: Path
    time: float
    rate_hz: float
    channels: dict[str, NDArray[Any]]

    @property
    def n_samples(self) -> int:
        return len(next(iter(self.channels.values())))
