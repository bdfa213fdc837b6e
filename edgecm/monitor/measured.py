"""A block on its way through the monitor, and the operating point that it was taken at."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgecm.dsp.waveform import Waveform
from edgecm.model.indicators import CONDITION_PREFIX
from edgecm.model.reading import Reading
from edgecm.monitor.blocks import Block

_MISSED_VALUES, _LONGEST_HOLD_S = 3, 1800


class Measured(NamedTuple):
    samples: NDArray[np.float32]
    waveform: Waveform | None
    reading: Reading
    """As far as it is known."""
    point: dict[str, float | None]
    """`rpm`, and each `condition:NAME` that is known."""
    seconds: float
    """How much of the machine's life it stands for."""
    step: float
    """That, as a share of the time that a warning takes."""


class ConditionHold:
    """In a stream, a condition need not come with every block. It is stale once missed three times."""

    def __init__(self) -> None:
        self._held: dict[str, tuple[float, float, float]] = {}
        """Each one's last value, when that came, and how long after the one before."""

    def point(self, block: Block, given: Mapping[str, float]) -> dict[str, float | None]:
        point, held = {"rpm": block.rpm}, self._held
        if block.starts_recording:
            held.clear()
        for name, value in given.items():
            held[name] = value, block.time, block.time - held[name][1] if name in held else 0
        for name, (value, time, interval_s) in held.items():
            if name in given or 0 <= block.time - time <= min(_MISSED_VALUES * interval_s, _LONGEST_HOLD_S):
                point[CONDITION_PREFIX + name] = value
        return point
