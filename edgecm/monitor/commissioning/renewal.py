"""Some limits are set again while the rest go on judging: for new settings, indicators or conditions."""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

from edgecm.model.healthy_levels import JUDGED_WITHIN, HealthyLevels
from edgecm.model.indicators import KURTOSIS, RMS, STANDARD, Indicator
from edgecm.model.limit_table import merged
from edgecm.model.limits import Limit, Limits, OperatingState


class Renewed(NamedTuple):
    limits: Limits
    recalibrated: set[str]
    """The indicators whose limits are new."""


def uncalibrated(limits: Limits, indicators: Iterable[Indicator]) -> list[str]:
    """The further indicators that `limits` were not set for, as they are defined now."""
    return [
        each.name
        for each in indicators
        if each.name not in STANDARD
        and each.direction != "none"
        and limits.signatures.get(each.name) != each.signature
    ]


def renewed(old: Limits, new: Limits, outdated: Collection[str]) -> Renewed:
    """What still holds of the old limits is kept, since they are from when the machine was healthiest."""
    if old.footing == new.footing:
        limits, recalibrated = merged(old, new, outdated), set(outdated)
    else:
        kept = {RMS.name, KURTOSIS.name, *old.signatures} - set(outdated)
        limits, recalibrated = merged(new, old, kept), {*old.any_speed, *new.any_speed} - kept
    if set(new.axes) - set(old.axes):
        axes, states, recalibrated = new.axes, new.states, set(limits.any_speed)
    else:
        levels = HealthyLevels(new.model_dump())
        axes, states = old.axes, [_with_limits(state, old.axes, levels, recalibrated) for state in old.states]
    seen = list(dict.fromkeys([*old.conditions_seen, *new.conditions_seen]))
    return Renewed(
        limits.model_copy(update={"axes": axes, "states": states, "conditions_seen": seen}), recalibrated
    )


def _with_limits(
    state: OperatingState, axes: list[str], levels: HealthyLevels, names: set[str]
) -> OperatingState:
    """These indicators take their limits from `levels`, or have none if those do not reach the state."""
    state, point = state.without(names), dict(zip(axes, state.centre, strict=True))
    point["rpm"] = math.exp(point.get("rpm", math.nan))
    (numbers,), (outside,) = levels.at(point)
    nearest = levels.nearest(levels.coordinates(point)[0]) if levels.has_conditions else {}
    limits, slopes = dict(state.limits), dict(state.slopes)
    for name, (healthy, above, below) in zip(levels.names, numbers.tolist(), strict=True):
        if name in names and outside <= JUDGED_WITHIN and math.isfinite(healthy):
            limits[name] = Limit(healthy_db=healthy, above_db=above, below_db=below if below > 0 else None)
            along = dict(zip(levels.axes, nearest[name][1].tolist(), strict=True)) if name in nearest else {}
            slopes[name] = [along.get(axis, 0.0) for axis in axes]
    return state.model_copy(update={"limits": limits, "slopes": slopes})
