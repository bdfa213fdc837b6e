"""The shape of a distribution of values. Each is about the mean unless it says otherwise."""

import numpy as np

from edgecm.common.units import Doubles

Features = dict[str, float]

TINY = 1e-100


def rms(values: Doubles) -> float:
    """About zero."""
    return float(np.sqrt(values @ values / len(values)))


def peak(values: Doubles) -> float:
    """From zero."""
    return float(abs(values).max())


def skewness(values: Doubles) -> float:
    scores = _scores(values)
    return float(scores**2 @ scores / len(values))


def kurtosis(values: Doubles) -> float:
    """3 for Gaussian noise, and 1.5 for a tone."""
    squares = _scores(values) ** 2
    return float(squares @ squares / len(values))


def ratio(above: float, below: float) -> float:
    return float(above / max(below, TINY))


def _scores(values: Doubles) -> Doubles:
    centred = values - values.mean()
    return np.asarray(centred / max(rms(centred), TINY))
