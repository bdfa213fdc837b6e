"""What a column's first values show it to be, whatever its name."""

import numpy as np

from edgecm.archive.metadata import FILL_VALUES
from edgecm.archive.raw import Column
from edgecm.common.units import Doubles
from edgecm.dsp.fill_values import without_fill_values
from edgecm.dsp.tacho import is_pulse_signal

LOOKED_AT = 2048
_FEWEST_STEPS, _FEWEST_PULSES = 64, 3


def start_of(column: Column) -> Doubles:
    """Its first samples, without those that are missing."""
    values = without_fill_values(column.values[:LOOKED_AT], set()).astype(np.float64)
    return np.asarray(values[abs(values) < 1e30])


def are_whole(values: Doubles) -> bool:
    return len(values) > 0 and not values[0] % 1 and not (values % 1).any()


def is_ramp(values: Doubles) -> bool:
    """A counter, also one that wraps or counts down, or a clock."""
    steps = np.diff(values[:512])
    if (
        len(steps) < _FEWEST_STEPS
        or not abs(steps[0] - steps[2]) * abs(steps[1] - steps[3]) <= 0.01 * steps[0] ** 2
    ):
        return False
    step = float(np.median(steps))
    return bool(step and np.mean(abs(steps - step) < 0.01 * abs(step)) > 0.9)


def is_pulse_train(values: Doubles) -> bool:
    """Also one of too few pulses to give a speed."""
    values = values[(abs(values) < 1e30) & ~np.isin(values, FILL_VALUES)]
    if len(values) < _FEWEST_STEPS or np.ptp(values) <= 0.5 * abs(values).max():
        return False
    levels = (values - values.min()) / np.ptp(values)
    periods = np.diff(np.flatnonzero((levels[1:] > 0.5) & (levels[:-1] <= 0.5)))
    is_regular = len(periods) >= _FEWEST_PULSES - 1 and periods.std() < 0.1 * periods.mean()
    return bool(is_regular and np.mean(abs(levels - 0.5) > 0.3) > 0.9) or is_pulse_signal(values)
