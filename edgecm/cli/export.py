import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Annotated

import click
from pydantic import Field

from edgecm.cli.options import settings_options
from edgecm.collector.settings import DatabaseSettings
from edgecm.collector.store import READING_COLUMNS, Store
from edgecm.errors import InputError
from edgecm.files import row_writer


class _Settings(DatabaseSettings):
    out: Annotated[Path, "FILE.jsonl|.csv"] = Field(description="Where to write; - is standard output.")


@click.command()
@settings_options(_Settings)
def export(settings: _Settings) -> None:
    """Write the readings in a collector's database to a file, in time order. The collector may be running.

    \b
    Example:
      edgecm export --db fleet.db --out readings.csv
    """
    if settings.out.resolve() == settings.db.resolve():
        raise InputError(f"--out {settings.out}: is the database itself.")
    n_rows = 0
    with (
        closing(Store(settings.db, create=False)) as store,
        row_writer(settings.out, READING_COLUMNS) as write,
    ):
        try:
            for reading in store.readings():
                write(reading)
                n_rows += 1
        except sqlite3.Error as error:
            raise InputError(f"--db {settings.db}: cannot be read ({error}).") from None
    click.echo(f"Wrote {n_rows} readings to {settings.out}.", err=str(settings.out) == "-")
