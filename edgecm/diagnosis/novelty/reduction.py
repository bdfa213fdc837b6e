"""From features to a few principal components."""

from typing import Self

import numpy as np

from edgecm.common.units import Doubles
from edgecm.diagnosis.stored import Fitted, Scaling, StoredArray, varies

_MOST_CORRELATION, _KEPT_VARIANCE = 0.9, 0.8


class Reduction(Fitted):
    kept: list[int]
    """The columns that vary, and do not repeat an earlier one."""
    scaling: Scaling
    components: StoredArray
    """`(n_components, n_kept)`"""
    explained: float

    @classmethod
    def fit(cls, table: Doubles, like: "Reduction | None" = None) -> Self:
        """With `like`, its columns and its number of components. Some column must vary."""
        kept = like.kept if like else uncorrelated(table)
        scaling = Scaling.fit(table[:, kept])
        shares, components = principal_components(scaling.apply(table[:, kept]))
        n_kept = len(like.components) if like else 1 + int(np.searchsorted(shares.cumsum(), _KEPT_VARIANCE))
        return cls(
            kept=kept, scaling=scaling, components=components[:n_kept], explained=shares[:n_kept].sum()
        )

    def apply(self, table: Doubles) -> Doubles:
        return self.scaling.apply(table[:, self.kept]) @ self.components.T


def uncorrelated(table: Doubles) -> list[int]:
    scores, kept = Scaling.fit(table).apply(table), list[int]()
    correlations = abs(scores.T @ scores) / len(scores)
    for column in np.flatnonzero(varies(table)).tolist():
        if (correlations[column, kept] <= _MOST_CORRELATION).all():
            kept.append(column)
    return kept


def principal_components(centred: Doubles) -> tuple[Doubles, Doubles]:
    """Each one's share of the variance, and its direction as a row."""
    _, sizes, directions = np.linalg.svd(centred, full_matrices=False)
    return sizes**2 / max(float(sizes @ sizes), 1e-300), directions
