"""The Mahalanobis index, its threshold, and the cleaning before it (Castellani and others, 2020)."""

import warnings
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from sklearn.covariance import MinCovDet

from edgecm.common.units import Doubles
from edgecm.diagnosis.novelty.reduction import principal_components
from edgecm.diagnosis.stored import Fitted, Scaling, StoredArray

RUN_WINDOWS, FALSE_RUNS = 240, 0.01
"""This share of healthy runs of so many windows have any window over the threshold."""

_TRIALS = 2000
_SUPPORT, _TOLERANCE = 0.9, 0.997
_FEWEST_TO_CLEAN, _WINDOWS_PER_FEATURE = 50, 5


class MahalanobisModel(Fitted):
    scaling: Scaling
    whitening: StoredArray
    """`(n_features, n_directions)`: to the principal components that vary, at unit variance."""
    threshold: float

    @classmethod
    def fit(cls, table: Doubles) -> Self:
        scaling, whitening = _whitened(table)
        return cls(
            scaling=scaling, whitening=whitening, threshold=threshold_for(len(table), whitening.shape[1])
        )

    def index(self, table: Doubles) -> Doubles:
        return np.asarray(np.linalg.norm(self.scaling.apply(table) @ self.whitening, axis=1))

    def components(self, table: Doubles) -> Doubles:
        return np.asarray(
            self.scaling.apply(table) @ (self.whitening / np.linalg.norm(self.whitening, axis=0))
        )


def _whitened(table: Doubles) -> tuple[Scaling, Doubles]:
    scaling = Scaling.fit(table)
    scores = scaling.apply(table)
    shares, directions = principal_components(scores)
    directions = directions[shares > 1e-10].T
    return scaling, directions / (scores @ directions).std(axis=0, ddof=1)


def threshold_for(n_windows: int, n_features: int) -> float:
    """By Monte Carlo. Each trial fits so many Gaussian windows, and takes the largest index in a new run."""
    random, largest = np.random.default_rng(0), np.empty(_TRIALS)
    scatter = stats.wishart(n_windows - 1, np.eye(n_features) / (n_windows - 1), seed=random)
    for trial in range(_TRIALS):
        mean = random.standard_normal(n_features) / np.sqrt(n_windows)
        run = random.standard_normal((RUN_WINDOWS, n_features)) - mean
        largest[trial] = (run @ np.linalg.inv(np.atleast_2d(scatter.rvs())) * run).sum(axis=1).max()
    return float(np.sqrt(np.quantile(largest, 1 - FALSE_RUNS)))


def can_be_cleaned(n_windows: int, n_features: int) -> bool:
    return n_windows >= max(_FEWEST_TO_CLEAN, _WINDOWS_PER_FEATURE * n_features)


def outliers(table: Doubles) -> NDArray[np.bool_]:
    """The windows outside the 99.7 % ellipsoid of the minimum covariance determinant."""
    scaling, whitening = _whitened(table)
    if not (whitening.size and can_be_cleaned(*table.shape)):
        return np.zeros(len(table), bool)
    points = scaling.apply(table) @ whitening
    try:
        with warnings.catch_warnings(action="ignore"):
            squares = MinCovDet(support_fraction=_SUPPORT, random_state=0).fit(points).mahalanobis(points)
    except ValueError:  # nearly all the windows are the same
        return np.zeros(len(table), bool)
    return np.asarray(squares > stats.chi2.ppf(_TOLERANCE, points.shape[1]))
