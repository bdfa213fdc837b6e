"""Measurements that a test holds to a bound, and a benchmark prints."""

import numpy as np

import edgecm
from edgecm.diagnosis.novelty.mahalanobis import RUN_WINDOWS, MahalanobisModel, outliers
from edgecm.diagnosis.novelty.som_gmm import SomGmmModel


def false_alarms(n_windows, n_features, n_fits, stated=0.05):
    """The SOM's and the GMM's share of windows, and the index's share of runs without and with cleaning."""
    shares = []
    for seed in range(n_fits):
        random = np.random.default_rng(seed)
        mixing = np.eye(n_features) + 0.3 * random.standard_normal((n_features, n_features))
        healthy, fresh = (
            random.standard_normal((n, n_features)) @ mixing for n in (n_windows, 500 * RUN_WINDOWS)
        )
        pair, some = SomGmmModel.fit(healthy, stated), fresh[:10_000]
        shares.append(
            [np.mean(pair.som(some) > pair.som_threshold), np.mean(pair.gmm(some) > pair.gmm_threshold)]
        )
        for ellipsoid in map(MahalanobisModel.fit, (healthy, healthy[~outliers(healthy)])):
            is_over = ellipsoid.index(fresh) > ellipsoid.threshold
            shares[-1].append(is_over.reshape(-1, RUN_WINDOWS).any(axis=1).mean())
    return np.mean(shares, axis=0)


def seam_excess_db(snapshots, dictionary, block, carry):
    """The residual's power within half an atom of a seam, over its power elsewhere."""
    at_seam = np.zeros(snapshots.shape[1], bool)
    inside = np.zeros(snapshots.shape[1], bool)
    inside[dictionary.longest : -dictionary.longest] = True
    for seam in range(block, snapshots.shape[1], block):
        at_seam[seam - dictionary.longest // 2 : seam + dictionary.longest // 2] = True
    power = np.zeros(snapshots.shape[1])
    for snapshot in snapshots:
        coder, parts = edgecm.StreamCoder(), []
        for samples in snapshot.reshape(-1, block):
            parts.append(coder.encode(samples, dictionary, block // 10).finished)
            if not carry:
                parts.append(coder.flush())
        residual = np.concatenate([*parts, coder.flush()])
        power += (residual - residual.mean()) ** 2
    return 10 * np.log10(power[at_seam].mean() / power[inside & ~at_seam].mean())
