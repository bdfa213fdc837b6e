import time
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import click
from pydantic import BaseModel, Field

from edgecm.archive.listing import Archive, ArchiveSettings
from edgecm.cli.options import paths_argument, settings_options
from edgecm.cli.progress import going_through
from edgecm.daemon.settings import MonitoringSettings
from edgecm.errors import OperationError
from edgecm.files import row_writer
from edgecm.monitor.reading import COLUMNS
from edgecm.wire.fields import Name


class _Output(BaseModel):
    out: Annotated[Path, "FILE.jsonl|.csv"] | None = Field(
        None, description="Where to write the readings; - is standard output."
    )
    asset: Name | None = Field(None, description="The turbine's name; by default that of the folder or file.")


class _Settings(MonitoringSettings, ArchiveSettings, _Output):
    pass


@click.command()
@paths_argument
@settings_options(_Settings)
def replay(paths: tuple[Path, ...], settings: _Settings) -> None:
    """Run the monitor over one asset's recordings: .npy files, numeric text, or folders of them.

    \b
    Example:
      edgecm replay archive/ --rate 12800 --commission 300 --out readings.csv
    """
    started = time.monotonic()
    archive = Archive(paths, settings, ignore=[settings.out] if settings.out else [])

    from edgecm.daemon.publish import Publisher
    from edgecm.replay.baseline_file import load_baselines
    from edgecm.replay.delivery import Delivery
    from edgecm.replay.engine import Replay
    from edgecm.replay.summary import ReplaySummary

    baselines = load_baselines(settings.baseline) if settings.baseline else {}
    asset = settings.asset or _asset_name(paths)
    run, summary = Replay(asset, settings, baselines), ReplaySummary()
    with ExitStack() as stack:
        delivery = publisher = None
        if settings.collector:
            delivery = Delivery(settings.collector, settings.collector_curve())
            stack.enter_context(delivery.courier)
            publisher = Publisher(asset, settings.publish_every, delivery.send, settings.tolerance)
        write = stack.enter_context(row_writer(settings.out, COLUMNS)) if settings.out else None
        with going_through(archive, "Replaying") as advance:
            for reading, learned in run.readings(archive, advance):
                summary.add(reading)
                if write:
                    write(reading.as_dict())
                if publisher:
                    publisher.add(reading, learned)
        if publisher and delivery:
            publisher.finish()
            delivery.finish()

    lines = [summary.text(run.monitors), *dict.fromkeys(run.notes)]
    if "min_rpm" in settings.model_fields_set:
        lines.append("--min-rpm gated nothing, because these files carry no speed.")
    written = f"Wrote {settings.out}." if settings.out else "Pass --out FILE.csv to keep the readings."
    lines.append(f"Files replayed: {len(archive.files)}, in {time.monotonic() - started:.1f} s. {written}")
    click.echo("\n".join(lines), err=str(settings.out) == "-")
    if delivery and delivery.failure:
        raise OperationError(
            f"--collector {settings.collector}: {delivery.failure}. "
            "Replay again once that is put right; it will store nothing twice."
        )


def _asset_name(paths: tuple[Path, ...]) -> str:
    first = paths[0].resolve()
    name = first.name if first.is_dir() else first.parent.name if len(paths) > 1 else first.stem
    return "".join(letter for letter in name if letter.isprintable())[:128] or "asset"
