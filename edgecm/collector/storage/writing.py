"""Storing messages, each once."""

import hashlib
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any

from pydantic_core import to_json
from sqlalchemy import Connection, Row, Table, bindparam, case, select

from edgecm.collector.cases.case import HealthEvent
from edgecm.collector.cases.store import update_cases
from edgecm.collector.storage import further
from edgecm.collector.storage.database import execute_many, upsert
from edgecm.collector.storage.requests import store_results
from edgecm.collector.storage.summary import ChannelSummary
from edgecm.collector.storage.tables import channels, hours, messages, readings, waveforms
from edgecm.collector.storage.waveforms import listing_row
from edgecm.model.health import HEALTHS, RAISED
from edgecm.model.message import Message
from edgecm.model.waveform import WAVEFORM_KINDS
from edgecm.wire.messages import AVERAGED

ENVELOPE = ("v", "id", "kind", "asset", "channel", "time", "order")
READING_FIELDS = ("state", "health", "reason", *AVERAGED, "truncated", "duration_s", "blocks")
_IN_COLUMNS = frozenset(ENVELOPE + READING_FIELDS) - {"order"}
_MEANS = [(name, f"{name}_sum", f"{name}_blocks") for name in AVERAGED]
_SUMMED = ("readings", "blocks", "duration_s", *(column for _, *pair in _MEANS for column in pair))
_HIGHEST = ("received", "worst_health", "truncated")
_ID_BYTES = 8

_ChannelRow = Row[*tuple[Any, ...]]
_Placed = tuple[int, Message]


def _compact(values: Message) -> str:
    """Several times as fast as `json.dumps`, which would take a quarter of intake's time."""
    return to_json(values).decode()


def id_hash(message_id: str) -> bytes:
    return hashlib.blake2b(message_id.encode(), digest_size=_ID_BYTES).digest()


def write_messages(connection: Connection, batch: Sequence[Message], now: float) -> int:
    """Store checked messages in the caller's transaction, and return how many were new."""
    rows = _locked_channels(connection, {(message["asset"], message["channel"]) for message in batch}, now)
    unique: dict[tuple[Any, ...], _Placed] = {}
    late: list[_Placed] = []
    for message in batch:
        row = rows[message["asset"], message["channel"]]
        place = row.id, message["kind"], message["time"], message["id"]
        if place not in unique:
            unique[place] = row.id, message
            if message["kind"] == "reading" and message["time"] < row.folded_until:
                late.append(unique[place])

    folded = _fold_in(connection, late)
    raw = [each for place, each in unique.items() if place[1] == "reading" and place not in folded]
    others = [each for place, each in unique.items() if place[1] != "reading"]
    new_places = {place for place, is_new in folded.items() if is_new}
    for channel_id, time, message_id in _insert_new(connection, readings, map(_reading_row, raw)):
        new_places.add((channel_id, "reading", time, message_id))
    new_places |= _insert_others(connection, others, now)
    new = [each for place, each in unique.items() if place in new_places]

    new_readings = [each for each in new if each[1]["kind"] == "reading"]
    _add_to_hours(connection, new_readings, now)
    further.add_to_hours(connection, new_readings)
    store_results(connection, (message for _, message in new if message["kind"] == "result"), now)
    update_cases(connection, _update_channels(connection, rows.values(), unique.values(), new, now), now)
    return len(new)


def _insert_others(connection: Connection, others: list[_Placed], now: float) -> set[tuple[Any, ...]]:
    """Returns the places of those that are new."""
    rows = [_message_row(each, now) for each in others]
    pairs = zip(rows, others, strict=True)
    with_samples = (listing_row(row, message) for row, (_, message) in pairs if row["kind"] in WAVEFORM_KINDS)
    _insert_new(connection, waveforms, with_samples)
    return set(_insert_new(connection, messages, rows))


def _update_channels(
    connection: Connection,
    rows: Iterable[_ChannelRow],
    came: Iterable[_Placed],
    new: list[_Placed],
    now: float,
) -> list[HealthEvent]:
    """Returns what concerns the cases."""
    summaries = {row.id: (row.received, ChannelSummary.loads(row.standing)) for row in rows}
    events = []
    for channel_id, message in new:
        summary = summaries[channel_id][1]
        before, last_word = summary.health, summary.latest.get("health")
        summary.take(message, now)
        if summary.latest.get("health") is not last_word and (before in RAISED or summary.health in RAISED):
            events.append(HealthEvent(before, message))
    # A replay under a turbine's name is no sign that its daemon lives, nor a result that a channel does.
    heard = {
        which
        for which, message in came
        if message["kind"] != "result" and (message.get("order") or not summaries[which][1].is_live)
    }
    changes = [
        {"which": which, "received": now if which in heard else received, "standing": summary.dumps()}
        for which, (received, summary) in summaries.items()
    ]
    execute_many(connection, channels.update().where(channels.c.id == bindparam("which")), changes)
    return events


