"""Statistics of a series of values."""

import math

import numpy as np
from numpy.typing import NDArray

from edgecm.common.units import Doubles

TINY = 1e-100


class Moments:
    """The mean of finite values, and their moments about it. Constant values have 0 for each ratio."""

    def __init__(self, values: NDArray[np.floating]) -> None:
        self.centred: Doubles = values.astype(np.float64)
        self.mean = float(self.centred.sum()) / len(values)
        self.centred -= self.mean
        self._squares = self.centred * self.centred
        self.variance = float(self._squares.sum()) / len(values)

    @property
    def skewness(self) -> float:
        return ratio(_mean_product(self._squares, self.centred), self.variance**1.5)

    @property
    def kurtosis(self) -> float:
        """3 for Gaussian noise, and 1.5 for a tone."""
        return ratio(_mean_product(self._squares, self._squares), self.variance**2)


def rms(values: Doubles) -> float:
    """About zero."""
    return math.sqrt(_mean_product(values, values))


def peak(values: Doubles) -> float:
    """From zero."""
    return float(abs(values).max())


def skewness(values: Doubles) -> float:
    return Moments(values).skewness


def kurtosis(values: Doubles) -> float:
    return Moments(values).kurtosis


def median(values: Doubles) -> float:
    """As `numpy.median`, whose overhead would be half of a calibration's time."""
    rising = np.sort(values)
    return float(rising[(len(rising) - 1) // 2] + rising[len(rising) // 2]) / 2


def ratio(above: float, below: float) -> float:
    return float(above / max(below, TINY))


def _mean_product(values: Doubles, others: Doubles) -> float:
    # BLAS would round a long sum differently for each number of threads.
    return float(np.einsum("i,i", values, others)) / len(values)
