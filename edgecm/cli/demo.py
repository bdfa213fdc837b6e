import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import click
from pydantic import BaseModel, ConfigDict, Field

from edgecm.cli.options import settings_options
from edgecm.demo.story import tell


class _Settings(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    seconds: Annotated[float, "N"] = Field(20, ge=1, le=86400, description="How long the farm runs.")


@click.command()
@settings_options(_Settings)
def demo(settings: _Settings) -> None:
    """Run simulated turbines, a daemon for each and a collector, and watch one bearing fail.

    \b
    Example:
      edgecm demo --seconds 60
    """
    with suppress(KeyboardInterrupt), tempfile.TemporaryDirectory(prefix="edgecm-demo-") as folder:
        tell(Path(folder), settings.seconds, click.echo)
