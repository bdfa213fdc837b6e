"""How an indicator depends on speed, from blocks at whatever speeds the wind gave."""

import numpy as np
from numpy.typing import NDArray

from edgecm.dsp.statistics import median

Values = NDArray[np.float64]

# Vibration can grow with the fifth power of speed, so a range is stretched by no more than 1 % at its ends.
# Inside it, there are blocks on both sides, and a gap of 5 % is bridged.
_STRETCH, _WIDEST_GAP = 0.01, 0.05
_BLOCKS_IN_A_RANGE = 5
# So few blocks at either end would get their limits from quite other speeds.
_RARE = 0.005
_KNOT_SPACING, _MOST_KNOTS = 0.015, 64
NEIGHBOURS = 15


def seen_ranges(rpm: Values) -> list[tuple[float, float]]:
    """The ranges of speed that hold enough blocks to set limits."""
    n_rare = int(_RARE * len(rpm))
    speeds = np.sort(rpm)[n_rare : len(rpm) - n_rare]
    groups = np.split(speeds, np.flatnonzero(speeds[1:] > (1 + _WIDEST_GAP) * speeds[:-1]) + 1)
    needed = min(_BLOCKS_IN_A_RANGE, max(map(len, groups)))
    return [
        (float(group[0]) * (1 - _STRETCH), float(group[-1]) * (1 + _STRETCH))
        for group in groups
        if len(group) >= needed
    ]


def within(rpm: Values, ranges: list[tuple[float, float]]) -> NDArray[np.bool_]:
    return np.asarray(np.any([(low <= rpm) & (rpm <= high) for low, high in ranges], axis=0))


def knots(rpm: Values) -> Values:
    """Some of the speeds themselves, the ends of each range among them, at which to state limits."""
    speeds = np.unique(rpm)
    if speeds[-1] <= (1 + _STRETCH) * speeds[0]:
        return np.array([median(rpm)])
    least_step = (speeds[-1] - speeds[0]) / _MOST_KNOTS
    chosen = [speeds[0]]
    for speed, following in zip(speeds[1:], [*speeds[2:], np.inf], strict=True):
        if following - chosen[-1] > max(_KNOT_SPACING * speed, least_step):
            chosen.append(speed)
    return np.array(chosen)


def neighbours(rpm: Values, knot: float) -> NDArray[np.bool_]:
    """The blocks at nearly this speed, and the next nearest too if those are few."""
    away = np.abs(rpm - knot)
    reach = np.sort(away)[min(NEIGHBOURS, len(away)) - 1]
    return np.asarray(away <= max(reach, _KNOT_SPACING * knot))


def trend(rpm: Values, values: Values, knot: float) -> float:
    """The value at `knot` of Tukey's resistant line through its neighbours, which outliers do not tilt."""
    near = neighbours(rpm, knot)
    order = np.argsort(rpm[near], kind="stable")
    away, nearby = rpm[near][order] - knot, values[near][order]
    third, slope = len(away) // 3, 0.0
    if third >= 2 and (run := median(away[-third:]) - median(away[:third])) > _STRETCH * knot / 2:
        for _ in range(3):
            left = nearby - slope * away
            slope += (median(left[-third:]) - median(left[:third])) / run
    return median(nearby - slope * away)


def high_end(rpm: Values, values: Values, knot: float) -> float:
    """A high value at nearly this speed. Where blocks are few it is the highest, as it may be no outlier."""
    nearby = values[np.abs(rpm - knot) <= _KNOT_SPACING * knot]
    return float(np.quantile(nearby, 0.9, method="higher")) if len(nearby) else 0