def _locked_channels(
    connection: Connection, names: set[tuple[str, str]], now: float
) -> dict[tuple[str, str], _ChannelRow]:
    """Whoever changes a channel's data holds its row. Taking rows in one order keeps collectors apart."""
    query = (
        select(channels).where(channels.c.asset.in_({asset for asset, _ in names})).order_by(channels.c.id)
    )
    while True:
        rows = {(row.asset, row.channel): row for row in connection.execute(query.with_for_update())}
        if not (missing := sorted(names - rows.keys())):
            return {name: rows[name] for name in names}
        connection.execute(
            upsert(connection, channels).on_conflict_do_nothing(),
            [{"asset": a, "channel": c, "received": now, "standing": "{}"} for a, c in missing],
        )


def _insert_new(connection: Connection, table: Table, rows: Iterable[Message]) -> list[tuple[Any, ...]]:
    """The keys of the rows that were not there before."""
    if not (values := list(rows)):
        return []
    insert = upsert(connection, table).on_conflict_do_nothing()
    keys = list(map(itemgetter(*table.primary_key.columns.keys()), values))
    with connection.begin_nested() as attempt:  # all are new but after a broken link, and this is quicker
        if execute_many(connection, insert, values) == len(values):
            return keys
        attempt.rollback()
    # SQLite before 3.35 has no RETURNING. The channels are locked, so what is read here stays true.
    among = (table.c[name].in_({row[name] for row in values}) for name in ("channel_id", "time"))
    known = set(map(tuple, connection.execute(select(*table.primary_key).where(*among))))
    execute_many(connection, insert, values)
    return [key for key in keys if key not in known]


def _reading_row(placed: _Placed) -> Message:
    channel_id, message = placed
    row = {name: message[name] for name in READING_FIELDS}
    rest = _compact(
        {name: value for name, value in further.without_repeats(message).items() if name not in _IN_COLUMNS}
    )
    return row | {"channel_id": channel_id, "time": message["time"], "id": message["id"], "rest": rest}


def _message_row(placed: _Placed, now: float) -> Message:
    channel_id, message = placed
    content = _compact({name: value for name, value in message.items() if name not in ENVELOPE})
    return {
        "channel_id": channel_id,
        **{name: message[name] for name in ("kind", "time", "id")},
        "received": now,
        "digest": hashlib.blake2b(content.encode(), digest_size=8).hexdigest(),
        "body": _compact(message),
    }


def _fold_in(connection: Connection, late: list[_Placed]) -> dict[tuple[Any, ...], bool]:
    """Note the ids of readings whose hours have only their means left. Says for each whether it is new."""
    by_hour: dict[further.Hour, list[Message]] = {}
    for channel_id, reading in late:
        by_hour.setdefault(further.hour_of(channel_id, reading), []).append(reading)
    is_new = {}
    for hour, members in by_hour.items():
        where = [column == value for column, value in zip(hours.primary_key, hour, strict=True)]
        if (ids := connection.execute(select(hours.c.ids).where(*where)).scalar()) is None:
            continue
        known, added = {ids[at : at + _ID_BYTES] for at in range(0, len(ids), _ID_BYTES)}, b""
        for reading in members:
            place, hashed = (hour[0], "reading", reading["time"], reading["id"]), id_hash(reading["id"])
            is_new[place] = hashed not in known
            added += hashed if is_new[place] else b""
        if added:
            connection.execute(hours.update().where(*where).values(ids=ids + added))
    return is_new


def _add_to_hours(connection: Connection, new: list[_Placed], now: float) -> None:
    sums: dict[further.Hour, dict[str, Any]] = {}
    for channel_id, reading in new:
        if (hour := sums.get(key := further.hour_of(channel_id, reading))) is None:
            hour = sums[key] = dict.fromkeys(_SUMMED + _HIGHEST, 0)
            hour.update(channel_id=key[0], time=key[1], state=key[2], received=now)
        blocks = reading["blocks"]
        hour["readings"] += 1
        hour["blocks"] += blocks
        hour["duration_s"] += reading["duration_s"]
        hour["truncated"] |= reading["truncated"]
        hour["worst_health"] = max(hour["worst_health"], HEALTHS.index(reading["health"]))
        for name, total, weight in _MEANS:
            if (value := reading[name]) is not None:
                hour[total] += value * blocks
                hour[weight] += blocks
    if sums:
        insert = upsert(connection, hours)
        old, added = hours.c, insert.excluded
        changes: dict[str, Any] = {name: old[name] + added[name] for name in _SUMMED}
        changes |= {name: case((old[name] > added[name], old[name]), else_=added[name]) for name in _HIGHEST}
        execute_many(
            connection,
            insert.on_conflict_do_update(index_elements=list(hours.primary_key), set_=changes),
            list(sums.values()),
        )
