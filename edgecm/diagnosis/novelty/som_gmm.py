"""The SOM and GMM indicators of one set of features (Martínez Montaña and Sanz-Bobi, 2018)."""

from typing import Self

import numpy as np

from edgecm.common.units import Doubles
from edgecm.diagnosis.novelty.gmm import Mixture, order_by_bic
from edgecm.diagnosis.novelty.reduction import Reduction
from edgecm.diagnosis.novelty.som import Som, log_normal_limit, map_shape
from edgecm.diagnosis.stored import Fitted

_FOLDS = 10


class SomGmmModel(Fitted):
    reduction: Reduction
    map: Som
    som_threshold: float
    log_normal_p: float
    mixture: Mixture
    gmm_threshold: float

    @classmethod
    def fit(cls, table: Doubles, false_alarms: float) -> Self:
        """A model lies closer to its own points than to new ones, so thresholds come from held-out runs."""
        reduction = Reduction.fit(table)
        points = reduction.apply(table)
        chart, mixture = Som.fit(points, map_shape(points)), Mixture.fit(points, order_by_bic(points))
        distances, log_densities = np.empty((2, len(table)))
        for held in np.array_split(np.arange(len(table)), _FOLDS):
            rest = np.delete(table, held, axis=0)
            reduced = Reduction.fit(rest, like=reduction)
            known, new = reduced.apply(rest), reduced.apply(table[held])
            distances[held] = Som.fit(known, chart.shape).distances(new)
            log_densities[held] = Mixture.fit(known, len(mixture.weights)).log_density(new)
        som_threshold, p_value = log_normal_limit(distances / chart.span, false_alarms)
        return cls(
            reduction=reduction,
            map=chart,
            som_threshold=som_threshold,
            log_normal_p=p_value,
            mixture=mixture,
            gmm_threshold=np.quantile(mixture.below_peak(log_densities), 1 - false_alarms, method="weibull"),
        )

    def som(self, table: Doubles) -> Doubles:
        return self.map.distances(self.reduction.apply(table)) / self.map.span

    def gmm(self, table: Doubles) -> Doubles:
        return self.mixture.below_peak(self.mixture.log_density(self.reduction.apply(table)))
