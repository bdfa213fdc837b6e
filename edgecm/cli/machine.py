import json
from pathlib import Path
from typing import Annotated

import click
from pydantic import BaseModel, Field

from edgecm.cli.options import settings_options
from edgecm.common.errors import InputError
from edgecm.common.terminal import table
from edgecm.model.coincidences import coincidences, unmeshed
from edgecm.model.frequency_table import frequency_table
from edgecm.model.machine_file import load_machine
from edgecm.simulator.three_stage import MACHINE_FILE


class _MachineSettings(BaseModel):
    rpm: Annotated[float, "N"] | None = Field(
        None,
        gt=0,
        le=1e7,
        description="The speed of the shaft whose ratio is 1; by default the file's `rpm`.",
    )


@click.command()
@click.argument("path", required=False, type=Path, metavar="FILE.toml")
@click.option("--example", is_flag=True, help="Print a commented file of a three-stage turbine.")
@click.option("--json", "as_json", is_flag=True, help="Answer in JSON.")
@settings_options(_MachineSettings)
def machine(path: Path | None, example: bool, as_json: bool, settings: _MachineSettings) -> None:
    """Check a machine file, print its fault frequencies, and warn of those that coincide.

    \b
    Examples:
      edgecm machine --example > turbine.toml
      edgecm machine turbine.toml --rpm 1800
    """
    if example == bool(path):
        raise InputError("give either a machine file, or --example to get one.")
    if not path:
        click.echo(MACHINE_FILE.read_text("utf-8"), nl=False)
        return
    described = load_machine(path)
    if not (rpm := settings.rpm or described.rpm or (described.rpm_range and described.rpm_range[1])):
        raise InputError(f"{path}: has no `rpm`. Pass --rpm.")
    found = [each[:4] for each in frequency_table(described)]
    rows = [
        {"part": part, "fault": fault, "name": name, "order": order, "frequency_hz": order * rpm / 60}
        for part, fault, name, order in found
    ]
    warnings = [*described.notes(), *unmeshed(described), *coincidences(described)]
    if as_json:
        click.echo(json.dumps({"rpm": rpm, "frequencies": rows, "warnings": warnings}))
        return
    lines = [(name, f"{order * rpm / 60:.5g}", f"{order:.5g}", part) for part, _, name, order in found]
    click.echo(f"At {rpm:g} rpm:\n{table([('frequency', 'Hz', 'order', 'part'), *lines])}")
    for warning in warnings:
        click.echo(f"Warning: {warning}")
