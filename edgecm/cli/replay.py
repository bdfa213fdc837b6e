import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import click
from pydantic import BaseModel, Field

from edgecm.archive.assets import AssetBy
from edgecm.archive.listing import Listing
from edgecm.archive.settings import ArchiveSettings
from edgecm.cli.help import GroupedCommand
from edgecm.cli.options import part_of, paths_argument, settings_options
from edgecm.cli.outputs import check_distinct, check_replaceable
from edgecm.cli.progress import progress
from edgecm.common.errors import InputError, OperationError
from edgecm.common.extras import require
from edgecm.common.files import replacing, row_writer
from edgecm.daemon.settings import MonitoringSettings
from edgecm.model.channel import ChannelKey
from edgecm.model.indicators import CONDITION_PREFIX
from edgecm.model.reading import COLUMNS, flattened, further_columns
from edgecm.model.waveform import WAVEFORM_KINDS
from edgecm.report.files import ReportFiles
from edgecm.report.history import FleetHistory
from edgecm.report.learned import learned_path, write_learned
from edgecm.wire.fields import Name

if TYPE_CHECKING:
    from edgecm.analysis.replay import Job, ReplayStep
    from edgecm.analysis.windows import Progress


class _ReplayOptions(BaseModel):
    out: Annotated[Path, "FILE.jsonl|.csv"] | None = Field(
        None, description="Where to write the readings; - is standard output."
    )
    report: Annotated[Path, "FILE.html"] | None = Field(
        None, description="Write what was found, as one page."
    )
    openmetrics: Annotated[Path, "FILE"] | None = Field(None, description="Write the readings for promtool.")
    asset: Name | None = Field(None, description="Take all the files as one turbine's, of this name.")
    asset_by: AssetBy | None = Field(None, description="What makes one turbine; by default, a folder.")
    jobs: int | None = Field(
        None, ge=0, le=4096, description="Work on so many cores; 0 is all. By default, one."
    )
    scheduler: Annotated[str, "ADDRESS"] | None = Field(None, description="Work on this Dask cluster.")


class _ReplaySettings(MonitoringSettings, ArchiveSettings, _ReplayOptions):
    pass


@click.command(
    cls=GroupedCommand, usual="rate channel commission report out machine scada layout asset collector"
)
@paths_argument
@settings_options(_ReplaySettings)
def replay(paths: tuple[Path, ...], settings: _ReplaySettings) -> None:
    """Run the monitor over recordings: files, folders, patterns or zip files.

    It reads text, NumPy, MATLAB, WAV, TDMS, UFF, LabVIEW, HDF5, Parquet and raw binary. `edgecm inspect`
    shows how.

    \b
    Examples:
      edgecm replay archive/ --rate 12800 --commission 300 --report report.html
      edgecm replay farm/ --sensitivity 100mV/g --jobs 4 --out readings.csv
    """
    started = time.monotonic()
    jobs = _jobs(paths, settings)

    from edgecm.analysis.replay_summary import ReplaySummary
    from edgecm.delivery.replay import ReplayDelivery
    from edgecm.monitor.indicators import indicators_for, indicators_of

    summary, fleet_history, delivery = ReplaySummary(len(jobs) > 1), FleetHistory(), None
    fleet_history.machines = {job.asset: job.machine for job in jobs if job.machine}
    is_kept = settings.out and str(settings.out) != "-"
    with ReportFiles(settings.report, settings.openmetrics) as reports, ExitStack() as stack:
        if settings.collector:
            delivery = ReplayDelivery(settings.collector, settings.collector_curve())
            stack.enter_context(delivery.sender)
        with ExitStack() as files:
            learned = (
                files.enter_context(replacing(learned_path(settings.out)))
                if settings.out and is_kept
                else None
            )
            further = [
                name
                for name in indicators_for(settings) | indicators_of(jobs[0].machine)
                if name not in COLUMNS
            ]
            further += [CONDITION_PREFIX + name for name in jobs[0].archive.conditions.names]
            headers = further_columns(further, COLUMNS)
            columns, flatten = (*COLUMNS, *headers.values()), partial(flattened, headers=headers)
            write = files.enter_context(row_writer(settings.out, columns, flatten)) if settings.out else None
            n_files = sum(len(job.archive.files) for job in jobs)
            advance = files.enter_context(progress("Replaying", n_files, "files"))
            for asset, step in _steps(jobs, settings, advance, files):
                if step.reading:
                    summary.add(step.reading)
                    fleet_history.add_reading(row := step.reading.as_dict())
                    if write:
                        write(row)
                for message in step.messages:
                    fleet_history.add_message(message)
                    if delivery and (settings.send_evidence or message["kind"] not in WAVEFORM_KINDS):
                        delivery.send(message)
                if step.waterfall:
                    fleet_history.add_waterfall(ChannelKey(asset, step.waterfall[0]), step.waterfall[1])
                fleet_history.add_notes(f"{asset}: {note}" if jobs[1:] else note for note in step.notes)
            if summary.is_empty:
                raise InputError(" ".join(["nothing could be replayed.", *list(fleet_history.notes)[:3]]))
            if learned:
                write_learned(fleet_history, learned)
        if delivery:
            delivery.finish()
        reports.write(fleet_history)

    lines = [summary.text(), *fleet_history.notes, *reports.notes]
    if jobs[1:] and not settings.asset_by:
        lines.append(f"The files were taken as {len(jobs)} assets. If they are one, pass --asset NAME.")
    lines.append(
        f"Files replayed: {n_files}, in {time.monotonic() - started:.1f} s. {_what_was_written(settings)}"
    )
    click.echo("\n".join(lines), err=str(settings.out) == "-")
    if delivery and delivery.failure:
        raise OperationError(
            f"--collector {settings.collector}: {delivery.failure}. "
            "Replay again once that is put right; it will store nothing twice."
        )


