from contextlib import closing
from functools import partial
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
from edgecm.model.reading import FINDINGS, flattened, further_columns
from edgecm.wire.fields import Name


class _ExportSettings(DatabaseSettings):
    out: Annotated[Path, "FILE.jsonl|.csv"] = Field(description="Where to write; - is standard output.")
    kind: tuple[Name, ...] = Field(
        (), description="Only messages of this kind, such as reading or health; repeatable."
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

    \b
    Example:
      edgecm export --db fleet.db --out readings.csv --asset T01 --since 2026-03-01
    """
    require("collector")
    from sqlalchemy.exc import SQLAlchemyError

    from edgecm.collector.storage.database import cause_of
    from edgecm.collector.storage.export import ExportFilter, exported, further_names
    from edgecm.collector.storage.migrations import open_database
    from edgecm.collector.storage.writing import READING_FIELDS

    kinds, fields = settings.kind, list(READING_FIELDS)
    if settings.out.suffix.lower() == ".csv":
        if (kinds := kinds or ("reading",)) not in (("reading",), ("health",)):
            raise InputError("a CSV file holds --kind reading or --kind health. For others, write .jsonl.")
        fields = fields if kinds == ("reading",) else ["health", "reason"]
    wanted, n_rows = ExportFilter(kinds, settings.asset, settings.channel, settings.since, settings.until), 0
    with closing(open_database(settings.db, create=False)) as database:
        if database.path and settings.out.resolve() == database.path.resolve():
            raise InputError(f"--out {settings.out}: is the database itself.")
        try:
            with database.reading() as connection:
                columns = ("asset", "channel", "time", *fields, "id", *FINDINGS, "zone")
                headers = further_columns(
                    further_names(connection, wanted) if "state" in fields else (), columns
                )
                flatten = partial(flattened, headers=headers)
                with row_writer(settings.out, (*columns, *headers.values()), flatten) as write:
                    for message in exported(connection, wanted):
                        write(message)
                        n_rows += 1
        except SQLAlchemyError as error:
            raise OperationError(f"--db {database.name}: cannot be read ({cause_of(error)}).") from None
    what = "readings" if kinds == ("reading",) else "messages"
    click.echo(f"Wrote {n_rows} {what} to {settings.out}.", err=str(settings.out) == "-")
