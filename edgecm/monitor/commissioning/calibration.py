"""Limits from the indicators of healthy blocks."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from edgecm.dsp.statistics import median
from edgecm.model.indicators import ADAPTATION, DISTANCE, STANDARD, Indicator
from edgecm.model.limits import AtSpeed, Limit, Limits
from edgecm.monitor.commissioning import speed
from edgecm.monitor.commissioning.samples import Rows
from edgecm.monitor.commissioning.speed import Values
from edgecm.monitor.deviations import Comparator, exceeded, length_allowance_db

_DEVIATIONS = 5
# Fewer blocks than this give a spread that may be far too small, so it is widened.
ENOUGH_BLOCKS = 40
# A level that the healthy machine kept up is given this much room again, and this many deviations.
_BEYOND_SUSTAINED, _DEVIATIONS_BEYOND = 1.5, 2
_LEAST_RUN = 5  # blocks
_ONE_EPISODE = 0.03  # as a share of commissioning


def calibrate(
    rows: Rows, indicators: Sequence[Indicator], settings_signature: dict[str, str | float]
) -> Limits:
    """Set limits on `rows`, which are in time order."""
    n_samples = int(median(rows["samples"]))
    is_coded = np.isfinite(rows["fidelity_db"])
    coded = rows[is_coded] if is_coded.any() else rows
    limits = Limits.model_validate(
        {
            "any_speed": _fit_all(rows, indicators, n_samples, None)[0],
            "quietest_g": np.quantile(rows["rms_g"], 0.05, method="higher"),
            "block_samples": n_samples,
            "footing": settings_signature,
            "signatures": signatures_of(indicators),
        }
    )
    if 2 * np.isfinite(coded["rpm"]).sum() > len(coded):
        seen = speed.seen_ranges(coded["rpm"][np.isfinite(coded["rpm"])])
        rows = rows[speed.within(rows["rpm"], seen)]
        knots = speed.knots(rows["rpm"])
        tables = _fit_all(rows, indicators, n_samples, knots)
        by_speed = [
            AtSpeed.model_validate({"rpm": knot, "limits": table})
            for knot, table in zip(knots, tables, strict=True)
        ]
        any_speed = {name: limit for name, limit in limits.any_speed.items() if name in tables[0]}
        limits = limits.model_copy(update={"any_speed": any_speed, "by_speed": by_speed, "speeds_seen": seen})
    return limits.model_copy(update={"stray_shares": _outlier_shares(rows, indicators, limits)})


def signatures_of(indicators: Sequence[Indicator]) -> dict[str, str]:
    return {each.name: each.signature for each in indicators if each.name not in STANDARD}


def _fit_all(
    rows: Rows, indicators: Sequence[Indicator], n_samples: int, knots: Values | None
) -> list[dict[str, Limit]]:
    """Every indicator's limit at each knot, or one for any speed."""
    tables: list[dict[str, Limit]] = [{} for _ in range(1 if knots is None else len(knots))]
    fits: dict[Indicator, _Fit] = {}
    for indicator in sorted(indicators, key=lambda each: each == DISTANCE):
        if len(chosen := rows[np.isfinite(rows[indicator.name])]):
            fit = fits[indicator] = _Fit(indicator, chosen, n_samples, knots)
            if indicator == DISTANCE:
                fit.allow_for_memory(fits[ADAPTATION])
            elif _is_level(indicator) and len(tables) == 1:
                fit.discount_run_in()
            for table, limit in zip(tables, fit.limits(), strict=True):
                table[indicator.name] = limit
    return tables


