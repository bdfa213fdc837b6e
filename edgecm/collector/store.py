"""The collector's SQLite database."""

import json
import math
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from edgecm.errors import InputError, VersionError
from edgecm.wire.messages import AVERAGED

_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"ecmC")

_SUMMARY_FIELDS = ("state", "health", "reason", *AVERAGED, "truncated", "duration_s", "blocks")
READING_COLUMNS = ("asset", "channel", "time", *_SUMMARY_FIELDS, "id")

_SCHEMA = f"""
BEGIN;
CREATE TABLE messages (
    id TEXT PRIMARY KEY,
    kind TEXT NOT NULL,
    asset TEXT NOT NULL,
    channel TEXT NOT NULL,
    time REAL NOT NULL,
    received REAL NOT NULL,
    body TEXT NOT NULL
);
CREATE INDEX messages_by_channel ON messages (kind, asset, channel, time);
CREATE VIEW readings AS
    SELECT id, asset, channel, time,
        {", ".join(f"json_extract(body, '$.{name}') AS {name}" for name in _SUMMARY_FIELDS)}
    FROM messages WHERE kind = 'reading';
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {_VERSION};
COMMIT;
"""


class Store:
    """Keeps each message once, whole. Raises `InputError` for a file that is not a collector's database."""

    def __init__(self, path: Path, *, create: bool) -> None:
        if not create and not path.is_file():
            raise InputError(f"--db {path}: there is no such file.")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(path)
            self._prepare(path, create)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"--db {path}: cannot be used ({error}).") from None

    def _prepare(self, path: Path, create: bool) -> None:
        execute = self._database.execute
        if create and execute("SELECT count(*) FROM sqlite_master").fetchone() == (0,):
            self._database.executescript(_SCHEMA)
        if execute("PRAGMA application_id").fetchone() != (_APPLICATION_ID,):
            raise InputError(f"--db {path}: is not an edgecm collector's database.")
        if (version := execute("PRAGMA user_version").fetchone()[0]) != _VERSION:
            raise VersionError(version, _VERSION, f"--db {path}")
        if create:
            execute("PRAGMA journal_mode = WAL")
            execute("PRAGMA synchronous = FULL")  # less would let a power cut undo acknowledged messages

    def add(self, messages: Sequence[Mapping[str, Any]]) -> int:
        """Store messages durably, all or none, and return how many were new."""
        now = time.time()
        rows = [
            (m["id"], m["kind"], m["asset"], m["channel"], m["time"], now, json.dumps(m)) for m in messages
        ]
        with self._database:
            insert = "INSERT OR IGNORE INTO messages VALUES (?, ?, ?, ?, ?, ?, ?)"
            return max(self._database.executemany(insert, rows).rowcount, 0)

    def readings(self, start: float = -math.inf, end: float = math.inf) -> Iterator[dict[str, Any]]:
        """The `reading` messages from `start` until before `end`, in time order."""
        query = """SELECT body FROM messages WHERE kind = 'reading' AND time >= ? AND time < ?
                   ORDER BY time, asset, channel"""
        return (json.loads(body) for (body,) in self._database.execute(query, (start, end)))

    def close(self) -> None:
        self._database.close()
