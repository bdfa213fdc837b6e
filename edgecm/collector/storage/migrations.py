"""Opening a database: making its tables, or bringing them up from an earlier version."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import takewhile

from sqlalchemy import Connection, func, inspect, select
from sqlalchemy.exc import SQLAlchemyError

from edgecm.collector.cases.case import HealthEvent
from edgecm.collector.cases.store import update_cases
from edgecm.collector.storage import further, queries, tables
from edgecm.collector.storage.database import Database, cause_of
from edgecm.collector.storage.summary import ChannelSummary
from edgecm.collector.storage.waveforms import listing_row
from edgecm.collector.storage.writing import write_messages
from edgecm.common.errors import InputError, OperationError, VersionError
from edgecm.common.files import check_writable
from edgecm.model.health import RAISED
from edgecm.model.reading import further_values
from edgecm.model.waveform import WAVEFORM_KINDS
from edgecm.wire.fields import RejectedError
from edgecm.wire.messages import checked_message

VERSION = 4
_APPLICATION_ID = int.from_bytes(b"ecmC")


def _from_whole_messages(connection: Connection) -> int:
    """Version 1 was SQLite with each message as JSON. Those go in as if they arrived again."""
    execute = connection.exec_driver_sql
    execute("DROP VIEW readings")
    execute("ALTER TABLE messages RENAME TO messages_1")
    _create(connection)
    last = 0
    query = "SELECT rowid, received, body FROM messages_1 WHERE rowid > ? ORDER BY rowid LIMIT 2000"
    while rows := execute(query, (last,)).all():
        last, by_arrival = rows[-1].rowid, dict[float, list[dict[str, object]]]()
        for _, received, body in rows:
            message = json.loads(body)
            try:
                message = checked_message(message)
            except RejectedError:  # version 1 checked only the envelope
                message |= {"kind": f"unchecked {message['kind']}", "order": None}
            by_arrival.setdefault(received, []).append(message)
        for received, messages in by_arrival.items():
            write_messages(connection, messages, received)
    execute("DROP TABLE messages_1")
    return VERSION


def _add_further_values(connection: Connection) -> int:
    """Version 2 kept what newer daemons sent in `rest`, but had no hourly means of it."""
    connection.exec_driver_sql("ALTER TABLE hours ADD COLUMN further TEXT")
    readings, channels = tables.readings.c, tables.channels.c
    for channel_id, standing in connection.execute(select(channels.id, channels.standing)).all():
        query = select(readings.time, readings.state, readings.blocks, readings.rest)
        query = query.where(readings.channel_id == channel_id)
        latest = connection.execute(query.order_by(readings.time.desc()).limit(1)).first()
        if not (latest and "indicators" in json.loads(latest.rest)):
            continue  # its daemon is of the first release, and a scan of all readings would take minutes
        summary = ChannelSummary.loads(standing)
        for rows in connection.execute(query.order_by(readings.time)).mappings().partitions(2000):
            found = [{**json.loads(row["rest"]), **row} for row in rows]
            further.add_to_hours(connection, [(channel_id, reading) for reading in found])
            for reading in found:
                summary.take_further(further_values(reading), is_latest=True)
        connection.execute(
            tables.channels.update().where(channels.id == channel_id).values(standing=summary.dumps())
        )
    return 3


def _add_cases(connection: Connection) -> int:
    """Version 3 had no cases and no list of waveforms. Each warning that stands gets its case."""
    tables.metadata.create_all(connection, tables.SINCE_VERSION_4, checkfirst=False)
    events, messages = [], tables.messages.c
    for channel in queries.all_channels(connection):
        query = select(tables.messages).where(
            messages.channel_id == channel.id, messages.kind.in_(WAVEFORM_KINDS)
        )
        for row in connection.execute(query).mappings().all():
            with suppress(RejectedError):  # a kind that it did not know was stored unchecked
                connection.execute(
                    tables.waveforms.insert(),
                    listing_row(dict(row), checked_message(json.loads(row["body"]))),
                )
        events += _standing_warning(connection, channel)
    update_cases(connection, sorted(events, key=lambda event: event.message["time"]), time.time())
    connection.execute(tables.notices.delete())
    return 4


def _standing_warning(connection: Connection, channel: queries.StoredChannel) -> list[HealthEvent]:
    """Its changes since it was last healthy, and then its present health."""
    summary = channel.summary
    if summary.health not in RAISED:
        return []
    changes = queries.health_changes(connection, channel, 200)
    raised = [*takewhile(lambda each: each["health"] in RAISED, reversed(changes))][::-1]
    present = summary.latest["health"] | {"kind": "health", "reason": summary.reason, **channel.key._asdict()}
    return [HealthEvent("ok", message) for message in (*raised, present)]


# Each takes a database of that version, and returns the version that it has brought it to.
_MIGRATIONS: dict[int, Callable[[Connection], int]] = {
    1: _from_whole_messages,
    2: _add_further_values,
    3: _add_cases,
}


def open_database(location: str, *, create: bool) -> Database:
    """A migration is one transaction, so one that fails leaves the database as it was.

    Raises:
        InputError: for a database that is not a collector's, or of a later version. It is left untouched.
        OperationError: if its server cannot be reached.
    """
    database = Database(location)
    try:
        with _explained(database):
            _prepare(database, create)
    except BaseException:
        database.close()
        raise
    return database


def preview(location: str) -> str:
    """Say what `open_database` would do, or raise what it would, with nothing changed."""
    with closing(Database(location)) as database, _explained(database):
        version = 0
        if database.path:
            check_writable(database.path.parent, f"--db {database.name}")
        if not database.path or database.path.exists():
            with database.reading() as connection:
                version = _version(connection, database, may_be_empty=True)
                if not database.path:
                    _check_privileges(connection, database, version)
    fates = {0: "is new, and gets its tables at the start", VERSION: "is up to date"}
    return f"{database.name} {fates.get(version, 'is migrated at the start. Back it up first')}."


def _check_privileges(connection: Connection, database: Database, version: int) -> None:
    """Since PostgreSQL 15, a new user may not create tables in the schema `public`."""
    may_create = func.has_schema_privilege(func.current_schema(), "CREATE")
    user, schema, is_allowed = connection.execute(
        select(func.current_user(), func.current_schema(), may_create)
    ).one()
    if version != VERSION and not is_allowed:
        raise InputError(
            f"--db {database.name}: the user {user} may not create tables. As the database's owner, run: "
            f"GRANT USAGE, CREATE ON SCHEMA {schema or 'public'} TO {user};"
        )
    for name in sorted(tables.metadata.tables.keys() & inspect(connection).get_table_names()):
        rights = (func.has_table_privilege(name, right) for right in ("SELECT", "INSERT", "UPDATE", "DELETE"))
        if not all(connection.execute(select(*rights)).one()):
            raise InputError(f"--db {database.name}: the user {user} may not change the table {name}.")


def stored_version(database: Database) -> int:
    """With nothing changed. Raises as `open_database` does."""
    if database.path and not database.path.is_file():
        raise InputError(f"--db {database.name}: there is no such file.")
    with _explained(database), database.reading() as connection:
        return _version(connection, database, may_be_empty=False)


@contextmanager
def _explained(database: Database) -> Iterator[None]:
    try:
        yield
    except (OSError, SQLAlchemyError) as error:
        cause = cause_of(error) if isinstance(error, SQLAlchemyError) else error.strerror
        failure = InputError if database.path else OperationError
        raise failure(f"--db {database.name}: cannot be used ({cause}).") from None


def _prepare(database: Database, create: bool) -> None:
    if database.path and not database.path.is_file():
        if not create:
            raise InputError(f"--db {database.name}: there is no such file.")
        database.path.parent.mkdir(parents=True, exist_ok=True)
    with database.reading() as connection:
        version = _version(connection, database, create)
    if version != VERSION:
        with database.writing(schema=True) as connection:
            version = _version(connection, database, create)  # another collector may have been first
            if version == 0:
                _create(connection)
            while 0 < version < VERSION:
                version = _MIGRATIONS[version](connection)
            connection.execute(tables.schema.delete())
            connection.execute(tables.schema.insert(), {"version": VERSION})
            if database.path:
                connection.exec_driver_sql(f"PRAGMA application_id = {_APPLICATION_ID}")
                connection.exec_driver_sql(f"PRAGMA user_version = {VERSION}")
    if create:
        database.let_readers_in()


def _create(connection: Connection) -> None:
    tables.metadata.create_all(connection, checkfirst=False)


def _version(connection: Connection, database: Database, may_be_empty: bool) -> int:
    """0 if there is room for new tables. PostgreSQL's may stand beside other people's."""
    names = set(inspect(connection).get_table_names())
    if tables.schema.name in names:
        version: int = connection.execute(select(tables.schema.c.version)).scalar_one()
        if version > VERSION:
            raise VersionError(version, VERSION, f"--db {database.name}")
        return version
    if database.path and connection.exec_driver_sql("PRAGMA application_id").scalar() == _APPLICATION_ID:
        return 1
    if not may_be_empty or (names if database.path else names & tables.metadata.tables.keys()):
        raise InputError(f"--db {database.name}: is not an edgecm collector's database.")
    return 0
