"""A reading's reason, in words."""

from collections.abc import Sequence

import numpy as np

from edgecm.common.units import speeds_text
from edgecm.model.indicators import CONDITION_PREFIX
from edgecm.model.limits import Limits
from edgecm.model.reading import Reading
from edgecm.monitor.baseline import Baseline
from edgecm.monitor.deviations import Comparator, Deviation, Point
from edgecm.monitor.impacts import Impacts
from edgecm.monitor.indicators.dictionary import change_by_band, most_changed_hz
from edgecm.monitor.parts.tracker import DamagedPart
from edgecm.sparse.dictionary import Dictionary

_MOST_NAMED = 3
_WORTH_NAMING = 0.5  # of an indicator's own limit


def changes(deviations: Sequence[Deviation], reading: Reading) -> str:
    """The indicators that have moved most, and by how much."""
    first, *others = sorted(deviations, key=lambda deviation: -deviation.score)[:_MOST_NAMED]
    named = [first, *(deviation for deviation in others if deviation.score >= _WORTH_NAMING)]
    return ", ".join(
        each.indicator.change(reading.indicators[each.indicator.name] or 0, each.healthy) for each in named
    )


def changed_band(dictionary: Dictionary, baseline: Baseline, limits: Limits) -> str:
    """A clause to add to the changes, or nothing for a frozen dictionary."""
    if dictionary is baseline.dictionary:
        return ""
    change = change_by_band(dictionary, baseline.dictionary)
    low_hz, high_hz = most_changed_hz(change, limits.usual_change, baseline.rate_hz)
    return f"; the atoms changed most at {low_hz:.0f} to {high_hz:.0f} Hz"


def evidence(
    damaged: DamagedPart | None, impacts: Impacts | None, deviations: Sequence[Deviation], reading: Reading
) -> str:
    """Impacts and the part come first, since they are the sign of damage."""
    if not (impacts or damaged):
        return changes(deviations, reading)
    order = f" ({impacts.order:.2f} times the speed)" if impacts and impacts.order else ""
    moved = [each for each in deviations if each.score >= _WORTH_NAMING]
    clauses = (
        impacts and f"new impacts repeat at {impacts.frequency_hz:.1f} Hz{order}",
        damaged and damaged.words,
        changes(moved, reading) if moved else "",
    )
    return "; ".join(filter(None, clauses))


def without_impacts(earlier_hz: float | None, *, can_tell: bool) -> str:
    if earlier_hz:
        return f"; new impacts were seen earlier, at {earlier_hz:.1f} Hz"
    sign = "no new impacts show" if can_tell else "impacts cannot be looked for yet"
    return f"; {sign}, so the cause may be harmless"


def missing(axes: Sequence[str]) -> str:
    if not axes:
        return ""
    names = " and ".join(
        "the speed" if axis == "rpm" else axis.removeprefix(CONDITION_PREFIX) for axis in axes
    )
    return f"; {names} {'are' if axes[1:] else 'is'} missing or stale, so the limits are wider"


def new_state(point: Point, comparator: Comparator) -> str:
    """Names the axis along which the point is furthest from all that is known."""
    levels = comparator.levels
    axis = levels.axes[int(np.nanargmax(np.divide(*levels.gaps(levels.coordinates(point)[0]))))]
    value = point[axis] or 0
    if axis != "rpm":
        what = f"the condition {axis.removeprefix(CONDITION_PREFIX)} at {value:.4g} is a new operating state"
    elif levels.has_conditions:
        what = f"the speed of {abs(value):.0f} rpm is a new operating state in these conditions"
    else:
        seen = speeds_text(comparator.limits.speeds_seen)
        what = f"the speed of {abs(value):.0f} rpm was never seen in commissioning ({seen})"
    return f"{what}, so only a gross fault would show"
