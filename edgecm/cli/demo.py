import sys
from contextlib import suppress
from typing import Annotated

import click
from pydantic import BaseModel, ConfigDict, Field

from edgecm.cli.options import Formerly, settings_options
from edgecm.common.extras import require
from edgecm.common.scratch import scratch_folder
from edgecm.demo.story import tell


class _DemoSettings(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    run_for: Annotated[float, "SECONDS", Formerly("--seconds")] = Field(
        20,
        ge=1,
        le=86400,
        description="How long the farm runs, by the clock. Unless given, a terminal keeps the page up after.",
    )


@click.command()
@settings_options(_DemoSettings)
def demo(settings: _DemoSettings) -> None:
    """Run six simulated turbines, their daemons and a collector with its page, and watch one bearing fail.

    \b
    Example:
      edgecm demo --run-for 60
    """
    require("collector")
    linger = sys.stdout.isatty() and "run_for" not in settings.model_fields_set
    with suppress(KeyboardInterrupt), scratch_folder() as folder:
        tell(folder, settings.run_for, click.echo, linger)
