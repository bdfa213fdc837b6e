"""A self-organising map of healthy points, and the distance from it."""

import math
import warnings
from typing import Self

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist, pdist
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from edgecm.common.units import Doubles
from edgecm.diagnosis.stored import Fitted, StoredArray

_MOST_NODES, _POINTS_PER_NODE = 100, 5
_EPOCHS, _LAST_REACH = 40, 0.3


class Som(Fitted):
    shape: tuple[int, int]
    nodes: StoredArray

    @classmethod
    def fit(cls, points: Doubles, shape: tuple[int, int]) -> Self:
        """Kohonen's batch rule, from a grid over the first two axes, which are principal components."""
        grid = np.indices(shape).reshape(2, -1).T.astype(np.float64)
        nodes = np.zeros((len(grid), points.shape[1]))
        nodes[:, :2] = ((2 * grid / (np.array(shape) - 1) - 1)[:, : points.shape[1]]) * points.std(axis=0)[:2]
        apart = cdist(grid, grid, "sqeuclidean")
        for reach in np.geomspace(max(shape) / 2, _LAST_REACH, _EPOCHS):
            pulls = np.exp(-apart / (2 * reach**2))[:, cdist(points, nodes).argmin(axis=1)] + 1e-300
            nodes = pulls @ points / pulls.sum(axis=1, keepdims=True)
        return cls(shape=shape, nodes=nodes)

    @property
    def span(self) -> float:
        return max(float(pdist(self.nodes).max()), 1e-12)

    def distances(self, points: Doubles) -> Doubles:
        """To the best matching node."""
        return np.asarray(cdist(points, self.nodes).min(axis=1))


def map_shape(points: Doubles) -> tuple[int, int]:
    """About as many nodes as at the elbow of k-means' squared error: where it is furthest under its chord."""
    most = int(np.clip(len(points) // _POINTS_PER_NODE, 4, _MOST_NODES))
    sizes = np.unique(np.geomspace(2, most, 12).round().astype(int))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # points may coincide
        errors = np.array([KMeans(size, n_init=2, random_state=0).fit(points).inertia_ for size in sizes])
    n_nodes = sizes[(np.interp(sizes, sizes[[0, -1]], errors[[0, -1]]) - errors).argmax()]
    columns = max(round(math.sqrt(n_nodes)), 2)
    return max(math.ceil(n_nodes / columns), columns), columns


def log_normal_limit(values: Doubles, false_alarms: float) -> tuple[float, float]:
    """What a fitted log-normal passes at that rate, and the Kolmogorov-Smirnov p-value of the shape.

    The fit is to the upper third. The logarithm of a distance has a long lower tail, which would widen it.
    """
    logs = np.sort(np.log(np.maximum(values, 1e-12)))
    normal, upper = stats.norm.ppf((np.arange(len(logs)) + 0.5) / len(logs)), slice(2 * len(logs) // 3, None)
    deviation, mean = np.polyfit(normal[upper], logs[upper], 1)
    p_value = stats.kstest((logs - logs.mean()) / max(logs.std(ddof=1), 1e-12), "norm").pvalue
    return float(np.exp(mean + deviation * stats.norm.isf(false_alarms))), float(p_value)
