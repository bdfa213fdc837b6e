"""The turbines' distances against each other, and the ROC of the paper's two indicators."""

import numpy as np
from sklearn.metrics import auc, roc_curve

STEP_YEARS, WINDOW = 0.5 / 365.25, 30


def on_one_axis(runs):
    """Years, and each turbine's distance as last known then: `(n_turbines, n_steps)`."""
    years = np.arange(0, max(run[-1, 0] for run in runs), STEP_YEARS)
    return years, np.array(
        [np.append(0, run[:, 2])[np.searchsorted(run[:, 0], years, "right")] for run in runs]
    )


def deviations(distances):
    """Each one's signed distance from the median, which the paper's tables hold, and the MAD itself."""
    signed = distances - np.median(distances, axis=0)
    return signed, np.median(abs(signed), axis=0)


def indicators(distances):
    earlier = np.pad(distances, ((0, 0), (WINDOW, 0)))[:, :-WINDOW]
    highest_other = [np.delete(distances, row, axis=0).max(axis=0) for row in range(len(distances))]
    return {
        "slope": (distances - earlier) / (WINDOW * STEP_YEARS),
        "minimum difference": distances - highest_other,
    }


def curves(years, distances, names, faults):
    """For each indicator its false rates, true rates and area. None, unless the faults leave both kinds."""
    is_faulty = np.zeros(distances.shape, bool)
    for name, start, end in faults:
        is_faulty[names.index(name)] |= (start <= years) & (years <= end)
    found = {}
    if is_faulty.any() and not is_faulty.all():
        for name, values in indicators(distances).items():
            false, true, _ = roc_curve(is_faulty.ravel(), values.ravel())
            found[name] = false, true, auc(false, true)
    return found


def smoothed(values, n_segments=WINDOW):
    """The paper's first-order filter."""
    level, levels = values[: max(int(n_segments), 1)].mean(), []
    for value in values:
        level += (value - level) / max(n_segments, 1)
        levels.append(level)
    return np.array(levels)
