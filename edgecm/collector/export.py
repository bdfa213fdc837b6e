"""What a collector has stored, given back in time order."""

import heapq
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, RowMapping, Table, select

from edgecm.collector.cases.case import Case
from edgecm.collector.cases.store import load_cases, log_of
from edgecm.collector.cases.views import FAULT_COLUMNS, described_case, fault_periods
from edgecm.collector.storage.further import means_in, with_repeats
from edgecm.collector.storage.queries import all_channels
from edgecm.collector.storage.tables import audit_log, channels, hour_means, hours, messages, readings
from edgecm.collector.storage.writing import READING_FIELDS
from edgecm.common.errors import InputError
from edgecm.model.health import HEALTHS
from edgecm.model.message import Message
from edgecm.model.reading import FINDINGS, flattened, further_columns, nested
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

    def check(self, *, is_csv: bool) -> None:
        """Raises `InputError` if the kinds do not go in one file."""
        if len(set(self.kinds)) > 1 and (own := set(self.kinds) & _OF_ANALYSTS.keys()):
            raise InputError(f"--kind {min(own)} is no message, so it needs a file of its own.")
        if is_csv and set(self.kinds) not in ({kind} for kind in ("reading", "health", *_OF_ANALYSTS)):
            raise InputError(
                "a CSV file holds --kind reading or --kind health, or one of case, fault and audit. "
                "For others, write .jsonl."
            )

    def selects(self, asset: str, channel: str, time: float) -> bool:
        is_in_time = (self.start is None or time >= self.start) and (self.end is None or time < self.end)
        return is_in_time and asset in (self.assets or [asset]) and channel in (self.channels or [channel])


class ExportTable(NamedTuple):
    what: str
    rows: Iterable[Mapping[str, Any]]
    columns: Sequence[str]
    """For CSV, in which each row goes through `flatten`."""
    flatten: Callable[[Mapping[str, Any]], Mapping[str, Any]] = dict


def table_of(connection: Connection, wanted: ExportFilter) -> ExportTable:
    kinds = set(wanted.kinds)
    for kind in kinds & _OF_ANALYSTS.keys():
        return _OF_ANALYSTS[kind](connection, wanted)
    fields = ("health", "reason") if kinds == {"health"} else READING_FIELDS
    columns = ("asset", "channel", "time", *fields, "id", *FINDINGS, "zone")
    headers = further_columns(_further_names(connection, wanted) if "state" in fields else (), columns)
    what, rows = "readings" if kinds == {"reading"} else "messages", exported(connection, wanted)
    return ExportTable(what, rows, (*columns, *headers.values()), partial(flattened, headers=headers))


def _wanted_cases(connection: Connection, wanted: ExportFilter) -> list[Case]:
    oldest_first = load_cases(connection)[::-1]
    return [case for case in oldest_first if wanted.selects(case.asset, case.leading.channel, case.opened)]


def _cases(connection: Connection, wanted: ExportFilter) -> ExportTable:
    found = _wanted_cases(connection, wanted)
    logs = log_of(connection, [case.id for case in found])
    columns = (
        "id",
        "asset",
        "channel",
        "state",
        "worst",
        "opened",
        "reason",
        *FINDINGS,
        "finding",
        "note",
        "who",
    )
    rows = (described_case(case, logs[case.id]) for case in found)
    return ExportTable("cases", rows, columns, lambda row: {**row, **(row["closure"] or {})})


def _faults(connection: Connection, wanted: ExportFilter) -> ExportTable:
    return ExportTable("fault periods", fault_periods(_wanted_cases(connection, wanted)), FAULT_COLUMNS)


def _audit(connection: Connection, wanted: ExportFilter) -> ExportTable:
    entries = connection.execute(select(audit_log).order_by(audit_log.c.id)).mappings()
    rows = (dict(each) for each in entries if wanted.selects(each["asset"], each["channel"], each["time"]))
    return ExportTable("entries", rows, audit_log.columns.keys())


_OF_ANALYSTS = {"case": _cases, "fault": _faults, "audit": _audit}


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


def _further_names(connection: Connection, wanted: ExportFilter) -> list[str]:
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
