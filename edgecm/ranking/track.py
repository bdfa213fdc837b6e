"""The part of one channel's past that ranking looks at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from edgecm.common.units import Doubles

FEATURES = ("baseline_distance_deg", "fidelity_db", "rms_g", "kurtosis", "crest_factor")
HOUR_S = 3600
# A point is an hour's mean once that many hours have readings. Until then it is one reading.
LEAST_HOURS = 48
# The first points after commissioning always stay in view, so that a long fault never becomes the norm.
FIRST_POINTS, LAST_POINTS = 240, 480
LEAST_POINTS = 8
_PRESENT_POINTS, _SLOPE_POINTS = 5, 48


@dataclass(frozen=True)
class Track:
    """At least one point since commissioning, in time order.

    `values` is `(n_points, len(FEATURES))`, with NaN where an indicator did not apply.
    """

    time: Doubles
    values: Doubles
    is_raised: NDArray[np.bool_]

    @cached_property
    def present(self) -> Doubles:
        return _medians(self.values[-_PRESENT_POINTS:])

    @cached_property
    def usual(self) -> Doubles:
        """The channel's own healthy level. Sensors differ, and some would else be outliers for ever."""
        first, is_raised = self.values[:FIRST_POINTS], self.is_raised[:FIRST_POINTS]
        n_healthy = int(is_raised.argmax()) if is_raised.any() else len(first)
        return _medians(first[: max(n_healthy, _PRESENT_POINTS)])

    @property
    def departure(self) -> Doubles:
        """The present, less the usual."""
        return self.present - self.usual

    @property
    def slope_deg_per_day(self) -> float | None:
        """Of the baseline distance over the latest points, by least squares."""
        time, distance = self.time[-_SLOPE_POINTS:], self.values[-_SLOPE_POINTS:, 0]
        days, distance = (time[np.isfinite(distance)] - time[-1]) / 86400, distance[np.isfinite(distance)]
        if len(days) < LEAST_POINTS or np.ptp(days) < 1e-9:
            return None
        days = days - days.mean()
        return float(days @ (distance - distance.mean()) / (days @ days))


def in_view(n_points: int) -> NDArray[np.intp]:
    """Which of so many points a track keeps."""
    n_first = min(n_points, FIRST_POINTS)
    return np.concatenate([np.arange(n_first), np.arange(max(n_points - LAST_POINTS, n_first), n_points)])


def weighted_means(values: Doubles, weights: Doubles, starts: NDArray[np.intp]) -> Doubles:
    """Of the rows from each start to the next. NaN has no weight, and a mean of nothing is NaN."""
    weights = weights * np.isfinite(values)
    sums, totals = np.add.reduceat(np.nan_to_num(values) * weights, starts), np.add.reduceat(weights, starts)
    means: Doubles = np.divide(sums, totals, out=np.full_like(sums, np.nan), where=totals > 0)
    return means


def _medians(values: Doubles) -> Doubles:
    """Of each column's numbers. `np.nanmedian` is slow on small arrays, and warns of an empty column."""
    ordered, counts = np.sort(values, axis=0), np.isfinite(values).sum(axis=0)
    columns = np.arange(values.shape[1])
    medians: Doubles = (ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]) / 2
    return medians
