"""How `status` and `rebaseline` find the daemon: by its state folder, wherever `run` would find that."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from edgecm.cli.options import borrowed_setting
from edgecm.cli.run import RunSettings
from edgecm.common.errors import OperationError
from edgecm.daemon.status import control
from edgecm.model.message import Message

_INSTALLED = Path("/etc/edgecm/edgecm.toml")


def state_dir_options(command: Callable[..., None]) -> Callable[..., None]:
    @click.option("--state-dir", metavar="DIR", help="The daemon's state folder; also EDGECM_STATE_DIR.")
    @click.option(
        "--config",
        type=Path,
        envvar="EDGECM_CONFIG",
        metavar="FILE",
        help=f"The daemon's TOML file, for its state_dir.  [default: {_INSTALLED}]",
    )
    @functools.wraps(command)
    def found(state_dir: str | None, config: Path | None, **arguments: Any) -> None:
        if not (state_dir or config or os.environ.get("EDGECM_STATE_DIR")) and os.path.lexists(_INSTALLED):
            config = _INSTALLED
        command(folder=Path(borrowed_setting(RunSettings, "state_dir", state_dir, config)), **arguments)

    return found


def change(folder: Path, request: Message) -> Message:
    """Have the daemon carry out the request, or do that to its saved state if it is not running."""
    from edgecm.daemon.status.handler import answer_while_stopped

    try:
        reply = control.ask(folder, request)
    except PermissionError:
        raise OperationError(
            f"--state-dir {folder}: only the daemon's user and group may change it."
        ) from None
    if reply is None:
        reply = answer_while_stopped(folder, request)
        click.echo("The daemon is not running. It will go on from here when it starts.")
    return reply
