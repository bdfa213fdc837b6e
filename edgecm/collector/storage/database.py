"""Connections and transactions. All that differs between SQLite and PostgreSQL is here."""

import re
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from operator import itemgetter
from pathlib import Path
from typing import Any

from sqlalchemy import URL, ClauseElement, Connection, Engine, Table, create_engine, event, make_url, text
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, OperationalError

from edgecm.common.errors import InputError
from edgecm.common.extras import require

_LOCK_WAIT_S = 10
_SCHEMA_LOCK, _ASSET_LOCKS = int.from_bytes(b"edgecm"), int.from_bytes(b"ecmA")
# A collector that dies in a transaction must not hold the others' channels, and a receipt promises a flush.
_POSTGRESQL_WRITE = text(
    f"SELECT set_config('lock_timeout', '{_LOCK_WAIT_S}s', true),"
    " set_config('idle_in_transaction_session_timeout', '60s', true),"
    " set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), true)"
)
# A server that vanishes sends no reset. Keep-alives find that out while an answer is awaited, and the user
# timeout while something sent is unacknowledged, which would else take a quarter of an hour.
_POSTGRESQL_OPTIONS = {
    "connect_timeout": "10",
    "keepalives_idle": "10",
    "keepalives_interval": "3",
    "keepalives_count": "3",
    "tcp_user_timeout": "15000",
    "client_encoding": "utf8",
}


def cause_of(error: Exception) -> str:
    """The database's own words, without the statement and its values."""
    return " ".join(str(getattr(error, "orig", None) or error).split())[:300]


class Database:
    """`location` is as `--db` takes it. `name` says it with no password, and `path` is SQLite's file."""

    def __init__(self, location: str) -> None:
        self.path: Path | None = None
        if "://" not in location or location.startswith("sqlite:///"):
            self.path = Path(location.removeprefix("sqlite:///"))
            self.name, self._engine = location, _sqlite_engine(self.path)
        else:
            url = _postgresql_url(location)
            require("postgres")
            self.name = url.set(drivername="postgresql", query={}).render_as_string(hide_password=True)
            self._engine = create_engine(
                url.set(query=_POSTGRESQL_OPTIONS | dict(url.query)), pool_pre_ping=True
            )

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """All queries see one moment, and no writer waits for them."""
        with self._engine.connect() as connection:
            if self.path:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def writing(self, *, schema: bool = False) -> Iterator[Connection]:
        """What is done is on disk once this ends. With `schema`, other collectors wait their turn."""
        with self._engine.begin() as connection:
            if self.path:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                if schema:
                    connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _SCHEMA_LOCK})
                connection.execute(_POSTGRESQL_WRITE)
            yield connection

    def let_readers_in(self) -> None:
        """This changes SQLite's file, so it waits until that is known to be a collector's."""
        deadline = time.monotonic() + _LOCK_WAIT_S
        while self.path:
            try:
                with self._engine.connect() as connection:
                    connection.exec_driver_sql("PRAGMA journal_mode = WAL")
                return
            except OperationalError as error:  # SQLite does not wait here for another collector's lock
                if "locked" not in cause_of(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.05)

    def close(self) -> None:
        self._engine.dispose()


def upsert(connection: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that takes ON CONFLICT."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)


def insert_numbered(connection: Connection, table: Table, row: Mapping[str, Any]) -> int:
    """Returns the id that the database has given it."""
    key = connection.execute(table.insert(), row).inserted_primary_key
    assert key
    return int(key[0])


def lock_asset(connection: Connection, asset: str) -> None:
    """Wait for other writers of its cases and requests, until the transaction ends. SQLite has one writer."""
    if connection.dialect.name != "sqlite":
        keys = {"space": _ASSET_LOCKS, "asset": asset}
        connection.execute(text("SELECT pg_advisory_xact_lock(:space, hashtext(:asset))"), keys)


def execute_many(connection: Connection, statement: ClauseElement, rows: Sequence[Mapping[str, Any]]) -> int:
    """Run it for each row, and count the rows that changed. The values go to the driver as they are.

    SQLAlchemy's own handling of each value costs more than SQLite takes to store it.
    """
    compiled = statement.compile(connection, column_keys=list(rows[0]))
    order = getattr(compiled, "positiontup", None)
    values = list(map(itemgetter(*order), rows)) if order else list(rows)
    return connection.exec_driver_sql(str(compiled), values).rowcount


def _sqlite_engine(path: Path) -> Engine:
    url = URL.create("sqlite", database=str(path.absolute()))
    engine = create_engine(url, connect_args={"timeout": _LOCK_WAIT_S, "isolation_level": None})

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        # Less would let a power cut undo what was acknowledged.
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute(f"PRAGMA journal_size_limit = {2**26}")
        connection.execute("PRAGMA cache_size = -16384")
        connection.execute("PRAGMA wal_autocheckpoint = 8000")  # a large fleet's commit has over 1000 pages

    return engine


def _postgresql_url(location: str) -> URL:
    way_out = "should be an SQLite file, or a URL like postgresql://USER@HOST/NAME."
    if not re.match(r"postgres(ql)?(\+\w+)?://", location):
        raise InputError(f"--db {location.partition('://')[0]}://...: {way_out}")
    try:
        url = make_url(location).set(drivername="postgresql+psycopg")
    except (ArgumentError, ValueError):
        raise InputError(f"--db {way_out}") from None
    if "@" in (url.host or ""):  # the rest of the password would show in every error
        raise InputError("--db has an @ in its password. Write that as %40.")
    return url
