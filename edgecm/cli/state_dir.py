"""How `status` and `rebaseline` find the daemon: by its state folder, wherever `run` would find that."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from edgecm.cli.options import borrowed_setting
from edgecm.cli.run import RunSettings


def state_dir_options(command: Callable[..., None]) -> Callable[..., None]:
    @click.option("--state-dir", metavar="DIR", help="The daemon's state folder; also EDGECM_STATE_DIR.")
    @click.option(
        "--config",
        type=Path,
        envvar="EDGECM_CONFIG",
        metavar="FILE",
        help="The daemon's TOML file, for its state_dir.",
    )
    @functools.wraps(command)
    def found(state_dir: str | None, config: Path | None, **arguments: Any) -> None:
        command(folder=Path(borrowed_setting(RunSettings, "state_dir", state_dir, config)), **arguments)

    return found
