"""Whether a block is fit to code."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgecm.dsp.fill_values import fill_values
from edgecm.dsp.waveform import LARGEST_G, Waveform
from edgecm.model.health import State
from edgecm.model.reading import SensorFault
from edgecm.monitor.blocks import Block
from edgecm.monitor.sensor import find_fault
from edgecm.monitor.settings import TrainingSettings

# A live sensor on a stopped machine still shows more than this share of the floor.
_NO_SIGNAL = 0.002


@dataclass(frozen=True)
class Quality:
    """`unusable` is the state of a block that must not be coded, and `reason` says why."""

    unusable: State | None = None
    reason: str = ""
    sensor_fault: SensorFault | None = None
    waveform: Waveform | None = None
    """If it is finite and varies, so that indicators can be computed from it."""


def assess(
    block: Block,
    settings: TrainingSettings,
    rate_hz: float,
    floor_g: float = 0,
    before: NDArray[np.float32] | None = None,
) -> Quality:
    """Check a block. `floor_g` is far below the running machine's RMS, and `before` is the block it follows.

    A dead sensor comes before the gates, so that it never looks idle. Other faults come after them, because
    hum and the converter's steps are all that a working sensor shows of a stopped machine.
    """
    waveform = Waveform(block.samples, rate_hz)
    if not waveform.is_finite:
        return Quality("sensor_fault", "the block holds NaN or infinity", "non_finite")
    if not waveform.is_in_range:
        return Quality("sensor_fault", f"the block holds values beyond {LARGEST_G:g} g", "out_of_range")
    if found := fill_values(block.samples, waveform.lowest, waveform.highest):
        reason = f"the block holds {found[0]:g}, far from all other samples, which marks missing ones"
        return Quality("sensor_fault", reason, "out_of_range")
    if waveform.is_constant:
        reason = f"the signal is constant at {waveform.moments.mean:.4g} g"
        return Quality("sensor_fault", reason, "constant")

    rms_g = waveform.rms_g
    if idle := _why_gated(block.rpm, rms_g, settings):
        return Quality("idle", idle, None, waveform)
    if rms_g < floor_g and (block.rpm is not None or rms_g < _NO_SIGNAL * floor_g):
        speed = "" if block.rpm is None else f" at {block.rpm:.0f} rpm"
        reason = f"the RMS is only {rms_g:.2g} g{speed}, so the sensor may be loose or dead"
        return Quality("sensor_fault", reason, "faint", waveform)
    if rms_g < floor_g and not settings.min_rms:
        reason = f"the RMS is only {rms_g:.2g} g, so the machine has stopped or the sensor is cut off"
        return Quality("idle", reason, None, waveform)
    if fault := find_fault(
        block.samples, (waveform.lowest, waveform.highest), rms_g, rate_hz, settings.mains, before
    ):
        kind, reason = fault
        if (
            kind == "mains_hum"
            and block.rpm
            and any(_is_mains(order * abs(block.rpm) / 60) for order in (1, 2, 3))
        ):
            reason += ", unless it is imbalance or misalignment, which lie there at this speed"
        return Quality("sensor_fault", reason, kind, waveform)
    return Quality(None, "", None, waveform)


def _is_mains(frequency_hz: float) -> bool:
    return min(abs(frequency_hz - 50), abs(frequency_hz - 60)) < 1


def _why_gated(rpm: float | None, rms_g: float, settings: TrainingSettings) -> str:
    if rpm is not None and abs(rpm) < settings.min_rpm:
        return f"the speed of {rpm:.0f} rpm is below {settings.min_rpm:g} rpm"
    if rms_g < settings.min_rms:
        return f"the RMS of {rms_g:.3g} g is below {settings.min_rms:g} g"
    return ""
