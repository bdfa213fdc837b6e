"""The state folder: what lets a daemon go on after a restart."""

import fcntl
import sqlite3
import time
import zlib
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import msgpack

from edgecm.errors import InputError, OperationError, VersionError
from edgecm.files import replacing
from edgecm.log import logger
from edgecm.monitor.baseline import Baseline, format_baselines, parse_baselines

_VERSION = 1
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class StateFolder:
    """Holds the folder's lock until closed. Channel names are kept as data, never as file names.

    `state.db` has each channel's monitor. `baseline.json` repeats the baselines, as a file to hand to a
    sister turbine and as the fall-back if `state.db` is damaged.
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

    def load_states(self) -> dict[str, Any]:
        """Each channel's saved monitor. A damaged database is set aside, and counts as empty."""
        try:
            with closing(self._connect()) as database:
                rows = database.execute("SELECT channel, state, checksum FROM monitors").fetchall()
            # SQLite notices a broken page, but not a changed byte inside a value.
            if all(isinstance(state, bytes) and zlib.crc32(state) == checksum for _, state, checksum in rows):
                return {channel: msgpack.unpackb(state) for channel, state, _ in rows}
            cause = "a checksum is wrong"
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", _DAMAGE[0]) not in _DAMAGE:
                raise OperationError(f"{self._database}: cannot be opened ({error}).") from None
            cause = str(error)
        logger.error("state is damaged", cause=cause, kept_as=_set_aside(self._database, "damaged"))
        return {}

    def load_baselines(self) -> dict[str, Baseline]:
        """The contents of `baseline.json`. A damaged file is set aside, and counts as empty."""
        try:
            return parse_baselines(self._baseline_file.read_text("utf-8"), self._baseline_file)
        except FileNotFoundError:
            return {}
        except VersionError:
            raise
        except (InputError, UnicodeError) as error:
            kept_as = _set_aside(self._baseline_file, "damaged")
            logger.error("baseline file is damaged", cause=str(error), kept_as=kept_as)
            return {}

    def save_states(self, states: Mapping[str, Any]) -> None:
        """Store these channels' monitors, all or none, and durably."""
        packed = {channel: msgpack.packb(state) for channel, state in states.items()}
        rows = [(channel, state, zlib.crc32(state)) for channel, state in packed.items()]
        with closing(self._connect()) as database, database:
            database.executemany("INSERT OR REPLACE INTO monitors VALUES (?, ?, ?)", rows)

    def save_baselines(self, baselines: Mapping[str, Baseline]) -> None:
        _write_baselines(self._baseline_file, baselines)

    def keep_replaced(self, baselines: Mapping[str, Baseline]) -> str:
        """Write baselines that are about to be replaced to a file of their own, and return its name."""
        path = _unused_name(self._baseline_file, "replaced")
        _write_baselines(path, baselines)
        return str(path)

    def _connect(self) -> sqlite3.Connection:
        database = sqlite3.connect(self._database)
        try:
            database.execute("PRAGMA synchronous = FULL")
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version == 0:
                database.executescript(
                    "BEGIN; CREATE TABLE monitors (channel TEXT PRIMARY KEY, state BLOB, checksum INTEGER);"
                    f"PRAGMA user_version = {_VERSION}; COMMIT;"
                )
            elif version != _VERSION:
                raise VersionError(version, _VERSION, self._database)
        except BaseException:
            database.close()
            raise
        return database


def _write_baselines(path: Path, baselines: Mapping[str, Baseline]) -> None:
    with replacing(path) as file:
        file.write(format_baselines(baselines))


def _unused_name(path: Path, label: str) -> Path:
    return path.with_stem(f"{path.stem}-{label}-{time.time_ns() // 1_000_000}")


def _set_aside(path: Path, label: str) -> str:
    return str(path.rename(_unused_name(path, label)))
