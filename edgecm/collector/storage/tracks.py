"""Each channel's track, from the database: the points that `ranking.series.Series` takes from a file."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, Select, Table, bindparam, select

from edgecm.collector.storage.database import Database
from edgecm.collector.storage.queries import StoredChannel
from edgecm.collector.storage.tables import hour_means, hours, readings
from edgecm.common.units import Doubles
from edgecm.model.channel import ChannelKey
from edgecm.model.health import HEALTHS, RAISED
from edgecm.ranking.track import FEATURES, FIRST_POINTS, HOUR_S, LAST_POINTS, LEAST_HOURS, Track, in_view

_REREADING_S = 5
_CHANNELS_PER_TRANSACTION = 20  # a long one would let SQLite's log grow


def _points(table: Table, *columns: ColumnElement[Any]) -> tuple[Select[Any], Select[Any]]:
    """The queries for the first points from `start` to `end`, and for the last ones."""
    query = select(table.c.time, *columns).where(
        table.c.channel_id == bindparam("channel"),
        table.c.state == "monitoring",
        table.c.time.between(bindparam("start"), bindparam("end")),
    )
    return query.order_by(table.c.time).limit(FIRST_POINTS), query.order_by(table.c.time.desc()).limit(
        LAST_POINTS
    )


_HOURLY = _points(
    hours, hours.c.worst_health >= HEALTHS.index(RAISED[0]), *(hour_means[name] for name in FEATURES)
)
_RAW = _points(readings, readings.c.health.in_(RAISED), *(readings.c[name] for name in FEATURES))


class _Known(NamedTuple):
    track: Track
    start: float
    is_hourly: bool
    read_at: float
    """When it was last read whole."""


class TrackReader:
    """Readings come in order, so a large fleet's tracks need only their latest hours read again.

    Each pass also reads as many whole as it can in a few seconds, which takes in any that came out of order.
    """

    def __init__(self, database: Database, rereading_s: float = _REREADING_S) -> None:
        self._database, self._rereading_s = database, rereading_s
        self._known: dict[ChannelKey, _Known] = {}

    def read(self, channels: Sequence[StoredChannel]) -> dict[ChannelKey, Track]:
        """Of those that have been monitored."""
        before, self._known = self._known, {}
        due = [channel for channel in channels if channel.summary.has_limits]
        due.sort(key=lambda channel: before[channel.key].read_at if channel.key in before else np.inf)
        reread_until = time.monotonic() + self._rereading_s
        for first in range(0, len(due), _CHANNELS_PER_TRANSACTION):
            with self._database.reading() as connection:
                for channel in due[first : first + _CHANNELS_PER_TRANSACTION]:
                    old = before.pop(channel.key, None)
                    found = old and time.monotonic() >= reread_until and _extended(connection, channel, old)
                    if found := found or _whole(connection, channel):
                        self._known[channel.key] = found
        return {key: known.track for key, known in self._known.items()}


def _whole(connection: Connection, channel: StoredChannel) -> _Known | None:
    start = channel.summary.track_start
    table = _both_ends(connection, _HOURLY, channel, start // HOUR_S * HOUR_S)
    if not (is_hourly := len(table) >= LEAST_HOURS):
        raw = _both_ends(connection, _RAW, channel, start)
        table = raw if len(raw) else table
    return _Known(_track(table), start, is_hourly, time.monotonic()) if len(table) else None


def _extended(connection: Connection, channel: StoredChannel, old: _Known) -> _Known | None:
    """`None` unless its last hour is still there to go on from."""
    if not old.is_hourly or old.start != channel.summary.track_start:
        return None
    latest = _both_ends(connection, _HOURLY, channel, float(old.track.time[-1]))
    if not 0 < len(latest) < FIRST_POINTS:
        return None
    table = np.concatenate(
        [np.column_stack([old.track.time, old.track.is_raised, old.track.values])[:-1], latest]
    )
    return old._replace(track=_track(table[in_view(len(table))]))


def _both_ends(
    connection: Connection, queries: tuple[Select[Any], Select[Any]], channel: StoredChannel, start: float
) -> Doubles:
    """A row for each point: its time, whether it was in warning or alarm, and the `FEATURES`."""
    span = {"channel": channel.id, "start": start, "end": channel.summary.reading["time"]}
    rows = list(connection.execute(queries[0], span).all())
    if len(rows) == FIRST_POINTS:
        rows += connection.execute(
            queries[1], span | {"start": np.nextafter(rows[-1][0], np.inf).item()}
        ).all()[::-1]
    return np.array(list(map(tuple, rows)), float).reshape(-1, 2 + len(FEATURES))


def _track(table: Doubles) -> Track:
    return Track(table[:, 0], table[:, 2:], table[:, 1] > 0)