class _Fit:
    """One indicator's centre and spread at each knot, in decibels."""

    def __init__(self, indicator: Indicator, rows: Rows, n_samples: int, knots: Values | None) -> None:
        self._indicator, self._rows, self._n_samples = indicator, rows, n_samples
        self._rpm = np.zeros(len(rows)) if knots is None else rows["rpm"]
        self._knots = np.zeros(1) if knots is None else knots
        self._near = [speed.neighbours(self._rpm, knot) for knot in self._knots]
        self._levels = self._in_db(indicator.name)
        self._centre = np.array([speed.trend(self._rpm, self._levels, knot) for knot in self._knots])
        residual = self._levels - self._at_rows(self._centre)
        spread = np.array([_deviation(residual[near]) for near in self._near])
        if len(self._knots) > 1:
            # A line through a few neighbours fits them better than it will fit new blocks.
            spread = np.maximum(spread, _deviation(residual)) * [1 + 6 / near.sum() for near in self._near]
        self._spread = spread * _widening(len(rows))
        self._least_db = 0.0
        self._noise = _deviation(np.diff(residual, prepend=0)) / math.sqrt(2) * _widening(len(rows))

    def allow_for_memory(self, adaptation: "_Fit") -> None:
        """Correct the distance's fit for its being an average over many blocks."""
        # Neighbouring distances are alike, and so understate the spread. The adaptation rate is the length
        # of a move among the same atoms, with the same relative noise, and has no memory.
        self._spread = np.maximum(self._spread, adaptation._noise)
        self._levels = self._in_db("upheld_deg")
        # A long spell at one speed or load moves the atoms further than commissioning's changing ones did.
        resting = np.array([adaptation._furthest_rest_db(near) for near in adaptation._near])
        # With no sign that anything changed, a small excess is only the estimate's error.
        error_db = DISTANCE.least_warning_db if len(self._knots) == 1 else 0
        self._centre = np.where(resting > self._centre + error_db, resting, self._centre)

    def _furthest_rest_db(self, near: NDArray[np.bool_]) -> float:
        """The distance that the most demanding of these blocks would lead to."""
        rows = self._rows[near]
        low, middle, high = np.quantile(
            rows["resting_deg2"] / np.maximum(rows["samples"] / self._n_samples, 1) ** 2, [0.05, 0.5, 0.95]
        )
        # The estimates' own noise reaches as far below the middle as above it. Only the rest is real.
        return DISTANCE.to_db(math.sqrt(max(middle, high - (middle - low), 0)))

    def discount_run_in(self) -> None:
        """Judge a level by the later half where that is stricter, since a new or cold machine is louder."""
        later = self._levels[len(self._levels) // 2 :]
        centre = median(later)
        spread = _deviation(later - centre) * _widening(len(later))
        # The louder start may have been a heavier load, which must stay within the limit.
        start_db = _sustained(self._levels - centre, self._rows) + _DEVIATIONS_BEYOND * spread
        margin = max(float(_usual_rms_margin(spread)), start_db)
        if centre + margin < self._centre[0] + _usual_rms_margin(self._spread)[0]:
            self._centre, self._spread, self._least_db = np.array([centre]), np.array([spread]), margin

    def limits(self) -> list[Limit]:
        above = self._margins(+1)
        below = self._margins(-1) if self._indicator.direction == "both" else [None] * len(above)
        return [
            Limit(healthy_db=centre, above_db=up, below_db=down)
            for centre, up, down in zip(self._centre, above, below, strict=True)
        ]

    def _margins(self, sign: int) -> list[float]:
        spread = np.maximum(self._spread, 1e-6)
        scores = sign * (self._levels - self._at_rows(self._centre)) / self._at_rows(spread)
        margins, first = _DEVIATIONS * spread, 0
        if _is_level(self._indicator):
            margins, first = _usual_rms_margin(spread), len(scores) // 2
        shown = np.full(len(self._knots), _sustained(scores[first:], self._rows[first:]))
        if len(self._knots) > 1:
            shown = np.maximum(shown, [speed.high_end(self._rpm, scores, knot) for knot in self._knots])
        allowed = (_BEYOND_SUSTAINED * shown + _DEVIATIONS_BEYOND) * spread
        margins = np.where(shown > _DEVIATIONS_BEYOND, np.maximum(margins, allowed), margins)
        return [max(float(margin), self._least_db, self._indicator.least_warning_db) for margin in margins]

    def _in_db(self, column: str) -> Values:
        levels = np.array([self._indicator.to_db(value) for value in self._rows[column]])
        if self._indicator.grows_with_block:
            levels -= [length_allowance_db(n, self._n_samples) for n in self._rows["samples"]]
        return levels

    def _at_rows(self, at_knots: Values) -> Values:
        return np.asarray(np.interp(self._rpm, self._knots, at_knots))


def _is_level(indicator: Indicator) -> bool:
    """Whether it is an amplitude like the RMS, and so takes the same rules."""
    return indicator.family == "level" and indicator.direction == "up" and indicator.unit != "dB"


def _deviation(residual: Values) -> float:
    """The standard deviation that the median absolute residual stands for."""
    return 1.4826 * median(np.abs(residual))


def _widening(n_blocks: int) -> float:
    return math.sqrt(max(ENOUGH_BLOCKS / n_blocks, 1))


def _usual_rms_margin(spread_db: Values | float) -> Values:
    """Five deviations of the RMS itself, which is the usual rule, and not of its logarithm."""
    return np.asarray(20 * np.log10(1 + _DEVIATIONS * spread_db * math.log(10) / 20))


def _sustained(scores: Values, rows: Rows) -> float:
    """The highest score that was kept up for long enough to warn, apart from one short episode."""
    numbers = rows["number"]
    ends = np.maximum(
        np.searchsorted(rows["clock"], rows["clock"] + 1), np.searchsorted(numbers, numbers + _LEAST_RUN - 1)
    )
    runs = [(start, end) for start, end in enumerate(ends) if end < len(scores)]
    if not runs:
        return 0
    kept_up = np.array([scores[start : end + 1].min() for start, end in runs])
    elsewhere = np.abs(numbers[: len(runs)] - numbers[kept_up.argmax()]) > _ONE_EPISODE * numbers[-1]
    return float(kept_up[elsewhere].max(initial=0))


def _outlier_shares(rows: Rows, indicators: Sequence[Indicator], limits: Limits) -> dict[str, float]:
    """How often the later blocks lie over each limit, erring high by the count's own deviation."""
    later, counts = rows[len(rows) // 2 :], Counter[str]()
    comparator = Comparator(limits, indicators)
    for row in later:
        values = {each.name: row["upheld_deg" if each == DISTANCE else each.name] for each in indicators}
        known = {name: float(value) for name, value in values.items() if math.isfinite(value)}
        rpm = float(row["rpm"]) if math.isfinite(row["rpm"]) else None
        counts.update(exceeded(comparator.compare(known, rpm, int(row["samples"]))))
    return {name: min((count + math.sqrt(count - 1)) / len(later), 1) for name, count in counts.items()}
