from typing import Annotated

import click
from pydantic import Field

from edgecm.cli.options import settings_options
from edgecm.collector.settings import DatabaseSettings
from edgecm.common.extras import require


class _BackupSettings(DatabaseSettings):
    out: Annotated[str, "FILE|URL"] = Field(description="A new SQLite file, or an empty PostgreSQL database.")


@click.command()
@settings_options(_BackupSettings, variables=["db"])
def backup(settings: _BackupSettings) -> None:
    """Copy a collector's database as it is now. The collector may be running.

    A copy is a whole database, so to restore one, copy it back to a new place and start the collector there.

    \b
    Examples:
      edgecm backup --db fleet.db --out fleet-2026-03-01.db
      edgecm backup --db fleet-2026-03-01.db --out postgresql://edgecm@db.example/fleet
    """
    require("collector")
    from edgecm.collector.storage.backup import back_up

    click.echo(f"Wrote {back_up(settings.db, settings.out)}.")
