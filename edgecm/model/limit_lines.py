"""Limits as lines to draw, for the fleet page and the report alike."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from edgecm.common.units import Doubles
from edgecm.model.healthy_levels import HealthyLevels, followed
from edgecm.model.indicators import Indicator
from edgecm.model.message import Message
from edgecm.model.part_limits import at_speed

_SIDES = {
    "up": ("commissioned", "healthy", "upper"),
    "both": ("commissioned", "healthy", "upper", "lower"),
    "none": (),
}


def limit_lines(
    history: Sequence[Message],
    references: Sequence[Message],
    indicators: Iterable[Indicator],
    readings: Mapping[str, Doubles],
) -> dict[str, Doubles]:
    """For each judged reading: commissioning's level, the `healthy` reference, and the warning limits.

    `history` and `references` are the `limits` and the `reference` messages, in time order. `readings` has
    `time`, `score`, `rpm` and the conditions.
    """
    time, drawn = readings["time"], [each for each in indicators if _SIDES[each.direction]]
    lines = {
        f"{each.name}_{side}": np.full(len(time), np.nan) for each in drawn for side in _SIDES[each.direction]
    }
    is_judged, which = np.isfinite(readings["score"]), _latest(history, time).clip(0)
    for number in np.unique(which[is_judged]) if history else ():
        limits, places = history[number], np.flatnonzero(is_judged & (which == number))
        end = history[number + 1]["time"] if number + 1 < len(history) else np.inf
        its = [each for each in references if limits["time"] <= each["time"] < end]
        # A state is used from when it was learned, so the last list of them serves for all times.
        levels = HealthyLevels(limits, _last_states(its))
        numbers = levels.at({name: values[places] for name, values in readings.items()}).numbers
        latest = _latest(its, time[places])
        for each in drawn:
            if limit := limits.get("parts", {}).get(each.name):
                healthy, above = at_speed(
                    limit, np.nan_to_num(abs(readings["rpm"][places]), nan=limit["rpm"][-1])
                )
                for side, level_db in zip(
                    _SIDES["up"], (healthy, healthy, healthy + limits["tolerance"] * above), strict=True
                ):
                    lines[f"{each.name}_{side}"][places] = each.from_db(level_db.clip(-300, 300))
            elif each.name in levels.names:
                own = numbers[:, levels.names.index(each.name)].T
                moved = own.copy()
                for at in np.unique(latest[latest >= 0]):
                    moved[:, latest == at] = followed(list(own[:, latest == at]), each.name, its[at])
                healthy, above, below = moved
                levels_db = (
                    own[0],
                    healthy,
                    healthy + limits["tolerance"] * above,
                    healthy - limits["tolerance"] * below,
                )
                for side, level_db in zip(_SIDES[each.direction], levels_db, strict=False):
                    lines[f"{each.name}_{side}"][places] = each.from_db(level_db.clip(-300, 300))
    return lines


def _last_states(references: Sequence[Message]) -> Sequence[Message]:
    return next((each["states"] for each in references[::-1] if each.get("states") is not None), ())


def _latest(messages: Sequence[Message], time: Doubles) -> NDArray[np.intp]:
    """The place of the last message up to each time, or -1."""
    return np.searchsorted([each["time"] for each in messages], time, "right") - 1
