"""A channel's indicators over a span of time, with their limits, in no more points than a chart can show."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json
from sqlalchemy import Connection, Select, case, func, select

from edgecm.collector.storage import queries
from edgecm.collector.storage.further import means_in
from edgecm.collector.storage.queries import StoredChannel
from edgecm.collector.storage.tables import hour_means, hours, messages, readings
from edgecm.common.units import Doubles
from edgecm.model.health import HEALTHS
from edgecm.model.indicators import Indicator, described
from edgecm.model.limit_lines import limit_lines
from edgecm.model.reading import further_values
from edgecm.ranking.track import HOUR_S, weighted_means
from edgecm.wire.messages import AVERAGED

_MOST_POINTS, _MOST_READINGS, _MOST_REFERENCES = 1000, 20_000, 4000
_SHOWN_STATES = ("commissioning", "monitoring")


def trended(connection: Connection, channel: StoredChannel) -> dict[str, Indicator]:
    """The description of each number that the channel's readings have had."""
    told = (queries.latest_message(connection, channel, "limits") or {}).get("indicators")
    return {name: described(name, told) for name in (*AVERAGED, *_further(channel))}


def _further(channel: StoredChannel) -> list[str]:
    return [name for name in channel.summary.further if name not in ("time", "health")]


def trend(connection: Connection, channel: StoredChannel, start: float, end: float) -> dict[str, Any]:
    """Lists of one length. Standstill and sensor faults are left out, and `health` is each point's worst."""
    indicators = trended(connection, channel)
    table = np.array(_rows(connection, channel, start, end), float).reshape(-1, 3 + len(indicators))
    table = table[np.argsort(table[:, 0], kind="stable")]
    time, levels, blocks = table.T[:3]
    columns = dict(zip(indicators, table.T[3:], strict=True))
    history = queries.bodies(connection, channel, "limits")
    # A state that was in use at the end may have been told hours later.
    is_relevant = messages.c.time <= end + 24 * HOUR_S
    references = queries.bodies(connection, channel, "reference", is_relevant, limit=_MOST_REFERENCES)
    columns |= limit_lines(history, references, indicators.values(), columns | {"time": time})

    starts = np.arange(len(time))
    if len(time) > _MOST_POINTS:
        # Readings are shared out by count, so that one stray date cannot squeeze all others into a point.
        starts = starts[:: -(-len(time) // _MOST_POINTS)]
    return {
        "time": _means(time, np.ones_like(time), starts),
        "health": [HEALTHS[int(level)] for level in np.maximum.reduceat(levels, starts)],
        **{name: _means(values, blocks, starts) for name, values in columns.items()},
    }


def _rows(connection: Connection, channel: StoredChannel, start: float, end: float) -> list[tuple[Any, ...]]:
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
        hours.c.further,
    ).where(*of_hours)
    raw = select(
        readings.c.time,
        case({health: level for level, health in enumerate(HEALTHS)}, value=readings.c.health),
        readings.c.blocks,
        *(readings.c[name] for name in AVERAGED),
        readings.c.rest,
    ).where(
        readings.c.channel_id == channel.id,
        readings.c.time.between(start, end),
        readings.c.state.in_(_SHOWN_STATES),
    )
    kept = select(func.sum(hours.c.readings), func.count()).where(*of_hours, hours.c.ids.is_(None))
    n_readings, n_hours = connection.execute(kept).one()
    is_few = (n_readings or 0) <= _MOST_READINGS or n_hours <= 2
    names = _further(channel)

    def rows(query: Select[Any], read: Callable[[str], Mapping[str, float]]) -> list[tuple[Any, ...]]:
        found = connection.execute(query)
        return [(*row[:-1], *(map(read(row[-1]).get, names) if names else ())) for row in found]

    if not is_few:
        return rows(hourly, means_in)
    folded = rows(hourly.where(hours.c.ids.is_not(None)), means_in)
    return rows(raw, lambda rest: further_values(from_json(rest))) + folded


def _means(values: Doubles, weights: Doubles, starts: NDArray[np.intp]) -> list[float | None]:
    if len(starts) < len(values):
        values = weighted_means(values, weights, starts)
    return [None if value != value else value for value in values.tolist()]
