from pathlib import Path
from typing import Annotated

import click
from pydantic import BaseModel, Field

from edgecm.cli.options import paths_argument, settings_options
from edgecm.cli.outputs import check_distinct, check_replaceable
from edgecm.model.machine import machine_for
from edgecm.model.machine_file import load_machine
from edgecm.ranking.positions import FleetSettings
from edgecm.report.files import ReportFiles
from edgecm.report.inputs import read_history


class _ReportOptions(BaseModel):
    out: Annotated[Path, "FILE.html"] | None = Field(
        None, description="The page to write; report.html, unless --openmetrics is given."
    )
    machine: tuple[Annotated[Path, "FILE.toml"], ...] = Field(
        (),
        description="The geometry, for the verdicts; by default the replay's. Repeatable for several types.",
    )
    openmetrics: Annotated[Path, "FILE"] | None = Field(None, description="Write the readings for promtool.")


class _ReportSettings(FleetSettings, _ReportOptions):
    pass


@click.command()
@paths_argument
@settings_options(_ReportSettings)
def report(paths: tuple[Path, ...], settings: _ReportSettings) -> None:
    """Say what was found, in one HTML file, from the files that `replay --out` or `export` wrote.

    \b
    Examples:
      edgecm report readings.csv --out report.html
      edgecm report T01.csv T02.csv --openmetrics farm.om
    """
    page = settings.out or (None if settings.openmetrics else Path("report.html"))
    check_distinct({"--out": page, "--openmetrics": settings.openmetrics}, [*paths, *settings.machine])
    check_replaceable(settings.openmetrics, "--openmetrics")
    with ReportFiles(page, settings.openmetrics, page_flag="--out") as outputs:
        machines, history = [load_machine(path) for path in settings.machine], read_history(paths)
        for asset in {key.asset for key in history.histories}:
            if machine := machine_for(machines, asset):
                history.machines[asset] = machine
        outputs.write(history, settings)
    written = " and ".join(str(path) for path in (page, settings.openmetrics) if path)
    click.echo("\n".join([*outputs.findings, *outputs.notes, f"Wrote {written}."]))
