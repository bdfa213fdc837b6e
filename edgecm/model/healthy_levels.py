"""The limits at any operating point: for the monitor, the fleet page and the report alike."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from edgecm.common.units import Doubles
from edgecm.model.limit_table import LimitTable

SPEED_RADIUS = 0.03
JUDGED_WITHIN = 1
"""Of a state's radii. Further out, the operating state is new, and its limits are coarse."""

_COARSE_DB = 10
_MOST_EXTRAPOLATED_DB = 40
_CUBE_DB = 60 / math.log(10)  # for each unit of ln(rpm), since vibration can grow with the cube of the speed
_CHUNK = 256


class Levels(NamedTuple):
    numbers: Doubles
    """`(n_points, n_names, 3)`, as from `LimitTable.at`. An indicator with no limit there has NaN."""
    outside: Doubles
    """How far each point lies from the nearest known state, in its radii."""


class HealthyLevels:
    """`stored` has the keys of `Limits`, and `learned` are the operating states that came after it."""

    def __init__(self, stored: Mapping[str, Any], learned: Sequence[Mapping[str, Any]] = ()) -> None:
        self.table, self._seen = (
            LimitTable(stored),
            np.array(stored.get("speeds_seen", []), float).reshape(-1, 2),
        )
        self.names = self.table.names
        self.has_conditions = bool(stored.get("states"))
        self.axes: list[str] = stored["axes"] if self.has_conditions else ["rpm"] * bool(len(self._seen))
        own = stored["states"] if self.has_conditions else self._ends_of_speed_ranges()
        states = [*own, *(state for state in learned if len(state["centre"]) == len(self.axes))]
        self.is_table_alone = not self.has_conditions and len(states) == len(own)
        # The table holds only inside its ranges, so their ends serve for coarse limits alone.
        self._judges = np.arange(len(states)) >= (0 if self.has_conditions else len(own))
        self._centres, self._lows, self._highs, self.radii = (
            np.array([state[key] for state in states], float).reshape(len(states), len(self.axes))
            for key in ("centre", "low", "high", "radii")
        )
        numbers = np.full((len(states), len(self.names), 3), np.nan)
        self._slopes = np.zeros((len(states), len(self.names), len(self.axes)))
        for row, state in enumerate(states):
            for name in state["limits"].keys() & set(self.names):
                limit, column = state["limits"][name], self.names.index(name)
                numbers[row, column] = limit["healthy_db"], limit["above_db"], limit.get("below_db") or np.nan
                self._slopes[row, column] = state["slopes"][name]
        self._has_limit, self._is_two_sided = (
            np.isfinite(numbers[..., 0]),
            np.isfinite(numbers[..., 2]).any(axis=0),
        )
        self._numbers = np.nan_to_num(numbers)

    def coordinates(self, points: Mapping[str, Any]) -> Doubles:
        """`(n_points, n_axes)`, with NaN for what is not given. `points` has at least the key `rpm`."""
        rpm = np.atleast_1d(np.array(points["rpm"], float))
        found = np.empty((len(rpm), len(self.axes)))
        for column, axis in enumerate(self.axes):
            found[:, column] = (
                np.log(np.maximum(abs(rpm), 1e-3)) if axis == "rpm" else points.get(axis, np.nan)
            )
        return found

    def gaps(self, at: Doubles) -> tuple[Doubles, Doubles]:
        """How far one point lies outside its nearest state along each axis, and that state's radii."""
        row = self._nearest_row(at)
        return abs(at - at.clip(self._lows[row], self._highs[row])), self.radii[row]

    def nearest(self, at: Doubles) -> dict[str, tuple[Any, Doubles]]:
        """Each indicator's numbers and slopes in the state that is nearest to one point."""
        row = self._nearest_row(at)
        found = zip(self.names, self._has_limit[row], self._numbers[row], self._slopes[row], strict=True)
        return {name: (numbers, slopes) for name, has_limit, numbers, slopes in found if has_limit}

    def _nearest_row(self, at: Doubles) -> int:
        return int(np.fmax.reduce(abs(at - at.clip(self._lows, self._highs)) / self.radii, axis=1).argmin())

    def at(self, points: Mapping[str, Any]) -> Levels:
        rpm = np.atleast_1d(np.array(points["rpm"], float))
        if not self.axes:
            return Levels(self.table.at(rpm), np.zeros(len(rpm)))
        at = self.coordinates(points)
        chunks = [
            self._at(at[n : n + _CHUNK], rpm[n : n + _CHUNK]) for n in range(0, max(len(at), 1), _CHUNK)
        ]
        return chunks[0] if len(chunks) == 1 else Levels(*map(np.concatenate, zip(*chunks, strict=True)))

    def _at(self, at: Doubles, rpm: Doubles) -> Levels:
        is_missing = np.isnan(at)
        away = np.where(is_missing[:, None], 0, at[:, None] - self._centres)
        beyond = away - away.clip(self._lows - self._centres, self._highs - self._centres)
        distances = (abs(beyond) / self.radii).max(axis=2)
        reach = np.where(self._judges, distances, np.inf)
        outside = reach.min(axis=1)
        is_near = (reach <= outside[:, None] + 0.5)[..., None] & self._has_limit

        # Each state's own limits there. Whatever is extrapolated may be wrong by half.
        each = np.broadcast_to(self._numbers, (len(at), *self._numbers.shape)).copy()
        each[..., 0] += np.einsum("nsa,ska->nsk", away, self._slopes)
        each[..., 1:] *= 1 + distances[..., None, None] / 2
        each[..., 1:] += np.einsum("nsa,ska->nsk", abs(beyond), abs(self._slopes))[..., None] / 2
        squares = ((away / self.radii) ** 2).sum(axis=2)
        weights = is_near / (0.25 + squares[..., None]) ** 3
        total = weights.sum(axis=1)
        numbers = np.einsum("nsk,nskc->nkc", weights, each) / np.where(total > 0, total, np.nan)[..., None]

        if is_missing.any() or not self.has_conditions:
            table, is_seen = self.table.at(rpm), self._is_seen(rpm)
            spans = is_missing[:, None] * np.maximum(self._highs - self._centres, self._centres - self._lows)
            each[..., 1:] += np.einsum("nsa,ska->nsk", spans, abs(self._slopes))[..., None]
            is_partial = is_missing.any(axis=1)
            numbers[is_partial] = _spanning(each, is_near, table, is_seen)[is_partial]
            is_tabled = is_seen & ~is_partial & (not self.has_conditions)
            numbers[is_tabled] = table[is_tabled]
            outside[is_seen & (not self.has_conditions)] = 0
        if (is_new := outside > JUDGED_WITHIN).any():
            numbers[is_new] = self._coarse(away[is_new], beyond[is_new], distances[is_new])
        numbers[:, ~self._is_two_sided, 2] = np.nan
        return Levels(numbers, outside)

    def _coarse(self, away: Doubles, beyond: Doubles, distances: Doubles) -> Doubles:
        """The nearest state's limits at its edge, raised by all that the way from there might add."""
        rows, nearest = np.arange(len(away)), distances.argmin(axis=1)
        slopes, beyond = self._slopes[nearest], beyond[rows, nearest, None]
        numbers, rises = self._numbers[nearest], np.maximum(slopes * beyond, 0)
        numbers[..., 0] += (slopes * (away[rows, nearest, None] - beyond)).sum(axis=2)
        if "rpm" in self.axes and "rms_g" in self.names:
            speed, rms = self.axes.index("rpm"), self.names.index("rms_g")
            rises[:, rms, speed] = np.maximum(rises[:, rms, speed], _CUBE_DB * beyond[:, 0, speed])
        numbers[..., 1:] += np.minimum(rises.sum(axis=2), _MOST_EXTRAPOLATED_DB)[..., None] + _COARSE_DB
        return np.where(self._has_limit[nearest, :, None], numbers, np.nan)

    def _is_seen(self, rpm: Doubles) -> Any:
        inside = (self._seen[:, 0] <= abs(rpm)[:, None]) & (abs(rpm)[:, None] <= self._seen[:, 1])
        return inside.any(axis=1) | np.isnan(rpm) | (not len(self._seen))

    def _ends_of_speed_ranges(self) -> list[dict[str, Any]]:
        return [
            {
                **dict.fromkeys(("centre", "low", "high"), (math.log(max(rpm, 1e-3)),)),
                "radii": [SPEED_RADIUS],
                "limits": {
                    name: {"healthy_db": healthy, "above_db": above, "below_db": below}
                    for name, (healthy, above, below) in zip(self.names, self.table.at(rpm), strict=True)
                },
                "slopes": {name: [0] for name in self.names},
            }
            for rpm in self._seen.flat
        ]


