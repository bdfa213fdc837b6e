"""What is to be notified, and which address has had it. All collectors of one database share this."""

from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

from sqlalchemy import Connection, exists, func, or_, select

from edgecm.collector.storage.database import upsert
from edgecm.collector.storage.tables import addresses, notices, notified

KEPT_S = 30 * 86400
LONGEST_WAIT_S = 600
_LEASE_S, _FIRST_WAIT_S = 120, 2
_HAS_GONE_OUT = exists().where(notified.c.key == notices.c.key)


class Notice(NamedTuple):
    key: str
    created: float
    kind: Literal["case", "silence"]
    asset: str
    channel: str
    title: str
    text: str
    case_id: int | None = None
    is_replay: bool = False


def add_notice(connection: Connection, notice: Notice) -> None:
    connection.execute(upsert(connection, notices).on_conflict_do_nothing(), notice._asdict())


def add_address(connection: Connection, address: str, now: float) -> None:
    """It is not told what others have been told already."""
    row = {"hash": address, "since": now, "next_try": 0, "failures": 0}
    connection.execute(upsert(connection, addresses).on_conflict_do_nothing(), row)
    # The clock may have been ahead then.
    connection.execute(addresses.update().where(addresses.c.since > now + LONGEST_WAIT_S).values(since=now))


def waiting_for(connection: Connection, address: str) -> list[Notice]:
    """Oldest first. An address that has been corrected is a new one, so it also gets what reached nobody."""
    since = select(addresses.c.since).where(addresses.c.hash == address).scalar_subquery()
    is_stranded = (
        notices.c.created >= select(func.min(addresses.c.since)).scalar_subquery()
    ) & ~_HAS_GONE_OUT
    is_done = exists().where(notified.c.address == address, notified.c.key == notices.c.key)
    query = select(*(notices.c[name] for name in Notice._fields)).where(
        or_(notices.c.created >= since, is_stranded), ~is_done
    )
    return [Notice(*row) for row in connection.execute(query.order_by(notices.c.created, notices.c.key))]


def silences_since(connection: Connection, time: float) -> list[Notice]:
    query = select(*(notices.c[name] for name in Notice._fields))
    return [
        Notice(*row)
        for row in connection.execute(query.where(notices.c.kind == "silence", notices.c.created > time))
    ]


def claim(connection: Connection, address: str, now: float) -> bool:
    """Take the turn to send to an address, if a try is due. A collector that dies loses it after a while."""
    is_due = or_(addresses.c.next_try <= now, addresses.c.next_try > now + 2 * LONGEST_WAIT_S)
    update = addresses.update().where(addresses.c.hash == address, is_due).values(next_try=now + _LEASE_S)
    return bool(connection.execute(update).rowcount)


def release(connection: Connection, address: str, now: float, *, has_failed: bool) -> None:
    """Each failure in a row doubles the wait."""
    its = addresses.c.hash == address
    failures = (
        connection.execute(select(addresses.c.failures).where(its)).scalar_one() + 1 if has_failed else 0
    )
    wait_s = min(_FIRST_WAIT_S * 2 ** min(failures - 1, 20), LONGEST_WAIT_S) if failures else 0
    connection.execute(addresses.update().where(its).values(failures=failures, next_try=now + wait_s))


def mark_done(connection: Connection, address: str, done: Sequence[Notice]) -> None:
    if done:
        rows = [{"address": address, "key": notice.key} for notice in done]
        connection.execute(upsert(connection, notified).on_conflict_do_nothing(), rows)


def withdraw(connection: Connection, keys: Collection[str]) -> None:
    """Those that no address has had."""
    connection.execute(notices.delete().where(notices.c.key.in_(keys), ~_HAS_GONE_OUT))


def failing(connection: Connection, among: Collection[str]) -> set[str]:
    query = select(addresses.c.hash).where(addresses.c.failures > 0, addresses.c.hash.in_(among))
    return set(connection.execute(query).scalars())


def forget_old(connection: Connection, now: float) -> None:
    connection.execute(notices.delete().where(notices.c.created < now - KEPT_S))
    connection.execute(notified.delete().where(~exists().where(notices.c.key == notified.c.key)))
