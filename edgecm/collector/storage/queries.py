"""What the page and the ranking read."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, Select, Table, func, select

from edgecm.collector.storage.summary import ChannelSummary
from edgecm.collector.storage.tables import channels, hour_means, hours, messages, readings
from edgecm.collector.storage.waveforms import ListedWaveform, listed
from edgecm.model.channel import ChannelKey
from edgecm.model.health import HEALTHS, RAISED
from edgecm.model.message import Message
from edgecm.ranking.track import FEATURES, FIRST_POINTS, HOUR_S, LAST_POINTS, LEAST_HOURS, Track

_LATEST_FIRST = messages.c.received.desc(), messages.c.time.desc()


class StoredChannel(NamedTuple):
    id: int
    key: ChannelKey
    received: float
    summary: ChannelSummary


def all_channels(connection: Connection, *names: str) -> list[StoredChannel]:
    """`names` are an asset's, or that and a channel's. They are matched here, so they may be any text."""
    return [
        StoredChannel(
            row.id, ChannelKey(row.asset, row.channel), row.received, ChannelSummary.loads(row.standing)
        )
        for row in connection.execute(select(channels))
        if (row.asset, row.channel)[: len(names)] == names
    ]


def latest_message(connection: Connection, channel: StoredChannel, kind: str) -> Message | None:
    stamp = channel.summary.latest.get(kind)
    found = stamp and bodies(
        connection, channel, kind, messages.c.time == stamp["time"], messages.c.id == stamp["id"]
    )
    return found[0] if found else None


def bodies(
    connection: Connection, channel: StoredChannel, kind: str, *where: ColumnElement[bool], limit: int = 1000
) -> list[Message]:
    """The latest messages of a kind, oldest first."""
    query = select(messages.c.body).where(
        messages.c.channel_id == channel.id, messages.c.kind == kind, *where
    )
    found = connection.execute(query.order_by(messages.c.time.desc()).limit(limit)).scalars()
    return sorted(map(json.loads, found), key=lambda message: (message["time"], message.get("order") or []))


def health_changes(connection: Connection, channel: StoredChannel, limit: int) -> list[Message]:
    """Oldest first: a replay's by their time, and then a daemon's as they came, whatever its clock did."""
    query = select(messages.c.received, messages.c.body).where(
        messages.c.channel_id == channel.id, messages.c.kind == "health"
    )
    rows = connection.execute(query.order_by(*_LATEST_FIRST).limit(limit))
    found = [(received, json.loads(body)) for received, body in rows]
    found.sort(
        key=lambda each: (1, each[0], each[1]["order"]) if each[1].get("order") else (0, each[1]["time"], [])
    )
    return [message for _, message in found]


def baselines(connection: Connection, channel: StoredChannel) -> list[Message]:
    """Each distinct baseline's `id` and the `time` of its first use, newest first."""
    first = func.min(messages.c.time).label("time")
    query = select(messages.c.digest.label("id"), first).group_by(messages.c.digest).order_by(first.desc())
    rows = connection.execute(query.where(messages.c.channel_id == channel.id, messages.c.kind == "baseline"))
    return [dict(row) for row in rows.mappings()]


def baseline(connection: Connection, channel: StoredChannel, digest: str | None) -> Message | None:
    """The one with that `id` in `baselines`, or else the present one."""
    if digest is None:
        return latest_message(connection, channel, "baseline")
    found = digest.isalnum() and bodies(connection, channel, "baseline", messages.c.digest == digest, limit=1)
    return found[0] if found else None


def references_for(
    connection: Connection, channel: StoredChannel, waveform: ListedWaveform
) -> list[ListedWaveform]:
    """The other healthy references from under the same baseline, or else from under any. Oldest first."""
    starts = [each["time"] for each in baselines(connection, channel)]
    start = max((at for at in starts if at <= waveform.time), default=-1e12)
    end = min((at for at in starts if at > waveform.time), default=1e12)
    references = [
        each for each in listed(connection, channel.id) if each.purpose == "reference" and each != waveform
    ]
    return [each for each in references if start <= each.time < end] or references


def track(connection: Connection, channel: StoredChannel) -> Track | None:
    """The same points as `ranking.series.Series` takes from a file of these readings."""
    summary = channel.summary
    if not summary.has_limits:
        return None
    start, end = summary.track_start, summary.reading["time"]

    def points(table: Table, start: float, columns: Sequence[ColumnElement[Any]]) -> Select[Any]:
        mine = table.c.channel_id == channel.id, table.c.state == "monitoring"
        return select(table.c.time, *columns).where(*mine, table.c.time.between(start, end))

    hourly = [hours.c.worst_health >= HEALTHS.index(RAISED[0]), *(hour_means[name] for name in FEATURES)]
    rows = _both_ends(connection, points(hours, start // HOUR_S * HOUR_S, hourly), hours)
    if len(rows) < LEAST_HOURS:
        raw = [readings.c.health.in_(RAISED), *(readings.c[name] for name in FEATURES)]
        rows = _both_ends(connection, points(readings, start, raw), readings) or rows
    if not rows:
        return None
    table = np.array(rows, float)
    return Track(table[:, 0], table[:, 2:], table[:, 1] > 0)


def _both_ends(connection: Connection, query: Select[Any], table: Table) -> list[tuple[Any, ...]]:
    first = connection.execute(query.order_by(table.c.time).limit(FIRST_POINTS)).all()
    last: Sequence[Any] = []
    if len(first) == FIRST_POINTS:
        later = query.where(table.c.time > first[-1][0])
        last = connection.execute(later.order_by(table.c.time.desc()).limit(LAST_POINTS)).all()
    return [tuple(row) for row in (*first, *reversed(last))]
