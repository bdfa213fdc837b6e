"""Stored messages, given back in time order."""

import heapq
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, RowMapping, Table, select

from edgecm.collector.storage.further import means_in, with_repeats
from edgecm.collector.storage.queries import all_channels
from edgecm.collector.storage.tables import channels, hour_means, hours, messages, readings
from edgecm.collector.storage.writing import READING_FIELDS
from edgecm.model.health import HEALTHS
from edgecm.model.message import Message
from edgecm.model.reading import nested
from edgecm.wire.fields import VERSION
from edgecm.wire.messages import AVERAGED


@dataclass(frozen=True)
class ExportFilter:
    """An empty sequence selects all. The times run from `start` until before `end`."""

    kinds: Sequence[str] = ()
    assets: Sequence[str] = ()
    channels: Sequence[str] = ()
    start: float | None = None
    end: float | None = None


def exported(connection: Connection, wanted: ExportFilter) -> Iterator[Message]:
    """Where an hour's readings have been deleted, one `reading` with no id stands for them."""
    kinds = [messages.c.kind.in_(wanted.kinds)] if wanted.kinds else []
    streams: list[Iterator[Message]] = []
    if not wanted.kinds or "reading" in wanted.kinds:
        means = [*(column for column in hours.c if column.name != "ids"), *hour_means.values()]
        streams.append(map(_hour, _rows(connection, hours, wanted, means, [hours.c.ids.is_not(None)])))
        streams.append(map(_reading, _rows(connection, readings, wanted, list(readings.c), [])))
    streams.append(
        json.loads(row["body"]) for row in _rows(connection, messages, wanted, [messages.c.body], kinds)
    )
    return heapq.merge(*streams, key=lambda message: message["time"])


def further_names(connection: Connection, wanted: ExportFilter) -> list[str]:
    """The further indicators and conditions that the wanted channels have had."""
    found = (
        name
        for (_, (asset, channel), _, summary) in all_channels(connection)
        if asset in (wanted.assets or [asset]) and channel in (wanted.channels or [channel])
        for name in summary.further
    )
    return sorted(set(found))


def _rows(
    connection: Connection,
    table: Table,
    wanted: ExportFilter,
    columns: Sequence[ColumnElement[Any]],
    conditions: Sequence[ColumnElement[bool]],
) -> Iterator[RowMapping]:
    where = list(conditions)
    where += [channels.c.asset.in_(wanted.assets)] if wanted.assets else []
    where += [channels.c.channel.in_(wanted.channels)] if wanted.channels else []
    where += [] if wanted.start is None else [table.c.time >= wanted.start]
    where += [] if wanted.end is None else [table.c.time < wanted.end]
    query = (
        select(channels.c.asset, channels.c.channel, *columns)
        .join_from(channels, table, table.c.channel_id == channels.c.id)
        .where(*where)
        .order_by(table.c.time, channels.c.asset, channels.c.channel)
    )
    return iter(connection.execute(query, execution_options={"yield_per": 1000}).mappings())


def _envelope(row: RowMapping, message_id: str | None) -> Message:
    names = {name: row[name] for name in ("asset", "channel", "time")}
    return {"v": VERSION, "id": message_id, "kind": "reading", **names}


def _reading(row: RowMapping) -> Message:
    fields = {name: row[name] for name in READING_FIELDS}
    return with_repeats(_envelope(row, row["id"]) | fields | json.loads(row["rest"]))


def _hour(row: RowMapping) -> Message:
    hour = {
        **_envelope(row, None),
        "state": row["state"],
        "health": HEALTHS[row["worst_health"]],
        "reason": f"the means and the worst health of {row['readings']} readings in this hour",
        **{name: row[name] for name in AVERAGED},
        "truncated": bool(row["truncated"]),
        **{name: row[name] for name in ("duration_s", "blocks", "readings")},
    }
    return with_repeats(hour | nested(means_in(row["further"]))) if row["further"] else hour
