"""What an analyst does to a case."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, model_validator
from sqlalchemy import Connection, func, select

from edgecm.collector.cases.case import FINDING_WORDS, Case, Finding
from edgecm.collector.cases.store import UNCLOSED, load_cases, log_case, save_case
from edgecm.collector.storage.database import lock_asset
from edgecm.collector.storage.tables import audit_log, cases
from edgecm.common.errors import InputError
from edgecm.common.terminal import Moment, is_undated

LONGEST_NOTE, MOST_NOTES = 4000, 1000
_NOT_TEXT = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_DONE = {"acknowledge": "acknowledged", "note": "noted", "close": "closed", "reopen": "reopened"}
_FROM = {"acknowledge": ("open",), "close": ("open", "acknowledged"), "reopen": ("closed",)}


def _checked_note(text: str) -> str:
    if len(text := text.replace("\r\n", "\n").strip()) > LONGEST_NOTE:
        raise ValueError(f"has {len(text)} characters, and the limit is {LONGEST_NOTE}")
    if _NOT_TEXT.search(text):
        raise ValueError("holds a control character")
    return text


class Decision(BaseModel):
    model_config = ConfigDict(extra="forbid")

    action: Literal["acknowledge", "note", "close", "reopen"]
    note: Annotated[str, AfterValidator(_checked_note)] = ""
    finding: Finding | None = None
    start: Moment | None = None
    end: Moment | None = None
    """The fault period. By default it is the time in which the leading channel warned."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.action == "note" and not self.note:
            raise ValueError("the note is empty")
        if self.action == "close" and not self.finding:
            raise ValueError("to close a case, give the `finding` of the inspection")
        if self.action != "close" and (self.finding or {self.start, self.end} != {None}):
            raise ValueError("`finding`, `start` and `end` are only for closing a case")
        return self


def decide(connection: Connection, case_id: int, decision: Decision, who: str, now: float) -> Case | None:
    """`None` if there is no such case. Raises `InputError` if its state does not allow the decision."""
    if (asset := connection.execute(select(cases.c.asset).where(cases.c.id == case_id)).scalar()) is None:
        return None
    lock_asset(connection, asset)
    (case,), text = load_cases(connection, cases.c.id == case_id), decision.note
    if case.state not in _FROM.get(decision.action, (case.state,)):
        raise InputError(f"case {case.id} is {case.state}, so it cannot be {_DONE[decision.action]}.")
    if decision.action == "acknowledge":
        case.acknowledge()
    elif decision.action == "reopen":
        _reopen(connection, case)
    elif decision.finding:
        _close(case, decision, who, now)
        text = f"{FINDING_WORDS[decision.finding]}. {text}".strip()
    elif _n_notes(connection, case) >= MOST_NOTES:
        raise InputError(f"case {case.id} has {MOST_NOTES} notes, which is the limit.")
    save_case(connection, case)
    log_case(connection, case, now, who, _DONE[decision.action], text)
    return case


def _n_notes(connection: Connection, case: Case) -> int:
    its_notes = audit_log.c.case_id == case.id, audit_log.c.action == _DONE["note"]
    return connection.execute(select(func.count()).where(*its_notes)).scalar_one()


def _close(case: Case, decision: Decision, who: str, now: float) -> None:
    start = case.leading.since if decision.start is None else decision.start
    end = case.leading.until if decision.end is None else decision.end
    if {is_undated(start), is_undated(end)} != {is_undated(case.opened)}:
        example = "+1:30:00, from the archive's start" if is_undated(case.opened) else "2026-03-01"
        raise InputError(f"give the fault period's times like {example}.")
    if end < start:
        raise InputError("the fault period ends before it starts.")
    case.state, period = "closed", {"start": start, "end": end}
    case.closure = {"finding": decision.finding, "note": decision.note, "who": who, "time": now, **period}


def _reopen(connection: Connection, case: Case) -> None:
    for other in load_cases(connection, cases.c.asset == case.asset, UNCLOSED):
        if any(other.member(each.channel) for each in case.channels):
            raise InputError(f"case {other.id} now has a channel of case {case.id}. Close that one first.")
    case.state, case.closure, case.acknowledged_score = "open", None, None
