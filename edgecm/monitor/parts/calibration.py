"""Limits for the components' indicators, from captures of the healthy machine."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from edgecm.common.units import Doubles
from edgecm.dsp.statistics import median
from edgecm.model.part_limits import PartLimit
from edgecm.model.parts import PartIndicator
from edgecm.monitor.commissioning import spread
from edgecm.monitor.stored import from_text, to_text

FEWEST_ROWS = 6
SAME_SPEED = 0.06

_MOST_ROWS, _MOST_KNOTS, _NEIGHBOURS = 192, 24, 4
_DEVIATIONS, _BEYOND_HIGH_DB = 4, 2


class HealthyCaptures:
    """A row for each capture: its speed, and then each indicator in decibels, or NaN."""

    def __init__(self, indicators: Sequence[PartIndicator]) -> None:
        self._indicators = indicators
        self.rows = np.empty((0, 1 + len(indicators)))
        self._n_offered, self._stride = 0, 1

    def n_near(self, rpm: float) -> int:
        return int((abs(self.rows[:, 0] / rpm - 1) <= SAME_SPEED).sum())

    def add(self, rpm: float, values: Mapping[str, float]) -> None:
        """Past `_MOST_ROWS` they are thinned evenly, apart from those at rare speeds."""
        self._n_offered += 1
        if self._n_offered % self._stride and self.n_near(rpm) >= FEWEST_ROWS:
            return
        levels = [
            each.indicator.to_db(values[each.name]) if each.name in values else np.nan
            for each in self._indicators
        ]
        self.rows = np.vstack([self.rows, np.array([rpm, *levels], np.float32)])
        if len(self.rows) > _MOST_ROWS:
            is_rare = np.array([self.n_near(speed) <= FEWEST_ROWS for speed in self.rows[:, 0]])
            is_kept = (np.arange(len(self.rows)) % 2 == 0) | (is_rare & (2 * is_rare.sum() < _MOST_ROWS))
            self.rows, self._stride = self.rows[is_kept], 2 * self._stride

    def counts(self) -> dict[str, int]:
        counts = np.isfinite(self.rows[:, 1:]).sum(axis=0).tolist()
        return {each.name: count for each, count in zip(self._indicators, counts, strict=True)}

    def limits(self) -> dict[str, PartLimit]:
        """Of the indicators that have enough rows."""
        limits = {}
        for each, levels in zip(self._indicators, self.rows.T[1:], strict=True):
            if (is_known := np.isfinite(levels)).sum() >= FEWEST_ROWS:
                limits[each.name] = _fitted(
                    self.rows[is_known, 0], levels[is_known], each.indicator.least_warning_db
                )
        return limits

    def _columns(self) -> list[str]:
        return ["rpm", *(f"{each.name} {each.indicator.signature}" for each in self._indicators)]

    def state(self) -> dict[str, Any]:
        return {"columns": self._columns(), "rows": to_text(self.rows.astype("<f4")), "stride": self._stride}

    def restore(self, state: Mapping[str, Any]) -> None:
        """An indicator that is new, or defined anew, has no values yet."""
        saved = from_text(state["rows"], "<f4").reshape(-1, len(state["columns"]))
        known, missing = dict(zip(state["columns"], saved.T, strict=True)), np.full(len(saved), np.nan)
        rows = np.column_stack([known.get(name, missing) for name in self._columns()]).astype(np.float64)
        self.rows = rows[np.isfinite(rows[:, 1:]).any(axis=1)]
        self._stride = int(state["stride"]) if known.keys() >= set(self._columns()) else 1


def _fitted(rpm: Doubles, levels: Doubles, least_db: float) -> PartLimit:
    logs = np.log(rpm)
    step = max(SAME_SPEED, np.ptp(logs) / _MOST_KNOTS)
    bins = np.floor((logs - logs.min()) / step)
    knots = np.array([median(logs[bins == number]) for number in np.unique(bins)])
    away = abs(logs - knots[:, None])
    is_near = away <= np.maximum(np.sort(away)[:, _NEIGHBOURS - 1 : _NEIGHBOURS], step * 2 / 3)
    healthy = np.array([median(levels[near]) for near in is_near])
    rest = levels - np.interp(logs, knots, healthy)
    scatter = spread.deviation(rest)
    # A high value that came more than once is healthy. One may have been a transient.
    highs = [np.quantile(levels[near], 0.8) - level for near, level in zip(is_near, healthy, strict=True)]
    above = np.maximum(np.array(highs) + _BEYOND_HIGH_DB, max(least_db, _DEVIATIONS * scatter))
    return PartLimit(
        rpm=np.exp(knots).round(3).tolist(),
        healthy_db=healthy.round(2).tolist(),
        above_db=above.clip(0, 300).round(2).tolist(),
    )