def _jobs(paths: Sequence[Path], settings: _ReplaySettings) -> "list[Job]":
    outputs = {"--out": settings.out, "--report": settings.report, "--openmetrics": settings.openmetrics}
    if settings.asset and settings.asset_by:
        raise InputError("--asset makes all the files one asset, so --asset-by cannot be used with it.")
    if settings.scheduler:
        require("dask")
        paths = [path.absolute() for path in paths]
    listing, of_files = Listing(paths, outputs.values()), part_of(ArchiveSettings, settings)
    check_distinct(outputs, [settings.baseline, settings.scada, settings.machine])
    for flag, path in outputs.items():
        check_replaceable(path, flag)
    archives = (
        {settings.asset: listing.joined(of_files, settings.asset)}
        if settings.asset
        else listing.assets(of_files, settings.asset_by)
    )

    for archive in archives.values():
        archive.conditions  # noqa: B018 (it reads the SCADA table, which a worker may not be able to reach)

    from edgecm.analysis.baseline_file import load_baselines
    from edgecm.analysis.replay import Job

    baselines = load_baselines(settings.baseline) if settings.baseline else {}
    monitoring = part_of(MonitoringSettings, settings, without=("key", "collector_key"))
    may_fail = settings.skip_bad and len(archives) > 1
    machine = settings.described_machine()
    return [
        Job(asset, archive, monitoring, baselines, may_fail=may_fail, machine=machine)
        for asset, archive in archives.items()
    ]


def _steps(
    jobs: "Sequence[Job]", settings: _ReplaySettings, advance: "Progress", cleanup: ExitStack
) -> "Iterator[tuple[str, ReplayStep]]":
    from edgecm.analysis.parallel import replay_in_parallel, shared_out

    if settings.scheduler:
        from edgecm.analysis.cluster import cluster

        return replay_in_parallel(
            jobs, cleanup.enter_context(cluster(settings.scheduler, settings.jobs)), advance
        )
    n_cores = len(os.sched_getaffinity(0)) if settings.jobs == 0 else settings.jobs or 1
    if n_cores > 1 and len(shared_out(jobs, n_cores)) > 1:
        from edgecm.analysis.parallel import cores

        return replay_in_parallel(jobs, cleanup.enter_context(cores(n_cores)), advance)
    return ((job.asset, step) for job in jobs for step in job.steps(advance))


def _what_was_written(settings: _ReplaySettings) -> str:
    written = [str(path) for path in (settings.report, settings.openmetrics, settings.out) if path]
    if not written:
        return "Pass --report FILE.html for a picture, or --out FILE.csv for the readings."
    if settings.report or not settings.out or str(settings.out) == "-":
        return f"Wrote {', '.join(written)}."
    return f"Wrote {', '.join(written)}. For a picture: edgecm report {settings.out} --out report.html"
