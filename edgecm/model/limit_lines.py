"""Limits as lines to draw, for the fleet page and the report alike."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from edgecm.common.units import Doubles
from edgecm.model.message import Message

_LIMITED = ("baseline_distance_deg", "fidelity_db", "adaptation_rate_deg", "rms_g", "kurtosis")
_LINES = (*product(_LIMITED, ("healthy", "upper")), ("fidelity_db", "lower"))


def limit_lines(
    history: Sequence[Message], time: Doubles, is_judged: NDArray[np.bool_], rpm: Doubles
) -> dict[str, Doubles]:
    """The healthy levels and the warning limits that held at each time and speed."""
    lines = {f"{name}_{side}": np.full(len(time), np.nan) for name, side in _LINES}
    which = np.maximum(np.searchsorted([limits["time"] for limits in history], time, "right") - 1, 0)
    for number in np.unique(which[is_judged]) if history else ():
        limits, where = history[number], is_judged & (which == number)
        for name, side in _LINES:
            if name in limits["any_speed"]:
                level_db = _level_db(limits, name, side, abs(rpm[where]))
                lines[f"{name}_{side}"][where] = level_db if name == "fidelity_db" else 10 ** (level_db / 20)
    return lines


def _level_db(limits: Message, name: str, side: str, rpm: Doubles) -> Doubles:
    def level_db(limit: Message) -> float:
        margin_db = {"healthy": 0, "upper": limit["above_db"], "lower": -(limit.get("below_db") or np.nan)}
        return float(np.clip(limit["healthy_db"] + limits["tolerance"] * margin_db[side], -300, 300))

    levels = np.full(len(rpm), level_db(limits["any_speed"][name]))
    if known := [
        (at["rpm"], level_db(at["limits"][name])) for at in limits["by_speed"] if name in at["limits"]
    ]:
        levels[np.isfinite(rpm)] = np.interp(rpm[np.isfinite(rpm)], *np.transpose(known))
    return levels
