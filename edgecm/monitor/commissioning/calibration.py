"""Limits from the indicators of healthy blocks."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from edgecm.dsp.statistics import median
from edgecm.model.indicators import ADAPTATION, DISTANCE, STANDARD, Indicator
from edgecm.model.limits import AtSpeed, Limit, Limits
from edgecm.monitor.commissioning import speed
from edgecm.monitor.commissioning.samples import Rows
from edgecm.monitor.commissioning.speed import Values
from edgecm.monitor.commissioning.spread import (
    DEVIATIONS,
    DEVIATIONS_BEYOND,
    deviation,
    furthest_rest_db,
    resting_squares,
    sustained,
    taking_in,
    widening,
)
from edgecm.monitor.commissioning.states import with_states
from edgecm.monitor.deviations import Comparator, exceeded, length_allowance_db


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
    limits, everywhere = with_states(limits, rows, indicators), rows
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
    return limits.model_copy(
        update={"stray_shares": _outlier_shares(everywhere if limits.states else rows, indicators, limits)}
    )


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
        spread = np.array([deviation(residual[near]) for near in self._near])
        if len(self._knots) > 1:
            # A line through a few neighbours fits them better than it will fit new blocks.
            spread = np.maximum(spread, deviation(residual)) * [1 + 6 / near.sum() for near in self._near]
        self._spread = spread * widening(len(rows))
        self._least_db = 0.0
        self._noise = deviation(np.diff(residual, prepend=0)) / math.sqrt(2) * widening(len(rows))

    def allow_for_memory(self, adaptation: "_Fit") -> None:
        """Correct the distance's fit for its being an average over many blocks."""
        # Neighbouring distances are alike, and so understate the spread. The adaptation rate is the length
        # of a move among the same atoms, with the same relative noise, and has no memory.
        self._spread = np.maximum(self._spread, adaptation._noise)
        self._levels = self._in_db("upheld_deg")
        # A long spell at one speed or load moves the atoms further than commissioning's changing ones did.
        squares = resting_squares(adaptation._rows, self._n_samples)
        resting = np.array([furthest_rest_db(squares[near]) for near in adaptation._near])
        # With no sign that anything changed, a small excess is only the estimate's error.
        error_db = DISTANCE.least_warning_db if len(self._knots) == 1 else 0
        self._centre = np.where(resting > self._centre + error_db, resting, self._centre)

    def discount_run_in(self) -> None:
        """Judge a level by the later half where that is stricter, since a new or cold machine is louder."""
        later = self._levels[len(self._levels) // 2 :]
        centre = median(later)
        spread = deviation(later - centre) * widening(len(later))
        # The louder start may have been a heavier load, which must stay within the limit.
        start_db = sustained(self._levels - centre, self._rows) + DEVIATIONS_BEYOND * spread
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
        margins, first = DEVIATIONS * spread, 0
        if _is_level(self._indicator):
            margins, first = _usual_rms_margin(spread), len(scores) // 2
        shown = np.full(len(self._knots), sustained(scores[first:], self._rows[first:]))
        if len(self._knots) > 1:
            shown = np.maximum(shown, [speed.high_end(self._rpm, scores, knot) for knot in self._knots])
        margins = taking_in(margins, shown, spread)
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


def _usual_rms_margin(spread_db: Values | float) -> Values:
    """Five deviations of the RMS itself, which is the usual rule, and not of its logarithm."""
    return np.asarray(20 * np.log10(1 + DEVIATIONS * spread_db * math.log(10) / 20))


def _outlier_shares(rows: Rows, indicators: Sequence[Indicator], limits: Limits) -> dict[str, float]:
    """How often the later blocks lie over each limit, erring high by the count's own deviation."""
    later, counts = rows[len(rows) // 2 :], Counter[str]()
    comparator = Comparator(limits, indicators)
    for row in later:
        values = {each.name: row["upheld_deg" if each == DISTANCE else each.name] for each in indicators}
        known = {name: float(value) for name, value in values.items() if math.isfinite(value)}
        point = {"rpm": None} | {
            axis: float(row[axis]) for axis in ("rpm", *limits.axes) if math.isfinite(row[axis])
        }
        counts.update(exceeded(comparator.compare(known, point, int(row["samples"]))))
    return {name: min((count + math.sqrt(count - 1)) / len(later), 1) for name, count in counts.items()}
