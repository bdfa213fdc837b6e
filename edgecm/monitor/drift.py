"""The reference follows slow, harmless drift within a corridor, and takes in what an analyst accepts."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from edgecm.dsp.statistics import median
from edgecm.model.indicators import DISTANCE, Indicator
from edgecm.model.limits import Reference
from edgecm.monitor.deviations import Deviation
from edgecm.monitor.settings import MonitorSettings

_DAY_S = 86400
_LONGEST_PAUSE_S = 7 * _DAY_S  # a longer one may be a jump of the clock
# The distance is least in the weather that the baseline was learned in, so commissioning cannot show how far
# other weather takes it. Its reference may rise this many times as fast and as far as the others'.
_DISTANCE_RISES, _DISTANCE_CORRIDOR = 8, 1.5
# Weather is too quick to follow, and a steady commissioning has not seen it. So in the following weeks, the
# narrowest margin grows to this share of the change that makes an alarm.
_WEATHER = 0.25


def drifted(
    reference: Reference, deviations: Sequence[Deviation], elapsed_s: float, settings: MonitorSettings
) -> Reference:
    """Each level steps towards the block. Tiny steps find the median, so outliers do not count."""
    most_db = settings.drift_rate * min(max(elapsed_s, 0), _LONGEST_PAUSE_S) / _DAY_S
    drift_db, least_db = dict(reference.drift_db), dict(reference.least_margin_db)
    for each in deviations:
        name, widest_db = each.indicator.name, _WEATHER * each.indicator.least_alarm_db
        if (margin_db := least_db.get(name, each.indicator.least_warning_db)) < widest_db:
            least_db[name] = min(margin_db + most_db, widest_db)
        most_up_db = most_db * (_DISTANCE_RISES if each.indicator == DISTANCE else 1)
        drift_db[name] = drift_db.get(name, 0) + max(min(each.change_db, most_up_db), -most_db)
    moved = reference.model_copy(update={"drift_db": drift_db, "least_margin_db": least_db})
    return within_corridor(moved, (each.indicator for each in deviations), settings.drift_corridor)


def within_corridor(reference: Reference, indicators: Iterable[Indicator], corridor_db: float) -> Reference:
    """With no corridor, the reference stays at commissioning's level or at the accepted one."""
    drift_db, least_db = dict(reference.drift_db), reference.least_margin_db
    if not corridor_db:
        least_db = {name: db for name, db in least_db.items() if name in reference.accepted_db}
    for indicator in indicators:
        accepted_db = reference.accepted_db.get(indicator.name, 0)
        lowest_db = (
            max(accepted_db - corridor_db, 0) if indicator.direction == "up" else accepted_db - corridor_db
        )
        highest_db = accepted_db + corridor_db * (_DISTANCE_CORRIDOR if indicator == DISTANCE else 1)
        drift_db[indicator.name] = min(max(drift_db.get(indicator.name, 0), lowest_db), highest_db)
    return reference.model_copy(update={"drift_db": drift_db, "least_margin_db": least_db})


def accepting(reference: Reference, offsets_db: Mapping[Indicator, Sequence[float]]) -> Reference:
    """The reference for blocks that lie so far from commissioning's level."""
    levels, margins = {}, {}
    for indicator, offsets in offsets_db.items():
        level = median(np.array(offsets))
        levels[indicator.name] = level if indicator.direction == "both" else max(level, 0)
        # A change may be larger in some operating states than in others.
        margin = 2 * float(np.quantile(abs(np.array(offsets) - level), 0.75))
        margins[indicator.name] = max(margin, reference.least_margin_db.get(indicator.name, 0))
    return Reference(
        drift_db=reference.drift_db | levels,
        accepted_db=reference.accepted_db | levels,
        least_margin_db=reference.least_margin_db | margins,
    )