def _spanning(each: Doubles, is_near: Any, table: Doubles, is_seen: Any) -> Doubles:
    """Limits that take in every state that the machine may be in, and the table's."""
    each = np.concatenate([each, table[:, None]], axis=1)
    counts = np.concatenate(
        [is_near, np.broadcast_to(is_seen[:, None, None], table[:, None].shape[:3])], axis=1
    )
    levels, above, below = np.moveaxis(np.where(counts[..., None], each, np.nan), 3, 0)
    healthy = (np.fmax.reduce(levels, axis=1) + np.fmin.reduce(levels, axis=1)) / 2
    upper, lower = np.fmax.reduce(levels + above, axis=1), np.fmin.reduce(levels - below, axis=1)
    return np.stack([healthy, upper - healthy, healthy - lower], axis=2)


def followed(numbers: Sequence[Any], name: str, reference: Mapping[str, Any]) -> tuple[Any, Any, Any]:
    """One indicator's healthy level and margins, moved as the `Reference` says. They may be arrays.

    A limit only moves outwards, so that whatever commissioning found healthy stays so.
    """
    healthy, above, below = numbers
    drift = reference["drift_db"].get(name, 0)
    if least := reference["least_margin_db"].get(name):
        wider: Any = max if type(above) is float else np.maximum  # both keep a NaN that comes first
        above, below = wider(above, least), wider(below, least)
    return healthy + drift, above + max(-drift, 0), below + max(drift, 0)
