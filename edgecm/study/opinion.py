"""What the novelty indicators say of each asset."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from edgecm.common.units import Doubles
from edgecm.diagnosis.novelty.layout import TOWER
from edgecm.diagnosis.novelty.model import Measured, NoveltyModel, Scores
from edgecm.study.measuring import Place

COLUMNS = (
    "path",
    "indicator",
    "features",
    "value",
    "threshold",
    "over",
    "stray",
    "healthy",
    "asset",
    "time",
    "start_s",
)
IN_A_ROW = 5


@dataclass(frozen=True, eq=False)
class Scored:
    """One asset's windows, or the healthy ones that the model was fitted on."""

    name: str
    is_healthy: bool
    places: Sequence[Place]
    scores: list[Scores]
    table: Doubles
    """The Mahalanobis index's features, without strays."""

    @classmethod
    def of(
        cls, model: NoveltyModel, places: Sequence[Place], measured: Measured, *, is_healthy: bool
    ) -> Self:
        scores = model.score(measured, is_healthy=is_healthy)
        name = "healthy" if is_healthy else places[0].asset
        return cls(name, is_healthy, places, scores, measured.tables[TOWER][~scores[-1].is_stray])

    def rows(self) -> Iterator[dict[str, Any]]:
        overs = [each.is_over for each in self.scores]
        for at, place in enumerate(self.places):
            for each, is_over in zip(self.scores, overs, strict=True):
                figures = float(each.values[at]), each.threshold, bool(is_over[at]), bool(each.is_stray[at])
                where = self.is_healthy, place.asset, place.time, place.start_s
                yield dict(
                    zip(COLUMNS, (str(place.path), each.method, each.features, *figures, *where), strict=True)
                )

    def as_dict(self, model: NoveltyModel) -> dict[str, Any]:
        anova = {} if self.is_healthy else model.anova(self.table)
        return {
            "asset": self.name,
            "windows": len(self.places),
            "indicators": [self._summed(each, model) for each in self.scores],
            "anova": {name: {"f": f, "p": p} for name, (f, p) in anova.items()},
        }

    def _summed(self, scores: Scores, model: NoveltyModel) -> dict[str, Any]:
        counted = np.flatnonzero(~scores.is_stray)
        is_over = scores.is_over[counted]
        runs = np.flatnonzero(np.convolve(is_over, np.ones(IN_A_ROW, int)) == IN_A_ROW)
        place = self.places[counted[runs[0] + 1 - IN_A_ROW]] if len(runs) else None
        return {
            "indicator": scores.method,
            "features": scores.features,
            "threshold": scores.threshold,
            "share_if_healthy": model.index_false_alarms
            if scores.method == "mahalanobis"
            else model.false_alarms,
            "counted": len(counted),
            "over": int(is_over.sum()),
            "strays_over": int((scores.is_stray & (scores.values > scores.threshold)).sum()),
            "since": place and {"path": str(place.path), "time": place.time, "start_s": place.start_s},
        }


def described(model: NoveltyModel) -> dict[str, Any]:
    return {
        name: {
            "features": len(model.columns[name]),
            "kept": [model.columns[name][column] for column in pair.reduction.kept],
            "components": len(pair.reduction.components),
            "explained": pair.reduction.explained,
            "map": list(pair.map.shape),
            "log_normal_p": pair.log_normal_p,
            "gaussians": len(pair.mixture.weights),
        }
        for name, pair in model.pairs.items()
    }
