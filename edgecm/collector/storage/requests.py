"""Requests that wait for a daemon, and their results."""

import secrets
from collections.abc import Collection, Iterable
from typing import Any

from sqlalchemy import ColumnElement, Connection, and_, or_, select

from edgecm.collector.storage.database import lock_asset
from edgecm.collector.storage.tables import audit_log, requests
from edgecm.common.errors import InputError
from edgecm.model.channel import ChannelKey
from edgecm.model.message import Message
from edgecm.wire.requests import MOST_IN_A_RECEIPT, DaemonRequest

_MOST_SHOWN = 10
_CLOCKS_DIFFER_S = 3600


def _is_waiting(now: float) -> ColumnElement[bool]:
    """One from the future was made before the clock was set back, and might else wait for years."""
    in_time = requests.c.expires > now, requests.c.created < now + _CLOCKS_DIFFER_S
    return and_(requests.c.outcome.is_(None), *in_time)


def _is_of(key: ChannelKey) -> ColumnElement[bool]:
    return and_(requests.c.asset == key.asset, requests.c.channel == key.channel)


def add_request(connection: Connection, key: ChannelKey, fields: Message, now: float, expiry_s: float) -> str:
    """`fields` are `action`, `note`, `who` and `health`. Raises `InputError` if such a one waits already."""
    lock_asset(connection, key.asset)
    is_same = requests.c.action == fields["action"]
    if connection.execute(select(requests.c.id).where(_is_of(key), is_same, _is_waiting(now))).first():
        raise InputError("the same request still waits for the daemon.")
    row = {"id": secrets.token_hex(8), **key._asdict(), **fields, "created": now, "expires": now + expiry_s}
    connection.execute(requests.insert(), row)
    _log(connection, key, now, fields["who"], f"requested {fields['action']}", fields["note"])
    return str(row["id"])


def withdraw_request(connection: Connection, key: ChannelKey, request_id: str, who: str, now: float) -> None:
    """A daemon that has it already still acts, and its result is then shown. Raises `InputError`."""
    update = requests.update().where(_is_of(key), requests.c.id == request_id, _is_waiting(now))
    if not connection.execute(update.values(outcome="withdrawn", text=f"by {who}", answered=now)).rowcount:
        raise InputError("no such request waits for the daemon.")
    _log(connection, key, now, who, "withdrew a request", request_id)


def _log(connection: Connection, key: ChannelKey, now: float, who: str, action: str, text: str) -> None:
    connection.execute(
        audit_log.insert(), {"time": now, "who": who, "action": action, "text": text, **key._asdict()}
    )


def waiting_requests(
    connection: Connection, assets: Collection[str], now: float
) -> dict[str, list[DaemonRequest]]:
    """By asset, oldest first."""
    query = (
        select(requests).where(requests.c.asset.in_(assets), _is_waiting(now)).order_by(requests.c.created)
    )
    found: dict[str, list[DaemonRequest]] = {}
    for row in connection.execute(query).mappings():
        if len(its := found.setdefault(row["asset"], [])) < MOST_IN_A_RECEIPT:
            its.append(DaemonRequest.model_validate({**row, "expires_in_s": row["expires"] - now}))
    return found


def store_results(connection: Connection, results: Iterable[Message], now: float) -> None:
    """A daemon can answer only for its own asset."""
    is_unanswered = or_(requests.c.outcome.is_(None), requests.c.outcome == "withdrawn")
    for result in results:
        its = requests.c.id == result["request"], requests.c.asset == result["asset"], is_unanswered
        values = {"outcome": result["outcome"], "text": result["text"], "answered": now}
        connection.execute(requests.update().where(*its).values(values))


def requests_of(connection: Connection, key: ChannelKey, now: float) -> list[dict[str, Any]]:
    """The latest first. The `outcome` of one with no result is `waiting` or `expired`."""
    query = select(requests, _is_waiting(now).label("is_waiting")).where(_is_of(key))
    found = []
    for row in connection.execute(query.order_by(requests.c.created.desc()).limit(_MOST_SHOWN)).mappings():
        fields = {
            name: row[name]
            for name in ("id", "action", "note", "who", "created", "expires", "answered", "text")
        }
        found.append(fields | {"outcome": row["outcome"] or ("waiting" if row["is_waiting"] else "expired")})
    return found
