"""Cases in the database. They change in the transaction that stores the messages, so none is missed."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, Connection, func, select

from edgecm.collector.cases.case import CASE_STATES, Case, CaseChannel, HealthEvent, case_for
from edgecm.collector.notifications.notices import Notice, add_notice
from edgecm.collector.storage.database import insert_numbered, lock_asset
from edgecm.collector.storage.tables import audit_log, cases
from edgecm.common.terminal import sentence
from edgecm.model.health import has_worsened

UNCLOSED = cases.c.state.in_(("open", "acknowledged"))

_CASE = TypeAdapter(Case)


def load_cases(connection: Connection, *where: ColumnElement[bool], limit: int | None = None) -> list[Case]:
    """The newest first."""
    query = select(cases.c.id, cases.c.body).where(*where).order_by(cases.c.id.desc()).limit(limit)
    found = []
    for case_id, body in connection.execute(query):
        found.append(case := _CASE.validate_json(body))
        case.id = case_id
    return found


def count_cases(connection: Connection) -> dict[str, int]:
    counts = connection.execute(select(cases.c.state, func.count()).group_by(cases.c.state))
    return dict.fromkeys(CASE_STATES, 0) | dict(counts.tuples().all())


def save_case(connection: Connection, case: Case) -> None:
    """The asset must be locked. A new case gets its id."""
    values = {
        "asset": case.asset,
        "state": case.state,
        "body": _CASE.dump_json(case, exclude={"id"}).decode(),
    }
    if case.id:
        connection.execute(cases.update().where(cases.c.id == case.id), values)
    else:
        case.id = insert_numbered(connection, cases, values)


def log_of(connection: Connection, case_ids: Sequence[int]) -> dict[int, list[dict[str, Any]]]:
    """Each case's entries, oldest first."""
    logs: dict[int, list[dict[str, Any]]] = {case_id: [] for case_id in case_ids}
    for start in range(0, len(case_ids), 500):
        query = select(audit_log).where(audit_log.c.case_id.in_(case_ids[start : start + 500]))
        for row in connection.execute(query.order_by(audit_log.c.id)).mappings():
            logs[row["case_id"]].append({name: row[name] for name in ("time", "who", "action", "text")})
    return logs


def log_case(connection: Connection, case: Case, now: float, who: str | None, action: str, text: str) -> int:
    """Returns the entry's id."""
    entry = {"time": now, "who": who, "action": action, "text": text, "case_id": case.id}
    about = {"asset": case.asset, "channel": case.leading.channel}
    return insert_numbered(connection, audit_log, entry | about)


def update_cases(connection: Connection, events: Iterable[HealthEvent], now: float) -> None:
    """Each asset's events must be in the order in which they happened."""
    by_asset: dict[str, list[HealthEvent]] = {}
    for event in events:
        by_asset.setdefault(event.message["asset"], []).append(event)
    for asset in sorted(by_asset):  # one order keeps collectors from waiting for each other
        lock_asset(connection, asset)
        unclosed = load_cases(connection, cases.c.asset == asset, UNCLOSED)
        for event in by_asset[asset]:
            _take(connection, event, unclosed, now)
        for case in unclosed:
            save_case(connection, case)


def _take(connection: Connection, event: HealthEvent, unclosed: list[Case], now: float) -> None:
    """Only a change for the worse makes a case, so one that is closed stays so while its warning stands."""
    message, name = event.message, event.message["channel"]
    case = next((case for case in unclosed if case.member(name)), None)
    if case and (member := _split_off(case, event)):
        log_case(connection, case, now, None, "split", f"{name} shows another fault")
        case = None
    elif case or has_worsened(event.before, message["health"]):
        member = CaseChannel.starting(event)
    else:
        return
    if case := case or case_for(member, unclosed):
        is_new = not case.member(name)
        if how := case.take(event):
            _announce(connection, case, now, "worsened", how)
        elif is_new:
            log_case(connection, case, now, None, "joined", f"{name} now warns too")
    else:
        case = Case(message["asset"], [member], now, is_replay=not message.get("order"))
        case.note_announcement(message["time"])
        save_case(connection, case)
        unclosed.insert(0, case)
        health = "an alarm" if case.health == "alarm" else "a warning"
        _announce(connection, case, now, "opened", f"{name} has {health}")


def _split_off(case: Case, event: HealthEvent) -> CaseChannel | None:
    """A channel that joined with no evidence leaves if its first evidence is of another fault."""
    member = case.member(event.message["channel"])
    if not member or member.has_evidence:
        return None
    (updated := replace(member)).take(event)
    if not case.is_another_fault(updated):
        return None
    case.channels.remove(member)
    return updated


def _announce(connection: Connection, case: Case, now: float, action: str, how: str) -> None:
    entry_id, leading = log_case(connection, case, now, None, action, how), case.leading
    title = f"{case.health.capitalize()} on {case.asset} {leading.channel}: case {case.id} has {action}"
    text = f"{how}. {sentence(leading.reason)}".strip()
    about = case.asset, leading.channel, title, text, case.id, case.is_replay
    add_notice(connection, Notice(f"case {entry_id:012}", now, "case", *about))
