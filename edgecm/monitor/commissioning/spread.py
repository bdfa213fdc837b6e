"""How far healthy blocks scatter, and so how far away a limit must lie."""

import math

import numpy as np

from edgecm.common.units import Doubles
from edgecm.dsp.statistics import median
from edgecm.model.indicators import DISTANCE
from edgecm.monitor.commissioning.samples import Rows

DEVIATIONS = 5
# Fewer blocks than this give a spread that may be far too small, so it is widened.
ENOUGH_BLOCKS = 40
# A level that the healthy machine kept up is given this much room again, and this many deviations.
_BEYOND_SUSTAINED, DEVIATIONS_BEYOND = 1.5, 2
_LEAST_RUN = 5  # blocks
_ONE_EPISODE = 0.03  # as a share of commissioning


def deviation(residual: Doubles) -> float:
    """The standard deviation that the median absolute residual stands for."""
    return 1.4826 * median(np.abs(residual))


def widening(n_blocks: int) -> float:
    return math.sqrt(max(ENOUGH_BLOCKS / n_blocks, 1))


def sustained(scores: Doubles, rows: Rows) -> float:
    """The highest score that was kept up for long enough to warn, apart from one short episode."""
    numbers = rows["number"]
    ends = np.maximum(
        np.searchsorted(rows["clock"], rows["clock"] + 1), np.searchsorted(numbers, numbers + _LEAST_RUN - 1)
    )
    runs = [(start, end) for start, end in enumerate(ends) if end < len(scores)]
    if not runs:
        return 0
    kept_up = np.array([scores[start : end + 1].min() for start, end in runs])
    elsewhere = np.abs(numbers[: len(runs)] - numbers[kept_up.argmax()]) > _ONE_EPISODE * numbers[-1]
    return float(kept_up[elsewhere].max(initial=0))


def taking_in(margins: Doubles, shown: Doubles, spread: Doubles) -> Doubles:
    """`margins`, widened where healthy blocks have been `shown` so many times their `spread` out."""
    allowed = (_BEYOND_SUSTAINED * shown + DEVIATIONS_BEYOND) * spread
    return np.where(shown > DEVIATIONS_BEYOND, np.maximum(margins, allowed), margins)


def furthest_rest_db(resting_deg2: Doubles) -> float:
    """The baseline distance that the most demanding of these blocks would lead to, if they went on."""
    low, middle, high = np.quantile(resting_deg2, [0.05, 0.5, 0.95])
    # The estimates' own noise reaches as far below the middle as above it. Only the rest is real.
    return DISTANCE.to_db(math.sqrt(max(middle, high - (middle - low), 0)))


def resting_squares(rows: Rows, n_samples: int) -> Doubles:
    """As they would be in blocks of `n_samples`."""
    return np.asarray(rows["resting_deg2"] / np.maximum(rows["samples"] / n_samples, 1) ** 2)
