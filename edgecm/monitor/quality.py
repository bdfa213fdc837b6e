"""Whether a block is fit to code, and its plain statistics."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgecm.monitor.blocks import Block
from edgecm.monitor.reading import SensorFault, State
from edgecm.monitor.settings import TrainingSettings
from edgecm.sparse.jit import kernel

# Above the counts of any converter, so only bytes read as the wrong type get here.
_LARGEST_G = 1e12
# Variation below either of these is rounding, in float32 or in resampling.
_FLAT_G, _FLAT_SHARE_OF_OFFSET = 1e-7, 2e-7


@dataclass(frozen=True)
class Quality:
    """`unusable` is the state of a block that must not be coded, and `reason` says why."""

    unusable: State | None = None
    reason: str = ""
    sensor_fault: SensorFault | None = None
    rms_g: float | None = None
    kurtosis: float | None = None
    crest_factor: float | None = None


def assess(block: Block, settings: TrainingSettings) -> Quality:
    """Check a block. A sensor fault comes before the gates, so that a dead sensor never looks idle."""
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

    idle = ""
    if block.rpm is not None and abs(block.rpm) < settings.min_rpm:
        idle = f"the speed of {block.rpm:.0f} rpm is below {settings.min_rpm:g} rpm"
    elif rms_g < settings.min_rms:
        idle = f"the RMS of {rms_g:.3g} g is below {settings.min_rms:g} g"
    crest_factor = max(highest - mean, mean - lowest) / rms_g
    return Quality("idle" if idle else None, idle, None, rms_g, fourth / second**2, crest_factor)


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
