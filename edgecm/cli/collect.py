from contextlib import suppress

import click

from edgecm.cli.help import GroupedCommand
from edgecm.cli.options import settings_options
from edgecm.collector.settings import CollectorSettings
from edgecm.common.extras import require
from edgecm.common.log import configure_logging


@click.command(cls=GroupedCommand, usual="config check db listen http title machine notify")
@settings_options(CollectorSettings, configurable=True)
def collect(settings: CollectorSettings, check: bool) -> None:
    """Store the messages of daemons and replays, rank the fleet and serve its page, until SIGTERM.

    \b
    Example:
      edgecm collect --listen tcp://127.0.0.1:5570 --http 127.0.0.1:9481 --db fleet.db
    """
    settings.check()
    require("collector")
    if settings.notify:
        require("collector", "apprise")
    configure_logging(settings)
    if check:
        from edgecm.collector.notifications.addresses import addresses_of
        from edgecm.collector.storage.migrations import preview

        settings.read_keys()
        settings.read_machines()
        addresses_of(settings.notify)
        click.echo(f"{preview(settings.db)}\nThe settings are good.")
        return
    with suppress(KeyboardInterrupt):  # a signal that comes before it listens
        from edgecm.collector import service

        service.collect(settings)
