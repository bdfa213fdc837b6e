from pathlib import Path
from typing import Annotated, Literal

import click
from pydantic import BaseModel, Field

from edgecm.archive.listing import Listing
from edgecm.archive.settings import ArchiveSettings
from edgecm.cli.help import GroupedCommand
from edgecm.cli.options import paths_argument, settings_options
from edgecm.cli.outputs import check_replaceable
from edgecm.cli.progress import going_through, progress
from edgecm.common.errors import InputError
from edgecm.common.files import replacing
from edgecm.monitor.settings import TrainingSettings


class _Output(BaseModel):
    out: Annotated[Path, "BASELINE"] = Field(description="The baseline file to write.")
    schedule: Literal["falling", "paper"] = Field(
        "falling", description="A step that falls to rest, or the paper's fixed step on blocks of one second."
    )
    updates: int | None = Field(
        None,
        ge=1,
        le=10**7,
        description="Gradient steps for each channel; by default 1000, or the paper's 5000.",
    )


class _TrainSettings(TrainingSettings, ArchiveSettings, _Output):
    pass


@click.command(cls=GroupedCommand, usual="out rate channel layout")
@paths_argument
@settings_options(_TrainSettings)
def train(paths: tuple[Path, ...], settings: _TrainSettings) -> None:
    """Learn a baseline for each channel. Give it only recordings of the healthy machine.

    \b
    Example:
      edgecm train healthy/ --rate 12800 --min-rms 0.5 --out baseline.json
    """
    archives = Listing(paths, [settings.out]).assets(settings)
    check_replaceable(settings.out, "--out")

    from edgecm.analysis.training import gather_training, training_summary
    from edgecm.monitor.baseline import format_baselines
    from edgecm.monitor.training import USUAL_UPDATES, Trainer

    updates = settings.updates or USUAL_UPDATES[settings.schedule]
    trainers, baselines, failures = dict[str, Trainer](), {}, []
    with replacing(settings.out) as file:
        for archive in archives.values():
            with going_through(archive, "Reading") as advance:
                gather_training(archive, settings, settings.schedule, trainers, advance)
        with progress("Learning", updates * len(trainers), "updates") as advance:
            for channel, trainer in trainers.items():
                try:
                    baselines[channel] = trainer.learn(updates, lambda: advance(1))
                except InputError as error:
                    failures.append(f"{channel}: {error}.")
        if failures:
            raise InputError(" ".join(failures) + " Check --min-rms, or choose channels with --channel.")
        file.write(format_baselines(baselines))
    click.echo(training_summary(trainers, baselines))
    click.echo(f"Wrote {settings.out}.")
