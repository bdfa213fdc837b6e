"""The first step of a block through the monitor: its checks, its levels and its operating point."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgecm.common.errors import InputError
from edgecm.dsp.waveform import Waveform
from edgecm.model.indicators import CONDITION_PREFIX, RMS, Indicator
from edgecm.model.reading import Reading
from edgecm.monitor.blocks import Block
from edgecm.monitor.quality import Quality
from edgecm.sparse.jit import plain

_MISSED_VALUES, _LONGEST_HOLD_S = 3, 1800


def checked_block(block: Block, fewest_samples: int) -> Block:
    """With plain float32 samples, and a speed that is finite or `None`. Raises `InputError`."""
    with np.errstate(over="ignore"):
        if (samples := plain(block.samples)) is not block.samples:
            block = replace(block, samples=samples)
    if samples.ndim != 1 or len(samples) < fewest_samples:
        raise InputError(f"a block must be 1-D, with at least {fewest_samples} samples")
    return block if block.rpm is None or math.isfinite(block.rpm) else replace(block, rpm=None)


def levels_of(quality: Quality, indicators: Mapping[str, Indicator]) -> dict[str, float | None]:
    """Those that are computed from the waveform alone, and `None` for the others."""
    values: dict[str, float | None] = dict.fromkeys(indicators)
    if quality.waveform:
        for name, indicator in indicators.items():
            if indicator.compute and (value := indicator.compute(quality.waveform)) is not None:
                values[name] = float(value) if math.isfinite(value) else None
    elif quality.sensor_fault == "constant":
        values[RMS.name] = 0.0
    return values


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
    is_hurried: bool = False
    """Whether it is of a stream whose blocks have lately missed their deadlines."""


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
