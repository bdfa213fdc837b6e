"""Further indicators and conditions. They are kept as JSON, so that a new one needs no migration."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from pydantic_core import from_json, to_json
from sqlalchemy import Connection, bindparam, select

from edgecm.collector.storage.database import execute_many
from edgecm.collector.storage.tables import hours
from edgecm.model.indicators import STANDARD
from edgecm.model.message import Message
from edgecm.model.reading import MOST_FURTHER, further_values
from edgecm.ranking.track import HOUR_S

Hour = tuple[int, float, str]


def hour_of(channel_id: int, reading: Mapping[str, Any]) -> Hour:
    return channel_id, float(reading["time"] // HOUR_S * HOUR_S), reading["state"]


def without_repeats(reading: Message) -> Message:
    """`indicators` repeats the standard ones, which have columns. `with_repeats` gives the reading back."""
    indicators = reading.get("indicators")
    if not isinstance(indicators, dict):
        return reading
    kept = {name: each for name, each in indicators.items() if name not in STANDARD or each != reading[name]}
    return reading | {"indicators": kept}


def with_repeats(reading: Message) -> Message:
    if not isinstance(indicators := reading.get("indicators"), dict):
        return reading
    return reading | {"indicators": {name: reading[name] for name in STANDARD} | indicators}


def add_to_hours(connection: Connection, readings: Iterable[tuple[int, Mapping[str, Any]]]) -> None:
    """The hours' rows must be there, and their channels locked."""
    with_values = [(hour_of(which, each), each["blocks"], further_values(each)) for which, each in readings]
    if not (touched := {hour for hour, _, values in with_values if values}):
        return
    channel_ids, times, _ = map(set, zip(*touched, strict=True))
    query = select(*hours.primary_key, hours.c.further).where(
        hours.c.channel_id.in_(channel_ids), hours.c.time.in_(times)
    )
    sums = {
        hour: from_json(row.further or "{}")
        for row in connection.execute(query)
        if (hour := (row.channel_id, row.time, row.state)) in touched
    }
    for hour, blocks, values in with_values:
        for name, value in values.items() if hour in sums else ():
            total, weight = sums[hour].get(name, (0, 0))
            sums[hour][name] = total + value * blocks, weight + blocks
    keys = [f"of_{column.name}" for column in hours.primary_key]
    where = (column == bindparam(key) for column, key in zip(hours.primary_key, keys, strict=True))
    changes = [
        dict(zip(keys, hour, strict=True), further=to_json(dict(islice(its.items(), MOST_FURTHER))).decode())
        for hour, its in sums.items()
    ]
    if changes:
        execute_many(connection, hours.update().where(*where), changes)


def means_in(text: str | None) -> dict[str, float]:
    """Of an hour's `further`."""
    return {name: total / blocks for name, (total, blocks) in from_json(text or "{}").items()}
