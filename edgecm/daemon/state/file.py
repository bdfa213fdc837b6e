"""The SQLite files of saved state: their versions, their checks, and the monitors' parts in them."""

import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path
from typing import Any

import msgpack

from edgecm.common.errors import InputError, OperationError, VersionError
from edgecm.common.sqlite import READ_ERRORS, checksum_of, is_intact
from edgecm.delivery import outbox

States = dict[str, dict[str, Any]]
"""Each channel's parts, by name."""
Transaction = AbstractContextManager[sqlite3.Connection]

MAIN, SPARE = "state.db", "spare.db"

# Each script brings a file from one version to the next.
_MIGRATIONS = (
    "CREATE TABLE parts "
    "(channel TEXT, name TEXT, value BLOB, checksum INTEGER, PRIMARY KEY (channel, name));",
    outbox.SCHEMA,
)
_VERSION = len(_MIGRATIONS)
_ALL_PARTS = "SELECT channel, name, value, checksum FROM parts"
_PUT_PART = "INSERT OR REPLACE INTO parts (channel, name, value, checksum) VALUES (?, ?, ?, ?)"


class StateFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.has_been_made = False
        """If so an empty file is damaged, though SQLite takes it for a new one."""

    @contextmanager
    def connect(self) -> Iterator[sqlite3.Connection]:
        """Makes the file, or migrates it, if need be."""
        with closing(sqlite3.connect(self.path)) as database:
            # Under FULL, a power cut just after a commit can bring the journal back, and undo the commit.
            database.execute("PRAGMA synchronous = EXTRA")
            if (version := self._version(database)) < _VERSION:
                scripts = "".join(_MIGRATIONS[version:])
                database.executescript(f"BEGIN; {scripts} PRAGMA user_version = {_VERSION}; COMMIT;")
            yield database

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self.connect() as database, database:
            yield database

    def peek(self, part: str | None = None) -> States:
        """Every part or one, with nothing changed. Raises one of `READ_ERRORS`."""
        with closing(sqlite3.connect(f"{self.path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            self._version(database)
            return _unpacked(database.execute(f"{_ALL_PARTS} WHERE name = coalesce(?, name)", [part]))

    def load(self) -> States:
        """Check the whole file, and read the parts. Raises one of `READ_ERRORS`."""
        with self.connect() as database:
            _check_pages(database, "1")
            with closing(in_memory()) as fresh:
                if not _schema(fresh) <= _schema(database):
                    raise sqlite3.DatabaseError("its tables are not as they were made")
            outbox.check(database)
            try:
                database.executescript("DELETE FROM totals WHERE 0;")  # writes nothing, so needs no room
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_READONLY:
                    raise
                if os.access(self.path, os.W_OK):
                    raise sqlite3.DatabaseError("its header forbids writing") from None
            return states_in(database)

    def _version(self, database: sqlite3.Connection) -> int:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if not 0 <= version < 256:
            raise sqlite3.DatabaseError("its version is no release's")
        if version == 0 and self.has_been_made:
            raise sqlite3.DatabaseError("it is empty or missing")
        if version > _VERSION:
            raise VersionError(version, _VERSION, self.path)
        return int(version)


def in_memory() -> sqlite3.Connection:
    """An empty state."""
    database = sqlite3.connect(":memory:", check_same_thread=False)
    database.executescript(f"{''.join(_MIGRATIONS)} PRAGMA user_version = {_VERSION};")
    return database


def states_in(database: sqlite3.Connection) -> States:
    return _unpacked(database.execute(_ALL_PARTS))


def peek(folder: Path, part: str | None = None) -> States:
    """The saved parts, or one of them, with no lock taken and nothing changed."""
    failure = None
    for file in (StateFile(folder / MAIN), StateFile(folder / SPARE)):
        try:
            if file.path.is_file():
                return file.peek(part)
        except PermissionError:
            raise InputError(
                f"--state-dir {folder}: you may not read it. Use sudo, or join the daemon's group."
            ) from None
        except READ_ERRORS as error:
            failure = failure or OperationError(f"{file.path}: cannot be read ({error}).")
    raise failure or InputError(
        f"--state-dir {folder}: holds no daemon's state. Give the folder that `run` has."
    )


def holds_state(folder: Path) -> bool:
    return any((folder / name).is_file() for name in (MAIN, SPARE))


def write_states(database: sqlite3.Connection, states: Mapping[str, Mapping[str, Any]]) -> None:
    """Store these channels' parts in the caller's transaction. Only changed parts wear the flash."""
    for channel, parts in states.items():
        stored = _keep_only(database, channel, parts)
        for name, part in parts.items():
            value = msgpack.packb(part)
            if (checksum := checksum_of(value)) != stored.get(name):
                database.execute(_PUT_PART, (channel, name, value, checksum))


def copy_states(source: sqlite3.Connection, target: sqlite3.Connection) -> bool:
    """Copy the parts that differ, a channel at a time. False if a damaged channel had to be left out."""
    is_whole = True
    for (channel,) in source.execute("SELECT DISTINCT channel FROM parts").fetchall():
        rows = source.execute(f"{_ALL_PARTS} WHERE channel = ?", [channel]).fetchall()
        if all(is_intact(value, checksum) for *_, value, checksum in rows):
            stored = _keep_only(target, channel, [row[1] for row in rows])
            target.executemany(_PUT_PART, [row for row in rows if row[3] != stored.get(row[1])])
        else:
            is_whole = False
    return is_whole


def salvage_states(damaged: sqlite3.Connection, target: sqlite3.Connection) -> None:
    """Copy each channel that is whole. In a table that is not intact, none can be known to be."""
    _check_pages(damaged, "parts")
    copy_states(damaged, target)


def _keep_only(database: sqlite3.Connection, channel: str, names: Iterable[str]) -> dict[str, int]:
    """Delete the channel's other parts, and return the stored checksums."""
    stored = dict(database.execute("SELECT name, checksum FROM parts WHERE channel = ?", [channel]))
    for name in stored.keys() - names:
        database.execute("DELETE FROM parts WHERE channel = ? AND name = ?", (channel, name))
    return stored


def _check_pages(database: sqlite3.Connection, scope: str) -> None:
    if (result := database.execute(f"PRAGMA integrity_check({scope})").fetchone()[0]) != "ok":
        raise sqlite3.DatabaseError(" ".join(result.split())[:200])


def _schema(database: sqlite3.Connection) -> set[tuple[Any, ...]]:
    return set(database.execute("SELECT type, name, tbl_name, sql FROM sqlite_master"))


def _unpacked(rows: Iterable[tuple[str, str, Any, int]]) -> States:
    states: States = {}
    for channel, name, value, checksum in rows:
        if not is_intact(value, checksum):
            raise sqlite3.DatabaseError("a checksum is wrong")
        states.setdefault(channel, {})[name] = msgpack.unpackb(value)
    return states
