import click

from edgecm.cli.options import settings_options
from edgecm.collector import service
from edgecm.collector.settings import CollectorSettings
from edgecm.log import configure_logging


@click.command()
@settings_options(CollectorSettings, configurable=True)
def collect(settings: CollectorSettings) -> None:
    """Store the messages of daemons and replays in SQLite, until SIGTERM.

    \b
    Example:
      edgecm collect --listen tcp://127.0.0.1:5570 --db fleet.db
    """
    configure_logging(settings)
    service.collect(settings)
