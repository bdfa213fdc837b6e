"""Operating states: regions of speed and conditions, each with limits from a local linear regression."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from edgecm.common.units import Doubles
from edgecm.model.healthy_levels import SPEED_RADIUS
from edgecm.model.indicators import ADAPTATION, CONDITION_PREFIX, DISTANCE, Indicator
from edgecm.model.limits import Limit, Limits, OperatingState
from edgecm.monitor.commissioning import spread
from edgecm.monitor.commissioning.samples import Rows, columns_of
from edgecm.monitor.deviations import length_allowance_db

SAME_VALUE = 0.05
"""A condition's radius is at least this share of its value, however steady it has been."""
MOST_STEPS = 8
"""A condition's range is divided into no more radii than this."""

_MOST_STATES, _MOST_ROWS = 96, 512
_FEWEST_MEMBERS, _NEIGHBOURS = 5, 12
_BANDWIDTH = 0.6  # in radii
_SLOPE_PRIOR = 1  # a local slope departs from the overall one as if this many blocks had agreed with that


def with_states(limits: Limits, rows: Rows, indicators: Sequence[Indicator]) -> Limits:
    """Each condition that most of the `rows` have becomes an axis. With none, there are no states."""
    conditions = [name for name in columns_of(rows) if name.startswith(CONDITION_PREFIX)]
    limits = limits.model_copy(update={"conditions_seen": conditions})
    axes: list[str] = []
    for name in sorted(["rpm", *conditions], key=lambda name: np.isnan(rows[name]).sum()):
        if 2 * len(known := rows[np.isfinite(rows[name])]) > len(rows) and len(known) >= _FEWEST_MEMBERS:
            rows, axes = known, [*axes, name]
    if not set(axes) - {"rpm"}:
        return limits
    rows = _thinned(rows)
    at = np.column_stack([np.log(rows[axis].clip(1e-3)) if axis == "rpm" else rows[axis] for axis in axes])
    levels = {
        each: _in_db(each, rows, limits.block_samples) for each in indicators if each.name in limits.any_speed
    }
    levels = {each: values for each, values in levels.items() if np.isfinite(values).sum() >= 2}
    radii = _radii(axes, at, levels)
    while len(groups := list(clusters(at, radii, _FEWEST_MEMBERS))) > _MOST_STATES:
        radii *= 1.25
    if not groups:
        return limits
    centres = np.array([at[members].mean(axis=0) for members in groups])
    fits = {
        each: _Regression(each, rows, at / radii, values, centres / radii, groups)
        for each, values in levels.items()
    }
    if DISTANCE in fits and ADAPTATION in fits:
        fits[DISTANCE].allow_for_memory(
            fits[ADAPTATION], spread.resting_squares(rows, limits.block_samples), groups
        )
    states = [
        OperatingState(
            centre=centres[number].tolist(),
            low=at[members].min(axis=0).tolist(),
            high=at[members].max(axis=0).tolist(),
            radii=radii.tolist(),
            limits={each.name: fit.limit(number) for each, fit in fits.items() if fit.covers[number]},
            slopes={
                each.name: (fit.slopes[number] / radii).tolist()
                for each, fit in fits.items()
                if fit.covers[number]
            },
        )
        for number, members in enumerate(groups)
    ]
    return limits.model_copy(update={"axes": axes, "states": states})


def clusters(at: Doubles, radii: Doubles, fewest: int) -> Iterator[NDArray[np.intp]]:
    """Groups of points that lie within the radii of one of them, the densest first. They may overlap."""
    is_near = np.ones((len(at), len(at)), bool)
    for values, radius in zip(at.T, np.broadcast_to(radii, at.shape).T, strict=True):
        is_near &= abs(values[:, None] - values) <= radius[:, None]
    is_left = np.ones(len(at), bool)
    is_near[is_near.sum(axis=1) < fewest] = False
    while (gains := is_near[:, is_left].sum(axis=1)).any():
        members = np.flatnonzero(is_near[gains.argmax()])
        is_left[members] = False
        yield members


def _thinned(rows: Rows) -> Rows:
    """Evenly, but those that were coded come first, since they have every indicator."""
    is_coded, kept = np.isfinite(rows["fidelity_db"]), np.zeros(len(rows), bool)
    for places, most in ((np.flatnonzero(is_coded), 0.7), (np.flatnonzero(~is_coded), 0.3)):
        n_kept = min(round(most * _MOST_ROWS), len(places))
        kept[places[np.linspace(0, len(places) - 1, n_kept).astype(int)]] = True
    return rows[kept]


def _in_db(indicator: Indicator, rows: Rows, n_samples: int) -> Doubles:
    levels = np.array(
        [value if np.isnan(value) else indicator.to_db(value) for value in rows[indicator.name]]
    )
    if indicator.grows_with_block:
        levels -= [length_allowance_db(n, n_samples) for n in rows["samples"]]
    return levels


def _radii(axes: Sequence[str], at: Doubles, levels: dict[Indicator, Doubles]) -> Doubles:
    """The more a condition moves an indicator, the finer its steps. One with no effect has one step."""
    low, middle, high = np.quantile(at, [0.02, 0.5, 0.98], axis=0)
    ranges, steps = np.maximum(high - low, 1e-9), np.ones(len(axes))
    scaled = (at.clip(low, high) - middle) / ranges
    for indicator, values in levels.items():
        known = np.isfinite(values)
        trend = _Trend(scaled[known], values[known], np.full(len(axes), 2))
        margin = max(
            spread.DEVIATIONS * spread.deviation(values[known] - trend(scaled[known])),
            indicator.least_warning_db,
        )
        steps = np.maximum(
            steps, [np.ptp(trend(scaled[known] * along)) / margin for along in np.eye(len(axes))]
        )
    radii = np.maximum(ranges / np.minimum(steps, MOST_STEPS), SAME_VALUE * abs(middle))
    return np.where([axis == "rpm" for axis in axes], SPEED_RADIUS, radii)


