"""A watched folder's list of files, in `state.db`. Only a daemon that watches a folder has this table."""

import sqlite3
from typing import NamedTuple

from edgecm.common.sqlite import checksum_of, is_intact

_TABLE = "watched_files_1"
"""Its name ends in the version of its rows."""


class FileRows(NamedTuple):
    packed: dict[int, bytes]
    changed: set[int]
    """Those that are not in `packed` are to be deleted."""

    def write(self, database: sqlite3.Connection) -> None:
        """In the caller's transaction. A repaired file has lost the table, and gets every row."""
        changed = self.changed
        if not _has_table(database):
            if not database.in_transaction:
                database.execute("BEGIN")
            database.execute(
                f"CREATE TABLE {_TABLE} (number INTEGER PRIMARY KEY, value BLOB, checksum INTEGER)"
            )
            changed = set(self.packed)
        database.executemany(
            f"DELETE FROM {_TABLE} WHERE number = ?", [[each] for each in changed - self.packed.keys()]
        )
        rows = (
            (number, value, checksum_of(value)) for number in changed if (value := self.packed.get(number))
        )
        database.executemany(f"INSERT OR REPLACE INTO {_TABLE} VALUES (?, ?, ?)", rows)


def read_file_rows(database: sqlite3.Connection) -> dict[int, bytes] | None:
    """`None` if there is no list. A damaged row is left out, so its file is monitored again."""
    if not _has_table(database):
        return None
    rows = database.execute(f"SELECT number, CAST(value AS BLOB), CAST(checksum AS INTEGER) FROM {_TABLE}")
    return {number: value for number, value, checksum in rows if is_intact(value, checksum)}


def _has_table(database: sqlite3.Connection) -> bool:
    return bool(database.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [_TABLE]).fetchone())
