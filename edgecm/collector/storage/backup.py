"""A copy of a collector's database as it is at one moment, made while the collector goes on."""

import sqlite3
from contextlib import closing
from pathlib import Path

from sqlalchemy import func, select
from sqlalchemy.exc import SQLAlchemyError

from edgecm.collector.storage import tables
from edgecm.collector.storage.database import Database, cause_of
from edgecm.collector.storage.migrations import VERSION, open_database, stored_version
from edgecm.common.errors import InputError, OperationError
from edgecm.common.scratch import scratch_folder

_ROWS_AT_ONCE = 500


def back_up(location: str, destination: str) -> str:
    """The source is never migrated. Returns the copy's name. Raises `InputError` or `OperationError`."""
    with closing(Database(location)) as source, closing(Database(destination)) as target:
        version = stored_version(source)
        if version != VERSION and not (source.path and target.path):
            raise InputError(
                f"--db {source.name}: has version {version}, and only SQLite files are copied unmigrated. "
                "Use pg_dump, or start a collector on it first."
            )
        try:
            if target.path:
                _to_file(source, target.path)
            else:
                _copy_rows(source, destination)
        except (SQLAlchemyError, sqlite3.Error, OSError) as error:
            raise OperationError(f"--out {target.name}: could not be made ({cause_of(error)}).") from None
        return target.name


def _to_file(source: Database, path: Path) -> None:
    """SQLite would play a log that lies beside the file into whatever takes its place."""
    if taken := next(
        (each for each in (path, Path(f"{path}-wal"), Path(f"{path}-journal")) if each.exists()), None
    ):
        raise InputError(f"--out {path}: {taken} exists. Move it away, or choose a new name.")
    path.parent.mkdir(parents=True, exist_ok=True)
    with scratch_folder(path.parent) as scratch:
        draft = scratch / "copy.db"
        if not source.path:
            _copy_rows(source, str(draft))
        with closing(sqlite3.connect(draft)) as copy:
            if source.path:
                with closing(sqlite3.connect(source.path)) as original:
                    original.backup(copy, pages=-1)  # in steps, it would start again at each commit
            copy.execute("PRAGMA journal_mode = DELETE")  # so that it is one file
            if (result := copy.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(f"the database is damaged: {result}")
        draft.rename(path)


def _copy_rows(source: Database, destination: str) -> None:
    with (
        closing(open_database(destination, create=True)) as target,
        source.reading() as old,
        target.writing() as new,
    ):
        if new.execute(select(func.count()).select_from(tables.channels)).scalar():
            raise InputError(f"--out {target.name}: holds a fleet already. Give an empty database.")
        for table in tables.metadata.sorted_tables:
            new.execute(table.delete())
            rows = old.execute(select(table), execution_options={"yield_per": _ROWS_AT_ONCE}).mappings()
            for part in rows.partitions():
                new.execute(table.insert(), list(map(dict, part)))
            if not target.path and (numbered := table.autoincrement_column) is not None:
                sequence = func.pg_get_serial_sequence(table.name, numbered.name)
                new.execute(select(func.setval(sequence, func.max(numbered))))
