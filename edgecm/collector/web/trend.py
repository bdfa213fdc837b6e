"""A channel's indicators over a span of time, with their limits, in no more points than a chart can show."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, case, func, select

from edgecm.collector.storage import queries
from edgecm.collector.storage.queries import Channel
from edgecm.collector.storage.tables import hour_means, hours, readings
from edgecm.ranking.track import HOUR_S, Doubles, weighted_means
from edgecm.wire.messages import AVERAGED, Message
from edgecm.words import HEALTHS

_MOST_POINTS, _MOST_READINGS = 1000, 20_000
_SHOWN_STATES = ("commissioning", "monitoring")
_LIMITED = ("baseline_distance_deg", "fidelity_db", "adaptation_rate_deg", "rms_g", "kurtosis")
_LINES = (*product(_LIMITED, ("healthy", "upper")), ("fidelity_db", "lower"))


def trend(connection: Connection, channel: Channel, start: float, end: float) -> dict[str, Any]:
    """Lists of one length. Standstill and sensor faults are left out, and `health` is each point's worst."""
    table = np.array(_rows(connection, channel, start, end), float).reshape(-1, 3 + len(AVERAGED))
    table = table[np.argsort(table[:, 0], kind="stable")]
    time, levels, blocks = table.T[:3]
    columns = dict(zip(AVERAGED, table.T[3:], strict=True))
    # No limit holds in commissioning, or at a speed that it never saw.
    is_judged = np.isfinite(columns["score"])
    columns |= _limits(queries.bodies(connection, channel, "limits"), time, is_judged, columns["rpm"])

    starts = np.arange(len(time))
    if len(time) > _MOST_POINTS:
        # Readings are shared out by count, so that one stray date cannot squeeze all others into a point.
        starts = starts[:: -(-len(time) // _MOST_POINTS)]
    return {
        "time": _means(time, np.ones_like(time), starts),
        "health": [HEALTHS[int(level)] for level in np.maximum.reduceat(levels, starts)],
        **{name: _means(values, blocks, starts) for name, values in columns.items()},
    }


def _rows(connection: Connection, channel: Channel, start: float, end: float) -> list[tuple[Any, ...]]:
    """Readings where they are still kept and not too many, and otherwise hourly means."""
    of_hours = [
        hours.c.channel_id == channel.id,
        hours.c.time > start - HOUR_S,
        hours.c.time <= end,
        hours.c.state.in_(_SHOWN_STATES),
    ]
    hourly = select(
        hours.c.time + HOUR_S / 2,
        hours.c.worst_health,
        hours.c.blocks,
        *hour_means.values(),
    ).where(*of_hours)
    raw = select(
        readings.c.time,
        case({health: level for level, health in enumerate(HEALTHS)}, value=readings.c.health),
        readings.c.blocks,
        *(readings.c[name] for name in AVERAGED),
    ).where(
        readings.c.channel_id == channel.id,
        readings.c.time.between(start, end),
        readings.c.state.in_(_SHOWN_STATES),
    )
    kept = select(func.sum(hours.c.readings), func.count()).where(*of_hours, hours.c.ids.is_(None))
    n_readings, n_hours = connection.execute(kept).one()
    is_few = (n_readings or 0) <= _MOST_READINGS or n_hours <= 2
    wanted = [raw, hourly.where(hours.c.ids.is_not(None))] if is_few else [hourly]
    return [tuple(row) for query in wanted for row in connection.execute(query)]


def _limits(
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


def _means(values: Doubles, weights: Doubles, starts: NDArray[np.intp]) -> list[float | None]:
    if len(starts) < len(values):
        values = weighted_means(values, weights, starts)
    return [None if value != value else value for value in values.tolist()]
