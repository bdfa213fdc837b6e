"""The list of each channel's waveforms, and how it is thinned with age."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pydantic_core import from_json
from sqlalchemy import ColumnElement, Connection, Table, select

from edgecm.collector.storage.tables import messages, waveforms
from edgecm.model.message import Message
from edgecm.model.waveform import WAVEFORM_KINDS
from edgecm.wire.evidence import samples_in
from edgecm.wire.messages import checked_message

_EVIDENCE_KEPT, _READ_AT_ONCE = 6, 50
_DEFAULTED = {"reason", "rpm", "scale", "offset"}
_WEEK_S, _YEAR_S = 7 * 86400, 365 * 86400


class ListedWaveform(NamedTuple):
    channel_id: int
    kind: str
    time: float
    id: str
    received: float
    digest: str
    """Its id in an address."""
    purpose: str
    health: str
    rpm: float | None
    n_samples: int


def listing_row(row: Message, message: Message) -> Message:
    """Of a checked message and its `row` in `messages`."""
    purpose = "evidence" if message["kind"] == "evidence" else message["purpose"]
    own = {"purpose": purpose, "health": message["health"], "rpm": message["rpm"]}
    return (
        {name: row[name] for name in ListedWaveform._fields[:6]}
        | own
        | {"n_samples": len(samples_in(message))}
    )


def listed(connection: Connection, channel_id: int) -> list[ListedWaveform]:
    """Oldest first."""
    query = select(*(waveforms.c[name] for name in ListedWaveform._fields))
    query = query.where(waveforms.c.channel_id == channel_id).order_by(waveforms.c.time, waveforms.c.kind)
    return [ListedWaveform(*row) for row in connection.execute(query)]


def message_of(connection: Connection, waveform: ListedWaveform) -> Message:
    """`connection` must be the one that listed it."""
    return next(messages_of(connection, [waveform]))


def messages_of(connection: Connection, wanted: Sequence[ListedWaveform]) -> Iterator[Message]:
    """In their order, read a few at a time. They must be of one channel."""
    for start in range(0, len(wanted), _READ_AT_ONCE):
        part = wanted[start : start + _READ_AT_ONCE]
        query = select(messages.c.kind, messages.c.time, messages.c.id, messages.c.body).where(
            messages.c.channel_id == part[0].channel_id,
            messages.c.kind.in_(WAVEFORM_KINDS),
            messages.c.time.in_([each.time for each in part]),
            messages.c.id.in_([each.id for each in part]),
        )
        bodies = {row[:3]: row.body for row in connection.execute(query)}
        for each in part:
            message = from_json(bodies[each.kind, each.time, each.id])
            # An earlier collector stored a waveform with none of its defaults.
            has_defaults = each.kind == "evidence" or message.keys() >= _DEFAULTED
            yield message if has_defaults else checked_message(message)


def latest_evidence(all_listed: Sequence[ListedWaveform]) -> list[ListedWaveform]:
    """The last to arrive comes first, whatever the turbine's clock did."""
    evidence = sorted(
        (each for each in all_listed if each.kind == "evidence"),
        key=lambda each: (-each.received, -each.time),
    )
    return list({each.digest: each for each in evidence[:_EVIDENCE_KEPT]}.values())


def delete_waveforms(connection: Connection, unwanted: Sequence[ListedWaveform]) -> None:
    for waveform in unwanted:
        for table in (messages, waveforms):
            connection.execute(table.delete().where(*_is(table, waveform)))


def surplus(
    all_listed: Sequence[ListedWaveform],
    periods: Sequence[tuple[float, float]],
    before: float,
    all_before: float | None,
) -> Iterator[ListedWaveform]:
    """Of those that arrived `before`, the last of each week stays, and a year later the last of four weeks.

    References stay, as do the latest evidence and whatever lies in one of the `periods` of its cases.
    """
    latest, taken = latest_evidence(all_listed), set[tuple[int, float]]()
    for each in reversed(all_listed):
        if each.received >= before or each.purpose == "reference":
            continue
        step_s = _WEEK_S if each.received >= before - _YEAR_S else 4 * _WEEK_S
        is_kept = each in latest or any(start <= each.time <= end for start, end in periods)
        is_expired = all_before is not None and each.received < all_before
        if not is_kept and (is_expired or (step_s, each.time // step_s) in taken):
            yield each
        taken.add((step_s, each.time // step_s))


def _is(table: Table, waveform: ListedWaveform) -> list[ColumnElement[Any]]:
    return [column == getattr(waveform, column.name) for column in table.primary_key]
