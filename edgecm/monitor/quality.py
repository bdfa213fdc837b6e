"""Whether a block is fit to code, and its plain statistics."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgecm.common.words import State
from edgecm.monitor.blocks import Block
from edgecm.monitor.reading import SensorFault
from edgecm.monitor.sensor import find_fault
from edgecm.monitor.settings import TrainingSettings
from edgecm.sparse.jit import kernel

# Above the counts of any converter, so only bytes read as the wrong type get here.
_LARGEST_G = 1e12
# Variation below either of these is rounding, in float32 or in resampling.
_FLAT_G, _FLAT_SHARE_OF_OFFSET = 1e-7, 2e-7
# A live sensor on a stopped machine still shows more than this share of the floor.
_NO_SIGNAL = 0.002


@dataclass(frozen=True)
class Quality:
    """`unusable` is the state of a block that must not be coded, and `reason` says why."""

    unusable: State | None = None
    reason: str = ""
    sensor_fault: SensorFault | None = None
    rms_g: float | None = None
    kurtosis: float | None = None
    crest_factor: float | None = None


def assess(
    block: Block,
    settings: TrainingSettings,
    rate_hz: float,
    floor_g: float = 0,
    before: NDArray[np.float32] | None = None,
) -> Quality:
    """Check a block. `floor_g` is far below the running machine's RMS, and `before` is the block it follows.

    A dead sensor comes before the gates, so that it never looks idle. Other faults come after them, because
    hum and the converter's steps are all that a sound sensor shows of a stopped machine.
    """
    samples = block.samples
    lowest, highest = float(samples.min()), float(samples.max())
    if not (math.isfinite(lowest) and math.isfinite(highest)):
        return Quality("sensor_fault", "the block holds NaN or infinity", "non_finite")
    if max(highest, -lowest) > _LARGEST_G:
        return Quality("sensor_fault", f"the block holds values beyond {_LARGEST_G:g} g", "out_of_range")
    mean, second, fourth = _moments(samples)
    rms_g = math.sqrt(second)
    if rms_g <= max(_FLAT_G, _FLAT_SHARE_OF_OFFSET * abs(mean)):
        return Quality("sensor_fault", f"the signal is constant at {mean:.4g} g", "constant", rms_g=0.0)

    statistics = rms_g, fourth / second**2, max(highest - mean, mean - lowest) / rms_g
    if idle := _why_gated(block.rpm, rms_g, settings):
        return Quality("idle", idle, None, *statistics)
    if rms_g < floor_g and (block.rpm is not None or rms_g < _NO_SIGNAL * floor_g):
        speed = "" if block.rpm is None else f" at {block.rpm:.0f} rpm"
        reason = f"the RMS is only {rms_g:.2g} g{speed}, so the sensor may be loose or dead"
        return Quality("sensor_fault", reason, "faint", *statistics)
    if rms_g < floor_g and not settings.min_rms:
        reason = f"the RMS is only {rms_g:.2g} g, so the machine has stopped or the sensor is cut off"
        return Quality("idle", reason, None, *statistics)
    if fault := find_fault(samples, (lowest, highest), rms_g, rate_hz, settings.mains, before):
        kind, reason = fault
        if (
            kind == "mains_hum"
            and block.rpm
            and any(_is_mains(order * abs(block.rpm) / 60) for order in (1, 2, 3))
        ):
            reason += ", unless it is imbalance or misalignment, which lie there at this speed"
        return Quality("sensor_fault", reason, kind, *statistics)
    return Quality(None, "", None, *statistics)


def _is_mains(frequency_hz: float) -> bool:
    return min(abs(frequency_hz - 50), abs(frequency_hz - 60)) < 1


def _why_gated(rpm: float | None, rms_g: float, settings: TrainingSettings) -> str:
    if rpm is not None and abs(rpm) < settings.min_rpm:
        return f"the speed of {rpm:.0f} rpm is below {settings.min_rpm:g} rpm"
    if rms_g < settings.min_rms:
        return f"the RMS of {rms_g:.3g} g is below {settings.min_rms:g} g"
    return ""


@kernel
def _moments(samples: NDArray[np.float32]) -> tuple[float, float, float]:
    """The mean, and the second and fourth moments about it."""
    mean = second = fourth = 0.0
    for i in range(len(samples)):
        mean += samples[i]
    mean /= len(samples)
    for i in range(len(samples)):
        square = (samples[i] - mean) ** 2
        second += square
        fourth += square * square
    return mean, second / len(samples), fourth / len(samples)
