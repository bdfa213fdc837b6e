"""What was wrong with the data that commissioning was given."""

import numpy as np

from edgecm.common.units import speeds_text
from edgecm.model.indicators import DISTANCE, FIDELITY, RMS
from edgecm.model.limits import JOINT, Limits
from edgecm.monitor.commissioning.samples import Rows
from edgecm.monitor.commissioning.spread import ENOUGH_BLOCKS
from edgecm.monitor.settings import MonitorSettings
from edgecm.sparse.carry import StreamCoder
from edgecm.sparse.dictionary import Dictionary

_NARROW_SPEEDS = 1.1
_SHORTEST_CLOCK = 10  # in times that a warning takes
_SENSOR_NOISE_G = 0.01
_ABOVE_NOISE_DB = 1
_MANY_OUTLIERS = 0.1
_BLUNT = 3


def review(rows: Rows, limits: Limits, baseline: Dictionary, settings: MonitorSettings) -> list[str]:
    """Warnings in words. None of them stops the limits from being used."""
    coded = rows[np.isfinite(rows["fidelity_db"])]
    notes = []
    if len(coded) < ENOUGH_BLOCKS:
        unjudged = settings.learning == "anchored" and DISTANCE.name not in limits.any_speed
        effect = "are wide, and the baseline distance has none" if unjudged else "are wide"
        notes.append(f"too short: only {len(coded)} blocks set the limits, so they {effect}")
    elif rows["clock"][-1] < _SHORTEST_CLOCK:
        notes.append("too narrow: it lasted only minutes, so another load or temperature may warn")
    if (seen := limits.speeds_seen) and seen[-1][1] < _NARROW_SPEEDS * seen[0][0]:
        notes.append(f"too narrow: it saw only {speeds_text(seen)}, and other speeds are not judged")

    rms_g = float(np.median(rows["rms_g"]))
    if rms_g < _SENSOR_NOISE_G:
        notes.append(
            f"too quiet: an RMS of {rms_g:.2g} g may be the sensor's own noise, on a stopped machine"
        )
    elif (
        len(coded)
        and np.median(coded["fidelity_db"]) < _fidelity_of_noise(baseline, settings) + _ABOVE_NOISE_DB
    ):
        notes.append("too quiet, or unlike the baseline: the atoms fit it no better than they fit noise")
    if (outliers := limits.stray_shares.get(JOINT, 0)) > _MANY_OUTLIERS:
        notes.append(
            f"unsteady: about {outliers:.0%} of its blocks were over the limits, so warnings take longer"
        )
    if not limits.by_speed and _was_changing(rows):
        notes.append("unsteady: the signal changed as it went on, so the limits are wide")
    elif (factor := _rms_factor(limits)) > _BLUNT:
        advice = "" if limits.by_speed else ". If that is the wind, send the speed with the samples"
        notes.append(
            f"unsteady: the level varied so much that the RMS warns only at {factor:.1f} times{advice}"
        )
    return notes


def _rms_factor(limits: Limits) -> float:
    tables = [known.limits for known in limits.by_speed] or [limits.any_speed]
    return float(RMS.from_db(np.median([table[RMS.name].above_db for table in tables])))


def _fidelity_of_noise(baseline: Dictionary, settings: MonitorSettings) -> float:
    noise = np.random.default_rng(settings.seed).standard_normal(16 * baseline.longest)
    return StreamCoder().encode(noise, baseline, settings.n_events(len(noise)), settings.method).fidelity_db


def _was_changing(rows: Rows) -> bool:
    """Whether the first and the last fifth differ by half the change that makes an alarm."""
    for indicator in (RMS, FIDELITY):
        values = rows[indicator.name][np.isfinite(rows[indicator.name])]
        if (n := len(values) // 5) >= 5:
            first, last = (indicator.to_db(float(np.median(part))) for part in (values[:n], values[-n:]))
            scatter = np.median(np.abs(np.diff([indicator.to_db(value) for value in values])))
            if abs(last - first) > max(indicator.least_alarm_db / 2, 3 * scatter):
                return True
    return False
