"""How well each indicator tells known fault periods from the rest."""

import math
from array import array
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from edgecm.common.units import Doubles
from edgecm.model.channel import ChannelKey
from edgecm.ranking.forests import SCORES
from edgecm.ranking.order import RankingRow

# Each indicator, with the sign that makes a higher value the more faulty.
FAULT_SIGNS = {
    "score": 1,
    "baseline_distance_deg": 1,
    "deviation_deg": 1,
    "min_difference_deg": 1,
    "slope_deg_per_day": 1,
    **dict.fromkeys(SCORES, -1),
}


class FaultPeriod(NamedTuple):
    channels: frozenset[ChannelKey]
    start: float
    end: float


class RocCurve(NamedTuple):
    indicator: str
    area: float
    n_faulty: int
    n_healthy: int
    false_rates: Doubles
    true_rates: Doubles
    thresholds: Doubles


class RocSamples:
    """Gathers the indicators of channels that were being monitored, with whether each was at fault."""

    def __init__(self, periods: Sequence[FaultPeriod]) -> None:
        self._periods = periods
        self.unseen = set(periods)
        """Those in which no step has fallen."""
        self._values, self._is_faulty = array("d"), bytearray()

    def add(self, time: float, rows: Iterable[RankingRow]) -> None:
        for row in rows:
            if row["state"] == "monitoring" and not row["silent"]:
                self._values.extend(math.nan if row[name] is None else row[name] for name in FAULT_SIGNS)
                key = ChannelKey(row["asset"], row["channel"])
                inside = {
                    each for each in self._periods if key in each.channels and each.start <= time <= each.end
                }
                self._is_faulty.append(bool(inside))
                self.unseen -= inside

    def curves(self) -> list[RocCurve]:
        """One for each indicator that has values both inside and outside the periods."""
        from sklearn.metrics import auc, roc_curve

        table, curves = np.frombuffer(self._values).reshape(-1, len(FAULT_SIGNS)), []
        for (name, sign), values in zip(FAULT_SIGNS.items(), table.T, strict=True):
            is_faulty = np.frombuffer(self._is_faulty, bool)[np.isfinite(values)]
            if is_faulty.any() and not is_faulty.all():
                false, true, thresholds = roc_curve(is_faulty, sign * values[np.isfinite(values)])
                counts = int(is_faulty.sum()), int((~is_faulty).sum())
                curves.append(
                    RocCurve(name, float(auc(false, true)), *counts, false, true, sign * thresholds)
                )
        return curves
