"""One weight for each feature, by neighbourhood component analysis with an L1 distance."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from edgecm.common.units import Doubles

_MOST_WINDOWS = 400  # time and memory go with the square


def feature_weights(table: Doubles, labels: NDArray[Any], groups: NDArray[Any]) -> Doubles:
    """For z-scores `(n_windows, n_features)`.

    A window's neighbours in its own recording resemble it for reasons that are no fault's. So it may pick
    them only if no other group has its label.
    """
    rows = balanced(labels, _MOST_WINDOWS)
    table, labels, groups = table[rows], labels[rows], groups[rows]
    is_like, is_kin = np.equal.outer(labels, labels), np.equal.outer(groups, groups)
    may_pick = ~(is_kin & (is_like & ~is_kin).any(axis=1, keepdims=True)) & ~np.eye(len(rows), dtype=bool)
    gaps = abs(table[:, None] - table[None])
    start = np.ones(table.shape[1])
    arguments = gaps, is_like, may_pick, 1 / len(rows)
    best = optimize.minimize(
        loss, start, arguments, "L-BFGS-B", jac=True, options={"maxiter": 100, "ftol": 1e-6}
    )
    return np.asarray(abs(best.x))


def loss(
    weights: Doubles, gaps: Doubles, is_like: NDArray[np.bool_], may_pick: NDArray[np.bool_], penalty: float
) -> tuple[float, Doubles]:
    """The chance that a window picks a neighbour of another label, plus the penalty; and the gradient."""
    picks = special.softmax(np.where(may_pick, -(gaps @ weights**2), -np.inf), axis=1)
    right = (picks * is_like).sum(axis=1, keepdims=True)
    pulls = np.tensordot(picks * (is_like - right), gaps, 2) / len(gaps)
    return float(1 - right.mean() + penalty * weights @ weights), 2 * weights * (pulls + penalty)


def balanced(labels: NDArray[Any], most: int) -> NDArray[np.intp]:
    """At most about so many rows, spread evenly through each label's, with no label crowding out another."""
    names = np.unique(labels)
    share, kept = max(most // len(names), 2), []
    for name in names:
        rows = np.flatnonzero(labels == name)
        kept.append(rows[np.linspace(0, len(rows) - 1, min(len(rows), share)).round().astype(int)])
    return np.sort(np.concatenate(kept))
