"""Limits at any speed, by interpolation."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from edgecm.common.units import Doubles
from edgecm.model.limits import AtSpeed, Limit, Limits


class LimitTable:
    """`stored` has the keys of `Limits`, as a `limits` message does."""

    def __init__(self, stored: Mapping[str, Any]) -> None:
        self.names = list(stored["any_speed"])
        by_speed = sorted(stored["by_speed"], key=lambda known: known["rpm"])
        self._knots_rpm = np.array([known["rpm"] for known in by_speed], float)
        tables = [stored["any_speed"], *(stored["any_speed"] | known["limits"] for known in by_speed)]
        numbers = [_numbers(table[name]) for table in tables for name in self.names]
        self._table = np.array(numbers, float).reshape(len(tables), len(self.names), 3)
        self._steps = np.diff(self._table, axis=0, append=self._table[-1:])
        self._rows = np.arange(1.0, len(tables))

    def at(self, rpm: float | Doubles) -> Doubles:
        """`(..., n_names, 3)`: the healthy level and the margins above and below it, in decibels.

        NaN stands for an unknown speed, and for no margin below.
        """
        place = np.zeros(np.shape(rpm))
        if len(self._rows):
            place = np.fmax(np.interp(np.abs(rpm), self._knots_rpm, self._rows) + 0 * rpm, 0)
        row = place.astype(int)
        return np.asarray(self._table[row] + (place - row)[..., None, None] * self._steps[row])

    def limits_at(self, rpm: float) -> dict[str, Limit]:
        return {
            name: Limit(healthy_db=healthy, above_db=above, below_db=below if below > 0 else None)
            for name, (healthy, above, below) in zip(self.names, self.at(rpm).tolist(), strict=True)
        }


def _numbers(limit: Mapping[str, Any]) -> tuple[float, float, float]:
    return limit["healthy_db"], limit["above_db"], limit.get("below_db") or np.nan


def merged(limits: Limits, other: Limits, names: Iterable[str]) -> Limits:
    """`limits`, but with those of `other` for these indicators."""
    names, own, others = set(names), LimitTable(limits.model_dump()), LimitTable(other.model_dump())

    def chosen(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> dict[str, Any]:
        kept = {name: each for name, each in ours.items() if name not in names}
        return kept | {name: each for name, each in theirs.items() if name in names}

    # A line between knots stays the same line when more knots are put on it.
    knots_rpm = sorted({known.rpm for known in (*limits.by_speed, *other.by_speed)})
    seen = {name: other.speeds_seen_by.get(name, other.speeds_seen) for name in other.any_speed}
    return limits.model_copy(
        update={
            "any_speed": chosen(limits.any_speed, other.any_speed),
            "by_speed": [
                AtSpeed(rpm=rpm, limits=chosen(own.limits_at(rpm), others.limits_at(rpm)))
                for rpm in knots_rpm
            ],
            "speeds_seen_by": chosen(limits.speeds_seen_by, seen),
            "stray_shares": chosen(limits.stray_shares, other.stray_shares),
            "signatures": chosen(limits.signatures, other.signatures),
        }
    )
