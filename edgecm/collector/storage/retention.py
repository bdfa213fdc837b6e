"""Old readings give way to their hourly means, in steps short enough to fit between two commits."""

import time
from collections.abc import Iterator
from typing import Any

from sqlalchemy import Connection, Row, func, select

from edgecm.collector.cases.case import Case
from edgecm.collector.cases.store import load_cases
from edgecm.collector.storage import waveforms
from edgecm.collector.storage.database import Database
from edgecm.collector.storage.summary import ChannelSummary
from edgecm.collector.storage.tables import cases, channels, clock, hours, messages, readings
from edgecm.collector.storage.writing import id_hash
from edgecm.ranking.track import HOUR_S

_HOURS_PER_STEP, _READINGS_PER_STEP = 48, 3000
# The clock is asked once an hour, so a restart alone can look like a jump of that much.
_LEAST_JUMP_S, _DISTRUST_S = 3 * HOUR_S, 86400


class CautiousClock:
    """The wall clock, but a jump ahead counts only once it has lasted a day. What is deleted stays so.

    What it last believed is in the database, so a collector that starts with its clock ahead doubts that too.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._offset_s: float | None = None
        self._agreed_at = time.monotonic()

    def now(self) -> float:
        with self._database.writing() as connection:
            wall, running = time.time(), time.monotonic()
            if self._offset_s is None:
                believed = connection.execute(select(func.max(clock.c.time))).scalar()
                believed = believed or connection.execute(select(func.max(channels.c.received))).scalar()
                self._offset_s = (believed or wall) - running
            if wall - running < self._offset_s + _LEAST_JUMP_S or running > self._agreed_at + _DISTRUST_S:
                self._offset_s, self._agreed_at = wall - running, running
            connection.execute(clock.delete())
            connection.execute(clock.insert(), {"time": running + self._offset_s})
        return running + self._offset_s


def thin_out(database: Database, raw_before: float, all_before: float | None) -> Iterator[int]:
    """Yield the number of readings that each step has folded.

    Age counts from arrival. So a turbine's wrong clock deletes nothing, and an old archive that is replayed
    today stays whole as long as live data does.
    """
    with database.reading() as connection:
        channel_ids = connection.execute(select(channels.c.id)).scalars().all()
    for channel_id in channel_ids:
        n_folded = 1
        while n_folded:
            with database.writing() as connection:
                locked = select(channels).where(channels.c.id == channel_id).with_for_update()
                channel = connection.execute(locked).one()
                n_folded = _fold(connection, channel_id, channel.folded_until, raw_before)
                if not n_folded:
                    _delete(connection, channel, raw_before, all_before)
            yield n_folded


def _fold(connection: Connection, channel_id: int, folded_until: float, before: float) -> int:
    its_hours = hours.c.channel_id == channel_id
    due = select(hours.c.time, hours.c.state).where(
        its_hours, hours.c.ids.is_(None), hours.c.received < before
    )
    n_folded = 0
    for hour, state in connection.execute(due.order_by(hours.c.time).limit(_HOURS_PER_STEP)).all():
        in_hour = (
            readings.c.channel_id == channel_id,
            readings.c.time >= hour,
            readings.c.time < hour + HOUR_S,
            readings.c.state == state,
        )
        ids = connection.execute(select(readings.c.id).where(*in_hour)).scalars().all()
        connection.execute(readings.delete().where(*in_hour))
        this_hour = hours.update().where(its_hours, hours.c.time == hour, hours.c.state == state)
        connection.execute(this_hour.values(ids=b"".join(map(id_hash, ids))))
        n_folded, folded_until = n_folded + len(ids), max(folded_until, hour + HOUR_S)
        if n_folded >= _READINGS_PER_STEP:
            break
    if n_folded:
        connection.execute(
            channels.update().where(channels.c.id == channel_id).values(folded_until=folded_until)
        )
    return n_folded


def _period(case: Case) -> tuple[float, float]:
    start, end = case.opened, max(each.until for each in case.channels)
    return (
        (min(start, case.closure["start"]), max(end, case.closure["end"])) if case.closure else (start, end)
    )


def _delete(
    connection: Connection,
    channel: Row[*tuple[Any, ...]],
    raw_before: float,
    all_before: float | None,
) -> None:
    """Baselines, limits and changes of health are few, and stay for ever."""
    channel_id, summary = channel.id, ChannelSummary.loads(channel.standing)
    connection.execute(
        messages.delete().where(
            messages.c.channel_id == channel_id,
            messages.c.kind == "atoms",
            messages.c.received < raw_before,
            messages.c.id != summary.latest.get("atoms", {}).get("id", ""),
        )
    )
    if all_listed := waveforms.listed(connection, channel.id):
        its = (
            case
            for case in load_cases(connection, cases.c.asset == channel.asset)
            if case.member(channel.channel)
        )
        periods = [_period(case) for case in its]
        waveforms.delete_waveforms(
            connection, list(waveforms.surplus(all_listed, periods, raw_before, all_before))
        )
    if all_before is not None:
        connection.execute(
            hours.delete().where(
                hours.c.channel_id == channel_id, hours.c.ids.is_not(None), hours.c.received < all_before
            )
        )
