"""The thresholds' false alarms on fresh Gaussian features."""

import numpy as np

from edgecm.diagnosis.novelty.mahalanobis import RUN_WINDOWS, Ellipsoid, outliers
from edgecm.diagnosis.novelty.pair import Pair


def false_alarms(n_windows, n_features, n_fits, stated=0.05):
    """The SOM's and the GMM's share of windows, and the index's share of runs without and with cleaning."""
    shares = []
    for seed in range(n_fits):
        random = np.random.default_rng(seed)
        mixing = np.eye(n_features) + 0.3 * random.standard_normal((n_features, n_features))
        healthy, fresh = (
            random.standard_normal((n, n_features)) @ mixing for n in (n_windows, 500 * RUN_WINDOWS)
        )
        pair, some = Pair.fit(healthy, stated), fresh[:10_000]
        shares.append(
            [np.mean(pair.som(some) > pair.som_threshold), np.mean(pair.gmm(some) > pair.gmm_threshold)]
        )
        for ellipsoid in map(Ellipsoid.fit, (healthy, healthy[~outliers(healthy)])):
            is_over = ellipsoid.index(fresh) > ellipsoid.threshold
            shares[-1].append(is_over.reshape(-1, RUN_WINDOWS).any(axis=1).mean())
    return np.mean(shares, axis=0)


def table():
    yield (
        "Gaussian windows, features",
        "SOM, 5 %",
        "GMM, 5 %",
        "Index, 1 % of runs",
        "The same after cleaning",
    )
    for n_windows, n_features in ((60, 5), (240, 10), (600, 20)):
        yield (
            f"{n_windows}, {n_features}",
            *(f"{share:.1%}" for share in false_alarms(n_windows, n_features, 20)),
        )
