"""Cases as plain values, for the page, its JSON and the exports."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Connection

from edgecm.collector.cases.case import CASE_STATES, Case
from edgecm.collector.cases.growth import stored_growth
from edgecm.collector.cases.store import log_of
from edgecm.collector.storage.queries import last_contacts
from edgecm.common.terminal import UNDATED_S
from edgecm.model.channel import ChannelKey
from edgecm.model.health import HEALTHS

FAULT_COLUMNS = ("asset", "channel", "start", "end", "case", "part", "fault", "note", "who")
_OF_CHANNEL = ("channel", "health", "worst", "since", "until", "reason", "impacts_hz", "part", "fault")
_MOST_REMEMBERED = 5000


def by_urgency(cases: Sequence[Case]) -> list[Case]:
    def urgency(case: Case) -> tuple[Any, ...]:
        if case.closure:
            return CASE_STATES.index(case.state), -case.closure["time"]
        return (
            CASE_STATES.index(case.state),
            -HEALTHS.index(case.health),
            not case.leading.impacts_hz,
            -case.id,
        )

    return sorted(cases, key=urgency)


def described_case(case: Case, log: list[dict[str, Any]]) -> dict[str, Any]:
    leading = case.leading
    members = sorted(case.channels, key=lambda each: (each is not leading, each.since))
    return {
        "id": case.id,
        "asset": case.asset,
        "channel": leading.channel,
        "state": case.state,
        "health": case.health,
        "opened": case.opened,
        "created": case.created,
        "replay": case.is_replay,
        **{name: getattr(leading, name) for name in ("worst", "reason", "impacts_hz", "part", "fault")},
        "channels": [{name: getattr(each, name) for name in _OF_CHANNEL} for each in members],
        "closure": case.closure,
        "log": log,
    }


class CaseDescriber:
    """Adds each case's `growth`, which is worked out again only when its channel has sent something."""

    def __init__(self) -> None:
        self._known: dict[tuple[int, float, float, float], dict[str, Any]] = {}

    def describe(self, connection: Connection, cases: Sequence[Case]) -> list[dict[str, Any]]:
        contacts, found = last_contacts(connection), []
        logs = log_of(connection, [case.id for case in cases])
        if len(self._known) > _MOST_REMEMBERED:
            self._known = {}
        for case in cases:
            leading, known = case.leading, self._known
            channel_id, received = contacts[ChannelKey(case.asset, leading.channel)]
            key = channel_id, leading.since, leading.until, 0 if case.closure else received
            if key not in known:
                known[key] = stored_growth(connection, *key[:3])
            found.append(described_case(case, logs[case.id]) | {"growth": known[key]})
        return found


def fault_periods(cases: Sequence[Case]) -> Iterator[dict[str, Any]]:
    """As `rank --faults` reads them: the leading channel of each case in which damage was found."""
    for case in sorted(cases, key=lambda case: case.id):
        if (closure := case.closure) and closure["finding"] == "damage":
            leading = case.leading
            period = _iso(math.floor(closure["start"])), _iso(math.ceil(closure["end"]))
            about = case.id, leading.part, leading.fault, closure["note"], closure["who"]
            yield dict(zip(FAULT_COLUMNS, (case.asset, leading.channel, *period, *about), strict=True))


def _iso(time: int) -> str:
    """An undated archive's time stays a number of seconds."""
    return str(time) if time < UNDATED_S else datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
