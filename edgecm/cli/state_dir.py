"""How `status` and `rebaseline` find the daemon: by its state folder, wherever `run` would find that."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from edgecm.cli.options import borrowed_setting
from edgecm.cli.run import RunSettings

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