class _Trend:
    """A sum of one polynomial for each axis, of these `degrees`, fitted so that outliers do not count."""

    def __init__(self, at: Doubles, values: Doubles, degrees: NDArray[np.intp]) -> None:
        self._degrees, self._middle = degrees, at.mean(axis=0)
        self._scale = np.maximum(at.std(axis=0), 0.25)
        design, weights = self._design(at), np.ones(len(at))
        ridge = np.diag([1e-9, *[0.5] * (design.shape[1] - 1)])
        for _ in range(4):
            weighted = design.T * weights
            self._coefficients = np.linalg.solve(weighted @ design + ridge, weighted @ values)
            weights = _robust_weights(values - design @ self._coefficients)

    def __call__(self, at: Doubles) -> Doubles:
        return np.asarray(self._design(at) @ self._coefficients)

    def _design(self, at: Doubles) -> Doubles:
        scaled = (at - self._middle) / self._scale
        powers = (
            each**n
            for each, degree in zip(scaled.T, self._degrees, strict=True)
            for n in range(1, degree + 1)
        )
        return np.column_stack([np.ones(len(at)), *powers])


class _Regression:
    """One indicator's level, slopes and margins in each state. Coordinates are in radii.

    The overall trend carries what one state has shown of a condition, such as the temperature, to the others.
    The local fit adds what differs from state to state, such as a resonance at one speed.
    """

    def __init__(
        self,
        indicator: Indicator,
        rows: Rows,
        at: Doubles,
        values: Doubles,
        centres: Doubles,
        groups: Sequence[NDArray[np.intp]],
    ) -> None:
        known = np.isfinite(values)
        self._indicator, self.covers = indicator, [known[members].sum() >= 2 for members in groups]
        rows, at, values = rows[known], at[known], values[known]
        trend = _Trend(at, values, np.where(np.ptp(at, axis=0) > 3, 3, 1))
        rest = values - trend(at)
        # Each block is predicted without itself, so the scatter includes the fit's own error.
        weights = _robust_weights(rest)
        for _ in range(2):
            errors = rest - local_fits(at, rest, weights, at, leave_out=True)[:, 0]
            weights = _robust_weights(errors)
        local = local_fits(at, rest, weights, centres)
        self._levels = trend(centres) + local[:, 0]
        changes = [trend(centres + step / 2) - trend(centres - step / 2) for step in np.eye(at.shape[1])]
        self.slopes = np.column_stack(changes) + local[:, 1:]

        squares = ((centres[:, None] - at) ** 2).sum(axis=2)
        reach = np.maximum(np.sort(squares)[:, min(_NEIGHBOURS, len(at)) - 1], 1)
        nearby = [errors[is_near] for is_near in squares <= reach[:, None]]
        scatter = np.maximum([spread.deviation(each) for each in nearby], max(spread.deviation(errors), 1e-6))
        scatter *= spread.widening(len(at))
        scores, self._margins = errors / scatter[squares.argmin(axis=0)], []
        for sign in (1, -1):
            shown = np.maximum(
                [np.quantile(sign * each, 0.8) for each in nearby] / scatter,
                spread.sustained(sign * scores, rows),
            )
            self._margins.append(spread.taking_in(spread.DEVIATIONS * scatter, shown, scatter))

    def allow_for_memory(
        self, adaptation: "_Regression", resting: Doubles, groups: Sequence[NDArray[np.intp]]
    ) -> None:
        """The distance is a mean over many blocks and states. A long spell in one takes it further."""
        for number, members in enumerate(groups):
            if len(squares := resting[members][np.isfinite(resting[members])]):
                self._levels[number] = max(self._levels[number], spread.furthest_rest_db(squares))
        self._margins[0] = np.maximum(self._margins[0], adaptation._margins[0])

    def limit(self, number: int) -> Limit:
        above, below = (max(float(each[number]), self._indicator.least_warning_db) for each in self._margins)
        is_two_sided = self._indicator.direction == "both"
        return Limit(
            healthy_db=self._levels[number].clip(-300, 300),
            above_db=above,
            below_db=below if is_two_sided else None,
        )


def local_fits(
    at: Doubles, values: Doubles, weights: Doubles, centres: Doubles, *, leave_out: bool = False
) -> Doubles:
    """`(n_centres, 1 + n_axes)`: the level and the slopes at each centre, from the points near it."""
    away = at - centres[:, None]
    squares = (away * away).sum(axis=2)
    if leave_out:
        np.fill_diagonal(squares, 1e12)
    widths = np.maximum(
        np.sort(squares)[:, min(_FEWEST_MEMBERS, len(at) - leave_out) - 1, None] / 2, _BANDWIDTH**2
    )
    design = np.concatenate([np.ones((*squares.shape, 1)), away], axis=2)
    weighted = design.transpose(0, 2, 1) * (weights * np.exp(-squares / (2 * widths)))[:, None]
    ridge = np.diag([1e-6, *[_SLOPE_PRIOR] * at.shape[1]])
    return np.asarray(np.linalg.solve(weighted @ design + ridge, weighted @ values[:, None])[..., 0])


def _robust_weights(errors: Doubles) -> Doubles:
    """Cauchy's, which never reach zero: a whole state may lie far from the overall trend."""
    return np.asarray(1 / (1 + (errors / (3 * max(spread.deviation(errors), 1e-6))) ** 2))
