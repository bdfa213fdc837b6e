"""Operating states that commissioning did not see are learned, while the known ones stay healthy."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from edgecm.dsp.statistics import median
from edgecm.model.healthy_levels import JUDGED_WITHIN
from edgecm.model.indicators import ADAPTATION, DISTANCE
from edgecm.model.limits import Limit, OperatingState
from edgecm.monitor.commissioning import spread
from edgecm.monitor.commissioning.states import MOST_STEPS, SAME_VALUE, clusters, local_fits
from edgecm.monitor.deviations import Comparator

Row = dict[str, Any]
"""One block: its `point`, and its indicators' `levels` in decibels, less the drift. It may have `resting`."""

MOST_LEARNED = 256
_FEWEST_ROWS, _MOST_ROWS = 10, 256
# A few blocks of one spell show less than a week does, so the limits are this much wider than they suggest.
_CAUTION = 1.5


class Candidates:
    """Blocks from outside the known states. Each counts once known states have been healthy after it.

    Without that, a machine that broke as it entered a new state would teach the fault as healthy.
    """

    def __init__(self, state: Mapping[str, Any] | None = None) -> None:
        self.rows: list[Row] = list(state["rows"]) if state else []
        self._healthy_for = float(state["healthy_for"]) if state else 0.0
        self._n_confirmed = 0

    def add(self, row: Row) -> None:
        if len(self.rows) >= _MOST_ROWS:
            del self.rows[0]
            self._n_confirmed = max(self._n_confirmed - 1, 0)
        self.rows.append(row | {"after": self._healthy_for})

    def confirm(self, step: float, comparator: Comparator) -> list[OperatingState]:
        """A known state was healthy for `step` of a warning's time, or over its limits if negative."""
        if not self.rows:
            return []
        self._healthy_for += step
        confirmed = [row for row in self.rows if row["after"] + 1 <= self._healthy_for + 1e-9]
        before, self._n_confirmed = self._n_confirmed, len(confirmed)
        if len(confirmed) <= before or len(confirmed) < _FEWEST_ROWS:
            return []
        at, radii = _placed(confirmed, comparator)
        if (members := next(clusters(at, radii, _FEWEST_ROWS), None)) is None:
            return []
        taken = [confirmed[member] for member in members]
        self.rows, self._n_confirmed = [row for row in self.rows if row not in taken], 0
        return [state_of(taken, comparator)]

    def state(self) -> dict[str, Any]:
        return {"rows": list(self.rows), "healthy_for": self._healthy_for}


def _placed(rows: Sequence[Row], comparator: Comparator) -> tuple[Any, Any]:
    """Each row's coordinates and radii. Far from all that is known, a condition takes longer steps."""
    levels = comparator.levels
    at = np.concatenate([levels.coordinates(row["point"]) for row in rows])
    gaps, radii = np.array([levels.gaps(each) for each in at]).transpose(1, 0, 2)
    is_condition = [axis != "rpm" for axis in levels.axes]
    return at, np.maximum(radii, is_condition * np.maximum(gaps / MOST_STEPS, SAME_VALUE * abs(at)))


def state_of(rows: Sequence[Row], comparator: Comparator) -> OperatingState:
    """Its slopes start from its neighbour's, and its margins are no narrower."""
    at, radii = _placed(rows, comparator)
    centre, radii = at.mean(axis=0), np.median(radii, axis=0)
    known, slopes = comparator.levels.nearest(centre), {}
    limits: dict[str, Limit] = {}
    is_adjacent = comparator.expected(rows[-1]["point"]).outside <= 2 * JUDGED_WITHIN
    for indicator in sorted(comparator.indicators, key=lambda each: each == DISTANCE):
        name = indicator.name
        values = np.array([row["levels"].get(name, np.nan) for row in rows])
        if 2 * (has := np.isfinite(values)).sum() <= len(rows):
            continue
        (_, above, below), slope = known.get(name, ((0, 0, 0), np.zeros(len(centre))))
        rest = values[has] - (at[has] - centre) @ (slope := slope * is_adjacent)
        level = median(rest)
        weights = 1.0 * (abs(rest - level) <= 4 * spread.deviation(rest - level) + 1e-9)
        tilt = local_fits(at[has] / radii, rest - level, weights, centre[None] / radii)[0, 1:] / radii
        rest -= (at[has] - centre) @ tilt
        level = median(rest)
        least = max(_CAUTION * spread.DEVIATIONS * spread.deviation(rest - level), indicator.least_warning_db)
        if indicator == DISTANCE and (resting := [row["resting"] for row in rows if "resting" in row]):
            level = max(level, spread.furthest_rest_db(np.array(resting)))
            least = max(least, limits[ADAPTATION.name].above_db if ADAPTATION.name in limits else 0)
        limits[name] = Limit(
            healthy_db=np.clip(level, -300, 300),
            above_db=max(least, above),
            below_db=max(least, below) if indicator.direction == "both" else None,
        )
        slopes[name] = (slope + tilt).tolist()
    low, high = at.min(axis=0).tolist(), at.max(axis=0).tolist()
    return OperatingState(
        centre=centre.tolist(), low=low, high=high, radii=radii.tolist(), limits=limits, slopes=slopes
    )
