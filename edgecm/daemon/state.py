"""The state folder: what lets a daemon go on after a restart."""

import fcntl
import sqlite3
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import msgpack

from edgecm.daemon import outbox
from edgecm.errors import InputError, OperationError, VersionError
from edgecm.files import replacing
from edgecm.log import logger
from edgecm.monitor.baseline import Baseline, format_baselines, parse_with_limits
from edgecm.monitor.limits import Limits

Filed = dict[str, tuple[Baseline, Limits | None]]
Transaction = AbstractContextManager[sqlite3.Connection]

# Each script brings `state.db` from one version to the next.
_MIGRATIONS = (
    "CREATE TABLE parts "
    "(channel TEXT, name TEXT, value BLOB, checksum INTEGER, PRIMARY KEY (channel, name));",
    outbox.SCHEMA,
)
_VERSION = len(_MIGRATIONS)
_ALL_PARTS = "SELECT channel, name, value, checksum FROM parts"
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class StateFolder:
    """Holds the folder's lock until closed. Channel names are kept as data, never as file names.

    `state.db` has each channel's monitor, and the outbox. `baseline.json` repeats the baselines and limits,
    as a file to hand to a sister turbine and as the fall-back if `state.db` is damaged.
    """

    def __init__(self, folder: Path) -> None:
        self._database, self._baseline_file = folder / "state.db", folder / "baseline.json"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = (folder / "lock").open("a")
        except OSError as error:
            raise InputError(f"--state-dir {folder}: cannot be used ({error.strerror}).") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            self._lock.close()
            raise InputError(
                f"--state-dir {folder}: is in use by another daemon. Give each its own."
            ) from None

    def close(self) -> None:
        self._lock.close()

    def load_states(self) -> dict[str, dict[str, Any]]:
        """Each channel's saved parts. A damaged database is set aside, and what is whole in it is kept."""
        try:
            with self.connect() as database:
                if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                    raise sqlite3.DatabaseError(verdict)
                return _unpacked(database.execute(_ALL_PARTS))
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", _DAMAGE[0]) not in _DAMAGE:
                raise OperationError(f"{self._database}: cannot be opened ({error}).") from None
            cause = str(error)
        kept_as = _set_aside(self._database, "damaged")
        states, n_messages = self._salvage(kept_as)
        logger.error(
            "state is damaged",
            cause=cause,
            kept_as=kept_as,
            channels_saved=len(states),
            messages_saved=n_messages,
        )
        return states

    def _salvage(self, damaged: str) -> tuple[dict[str, dict[str, Any]], int]:
        states: dict[str, dict[str, Any]] = {}
        with closing(sqlite3.connect(damaged)) as old, self.transaction() as new:
            with suppress(sqlite3.Error):
                states = _unpacked(old.execute(_ALL_PARTS))
            write_states(new, states)
            return states, outbox.salvage(old, new)

    def load_baselines(self) -> Filed:
        """The contents of `baseline.json`. A damaged file is set aside, and counts as empty."""
        try:
            return parse_with_limits(self._baseline_file.read_text("utf-8"), self._baseline_file)
        except FileNotFoundError:
            return {}
        except VersionError:
            raise
        except (InputError, UnicodeError) as error:
            kept_as = _set_aside(self._baseline_file, "damaged")
            logger.error("baseline file is damaged", cause=str(error), kept_as=kept_as)
            return {}

    def save_baselines(self, filed: Filed) -> None:
        if filed:
            _write_baselines(self._baseline_file, filed)
        else:
            self._baseline_file.unlink(missing_ok=True)

    def keep_replaced(self, filed: Filed) -> str:
        """Write baselines that are about to be replaced to a file of their own, and return its name."""
        path = _unused_name(self._baseline_file, "replaced")
        _write_baselines(path, filed)
        return str(path.absolute())

    @contextmanager
    def connect(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self._database)) as database:
            # Under FULL, a power cut just after a commit can bring the journal back, and undo the commit.
            database.execute("PRAGMA synchronous = EXTRA")
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version > _VERSION:
                raise VersionError(version, _VERSION, self._database)
            if version < _VERSION:
                scripts = "".join(_MIGRATIONS[version:])
                database.executescript(f"BEGIN; {scripts} PRAGMA user_version = {_VERSION}; COMMIT;")
            yield database

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self.connect() as database, database:
            yield database


def write_states(database: sqlite3.Connection, states: Mapping[str, Mapping[str, Any]]) -> None:
    """Store these channels' parts in the caller's transaction. Only changed parts wear the flash."""
    for channel, parts in states.items():
        stored = dict(database.execute("SELECT name, checksum FROM parts WHERE channel = ?", [channel]))
        for name in stored.keys() - parts.keys():
            database.execute("DELETE FROM parts WHERE channel = ? AND name = ?", (channel, name))
        for name, part in parts.items():
            value = msgpack.packb(part)
            if (checksum := zlib.crc32(value)) != stored.get(name):
                row = channel, name, value, checksum
                database.execute("INSERT OR REPLACE INTO parts VALUES (?, ?, ?, ?)", row)


def peek(folder: Path, part: str) -> list[Any]:
    """One part of every channel's saved state, with no lock taken and nothing changed."""
    path = folder / "state.db"
    if not path.is_file():
        raise InputError(f"--state-dir {folder}: holds no daemon's state. Give the folder that `run` has.")
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            if (version := database.execute("PRAGMA user_version").fetchone()[0]) > _VERSION:
                raise VersionError(version, _VERSION, path)
            rows = database.execute(f"{_ALL_PARTS} WHERE name = ?", [part])
            return [parts[part] for parts in _unpacked(rows).values()]
    except sqlite3.Error as error:
        raise OperationError(f"{path}: cannot be read ({error}).") from None


def _unpacked(rows: Iterable[tuple[str, str, Any, int]]) -> dict[str, dict[str, Any]]:
    states: dict[str, dict[str, Any]] = {}
    for channel, name, value, checksum in rows:
        # SQLite notices a broken page, but not a changed byte inside a value.
        if not isinstance(value, bytes) or zlib.crc32(value) != checksum:
            raise sqlite3.DatabaseError("a checksum is wrong")
        states.setdefault(channel, {})[name] = msgpack.unpackb(value)
    return states


def _write_baselines(path: Path, filed: Filed) -> None:
    baselines = {channel: baseline for channel, (baseline, _) in filed.items()}
    limits = {channel: limits for channel, (_, limits) in filed.items() if limits}
    with replacing(path) as file:
        file.write(format_baselines(baselines, limits))


def _unused_name(path: Path, label: str) -> Path:
    return path.with_stem(f"{path.stem}-{label}-{time.time_ns() // 1_000_000}")


def _set_aside(path: Path, label: str) -> str:
    return str(path.rename(_unused_name(path, label)))
