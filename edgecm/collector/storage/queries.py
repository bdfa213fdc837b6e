"""What the page and the ranking read."""

import json
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, func, select

from edgecm.collector.storage.summary import ChannelSummary
from edgecm.collector.storage.tables import channels, messages
from edgecm.collector.storage.waveforms import ListedWaveform, listed
from edgecm.model.channel import UNPRINTABLE, ChannelKey
from edgecm.model.message import Message

_LATEST_FIRST = messages.c.received.desc(), messages.c.time.desc()


class StoredChannel(NamedTuple):
    id: int
    key: ChannelKey
    received: float
    summary: ChannelSummary


def all_channels(connection: Connection, *names: str) -> list[StoredChannel]:
    """`names` are an asset's, or that and a channel's. They may be any text."""
    if any(
        UNPRINTABLE.search(name) for name in names
    ):  # no such name is stored, and a database may refuse it
        return []
    columns = channels.c.id, channels.c.asset, channels.c.channel, channels.c.received, channels.c.standing
    query = select(*columns).where(
        *(column == name for column, name in zip(columns[1:], names, strict=False))
    )
    return [
        StoredChannel(number, ChannelKey(asset, channel), received, ChannelSummary.loads(summary))
        for number, asset, channel, received, summary in connection.execute(query).all()
    ]


def last_contacts(connection: Connection) -> dict[ChannelKey, tuple[int, float]]:
    """Each channel's id, and when a message last came. This takes a tenth of the time of `all_channels`."""
    rows = connection.execute(
        select(channels.c.asset, channels.c.channel, channels.c.id, channels.c.received)
    )
    return {ChannelKey(asset, channel): (number, received) for asset, channel, number, received in rows.all()}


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
