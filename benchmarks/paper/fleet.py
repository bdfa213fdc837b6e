"""The turbines against each other, and the ROC of the paper's two indicators, by edgecm's own ranking."""

from typing import NamedTuple

import numpy as np

from edgecm.model.channel import ChannelKey
from edgecm.ranking.positions import FleetSettings
from edgecm.ranking.roc import FaultPeriod, RocSamples
from edgecm.ranking.series import COLUMNS, Series
from edgecm.ranking.timeline import rankings, step_times
from tests.support.lulea import YEAR_S

STEPS = 1000
INDICATORS = {"slope_deg_per_day": "slope", "min_difference_deg": "minimum difference"}
FIGURES = ("baseline_distance_deg", "deviation_deg", "fleet_mad_deg")


class Ranked(NamedTuple):
    years: np.ndarray
    figures: dict
    """Each of `FIGURES`, as `(n_turbines, n_steps)`."""
    curves: dict


def ranked(runs, faults):
    """`runs` are by turbine. There are no curves unless the faults leave both kinds of step."""
    keys = {name: ChannelKey(name, "ch1") for name in runs}
    fleet = {keys[name]: Series(run[:, : len(COLUMNS)]) for name, run in runs.items()}
    samples = RocSamples(
        [FaultPeriod(frozenset([keys[name]]), start * YEAR_S, end * YEAR_S) for name, start, end in faults]
    )
    times = step_times(fleet, STEPS)
    table = np.full((len(FIGURES), len(runs), len(times)), np.nan)
    for step, (time, rows) in enumerate(rankings(fleet, times, FleetSettings())):
        samples.add(time, rows)
        for row in rows:
            table[:, list(runs).index(row["asset"]), step] = np.array([row[name] for name in FIGURES], float)
    curves = {INDICATORS[each.indicator]: each for each in samples.curves() if each.indicator in INDICATORS}
    return Ranked(np.array(times) / YEAR_S, dict(zip(FIGURES, table, strict=True)), curves)
