"""A Gaussian mixture of healthy points, and how far below its peak another one lies."""

import warnings
from typing import Self

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from edgecm.common.units import Doubles
from edgecm.diagnosis.stored import Fitted, StoredArray

_MOST_GAUSSIANS, _PATIENCE = 20, 3
_LEAST_VARIANCE = 1e-3  # of z-scores, so that no Gaussian collapses onto a few points


class Mixture(Fitted):
    weights: StoredArray
    means: StoredArray
    whitenings: StoredArray
    """For each Gaussian, the triangular matrix that makes its rows standard normal."""

    @classmethod
    def fit(cls, points: Doubles, n_gaussians: int) -> Self:
        fitted = _fitted(points, n_gaussians)
        return cls(weights=fitted.weights_, means=fitted.means_, whitenings=fitted.precisions_cholesky_)

    def log_density(self, points: Doubles) -> Doubles:
        terms = [
            np.log(weight)
            + np.log(whitening.diagonal()).sum()
            - (((points - mean) @ whitening) ** 2).sum(1) / 2
            for weight, mean, whitening in zip(self.weights, self.means, self.whitenings, strict=True)
        ]
        return np.asarray(special.logsumexp(terms, axis=0) - points.shape[1] / 2 * np.log(2 * np.pi))

    def below_peak(self, log_density: Doubles) -> Doubles:
        """The paper's indicator. The peak is taken at the best of the means."""
        return np.asarray(np.maximum(self.log_density(self.means).max() - log_density, 0))


def order_by_bic(points: Doubles) -> int:
    """The search ends once three more Gaussians have brought nothing."""
    most, criteria = min(_MOST_GAUSSIANS, len(points) // (2 * points.shape[1] + 4)), list[float]()
    while len(criteria) < most and len(criteria) - int(np.argmin(criteria or [0])) <= _PATIENCE:
        criteria.append(_fitted(points, len(criteria) + 1).bic(points))
    return 1 + int(np.argmin(criteria or [0]))


def _fitted(points: Doubles, n_gaussians: int) -> GaussianMixture:
    mixture = GaussianMixture(
        n_gaussians, reg_covar=_LEAST_VARIANCE, n_init=min(n_gaussians, 3), random_state=0
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return mixture.fit(points)
