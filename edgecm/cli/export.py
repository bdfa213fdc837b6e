from contextlib import closing
from pathlib import Path
from typing import Annotated

import click
from pydantic import Field

from edgecm.cli.options import settings_options
from edgecm.collector.settings import DatabaseSettings
from edgecm.common.errors import InputError, OperationError
from edgecm.common.extras import require
from edgecm.common.files import row_writer
from edgecm.common.terminal import Moment
from edgecm.wire.fields import Name


class _ExportSettings(DatabaseSettings):
    out: Annotated[Path, "FILE.jsonl|.csv"] = Field(description="Where to write; - is standard output.")
    kind: tuple[Name, ...] = Field(
        (), description="Only this kind, such as reading, health or fault; repeatable."
    )
    asset: tuple[Name, ...] = Field((), description="Only this asset; repeatable.")
    channel: tuple[Name, ...] = Field((), description="Only this channel; repeatable.")
    since: Moment | None = Field(
        None, description="Only from this time on, such as 2026-03-01 or Unix seconds."
    )
    until: Moment | None = Field(None, description="Only before this time.")


@click.command()
@settings_options(_ExportSettings, variables=["db"])
def export(settings: _ExportSettings) -> None:
    """Write a collector's messages to a file, in time order. The collector may be running.

    JSON Lines gets every message whole. CSV is one table, of the readings or of --kind health.

    Three kinds are no messages, and each goes in a file of its own: `case` for the cases, `fault` for the
    fault periods that `edgecm rank --faults` reads, and `audit` for who has changed what.

    \b
    Examples:
      edgecm export --db fleet.db --out faults.csv --kind fault
      edgecm export --db fleet.db --out readings.csv --asset T01 --since 2026-03-01
    """
    require("collector")
    from sqlalchemy.exc import SQLAlchemyError

    from edgecm.collector.export import ExportFilter, table_of
    from edgecm.collector.storage.database import cause_of
    from edgecm.collector.storage.migrations import open_database

    is_csv = settings.out.suffix.lower() == ".csv"
    kinds = settings.kind or (("reading",) if is_csv else ())
    wanted, n_rows = ExportFilter(kinds, settings.asset, settings.channel, settings.since, settings.until), 0
    wanted.check(is_csv=is_csv)
    with closing(open_database(settings.db, create=False)) as database:
        if database.path and settings.out.resolve() == database.path.resolve():
            raise InputError(f"--out {settings.out}: is the database itself.")
        try:
            with database.reading() as connection:
                table = table_of(connection, wanted)
                with row_writer(settings.out, table.columns, table.flatten) as write:
                    for row in table.rows:
                        write(row)
                        n_rows += 1
        except SQLAlchemyError as error:
            raise OperationError(f"--db {database.name}: cannot be read ({cause_of(error)}).") from None
    click.echo(
        f"{table.what.capitalize()} written to {settings.out}: {n_rows}.", err=str(settings.out) == "-"
    )
