import asyncio
import os
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from itertools import chain
from pathlib import Path

import click
from pydantic import Field

from edgecm.analysis.windows import frame_groups
from edgecm.archive.listing import Listing
from edgecm.archive.reader import Archive
from edgecm.archive.settings import ArchiveSettings
from edgecm.cli.help import GroupedCommand
from edgecm.cli.options import flag_of, part_of, settings_options
from edgecm.common.errors import InputError
from edgecm.common.extras import load_numba_without_scipy
from edgecm.common.log import configure_logging, logger
from edgecm.common.units import same_rate
from edgecm.daemon.settings import DaemonSettings
from edgecm.wire.frames import Frame
from edgecm.wire.sockets import check_ipc_path, checked_endpoint

_NOT_FOR_WATCH = {"socket", "bind", "source_key", "speed", "scale", "when_full"}


class RunSettings(DaemonSettings, ArchiveSettings):
    speed: float = Field(
        1, ge=0, description="Play files this many times faster than real time; 0 is unpaced."
    )


@click.command(
    cls=GroupedCommand,
    usual="config check source watch asset state-dir collector layout rate commission machine metrics",
)
@settings_options(RunSettings, configurable=True)
def run(settings: RunSettings, check: bool) -> None:
    """Monitor a live stream or a folder until SIGTERM. Each channel first learns what is healthy.

    \b
    Examples:
      edgecm run --source tcp://127.0.0.1:5555 --state-dir state --asset T01 --min-rms 0.5
      edgecm run --watch incoming/ --rate 12800 --state-dir state --asset T01 --commission 300
      edgecm run --config /etc/edgecm/edgecm.toml --check
    """
    configure_logging(settings)
    # A signal may come before there is anything to save. A check that it cuts short has not passed.
    with nullcontext() if check else suppress(KeyboardInterrupt):
        _run(settings, check)


def _run(settings: RunSettings, check: bool) -> None:
    frames, rate_hz = None, settings.rate
    is_endpoint = settings.source and ("://" in settings.source or not Path(settings.source).exists())
    for name in settings.model_fields_set & ({"watch_only", "settle"} if settings.source else _NOT_FOR_WATCH):
        raise InputError(f"{flag_of(name)} is {'only' if settings.source else 'not'} for --watch.")
    if settings.watch:
        _check_watched(settings, settings.watch)
    elif is_endpoint:
        _check_endpoint(settings, settings.source or "", check)
    else:
        archive = Listing([Path(settings.source or "")]).one_asset(settings)
        if "asset" in settings.model_fields_set:
            archive.asset = settings.asset
        played = _played(archive)
        first = next(played)  # a bad first file is refused at once
        frames, rate_hz = chain([first], played), first.rate_hz
    of_files = part_of(ArchiveSettings, settings)
    if not is_endpoint:  # the archive sees to the channels and the tacho, and a folder can wait
        changes = {"channel": (), "tacho": None} | ({"when_full": "wait"} if settings.watch else {})
        settings = settings.model_copy(update=changes)

    load_numba_without_scipy()
    from edgecm.analysis.baseline_file import load_baselines
    from edgecm.analysis.watched_folder import WatchedFolder
    from edgecm.daemon.controller.poller import present_values
    from edgecm.daemon.preview import preview
    from edgecm.daemon.service import serve

    settings.described_machine()  # raises now
    baselines = load_baselines(settings.baseline) if settings.baseline else {}
    if rate_hz and baselines and not any(same_rate(rate_hz, b.rate_hz) for b in baselines.values()):
        learned_hz = next(iter(baselines.values())).rate_hz
        given = f"--rate {rate_hz:g}" if settings.rate else f"--source has {rate_hz:g} Hz"
        raise InputError(f"{given}: {settings.baseline} is for {learned_hz:g} Hz. Only replay resamples.")
    if rate_hz or baselines:
        settings.check_rate(rate_hz or max(baseline.rate_hz for baseline in baselines.values()))
    for baseline in baselines.values():
        settings.inheriting(baseline.settings)  # raises now, and not at the first frame
    own_files = filter(None, [settings.state_dir, settings.scada])
    choice = settings.watch_only, settings.settle, list(own_files)
    feed = WatchedFolder(settings.watch, of_files, settings.asset, *choice) if settings.watch else None
    if check:
        settings.source_curve()
        settings.collector_curve()
        sources = [*(feed.preview() if feed else ()), *present_values(settings.controllers)]
        click.echo("\n".join([*sources, *preview(settings, baselines), "The settings are good."]))
    else:
        asyncio.run(serve(settings, baselines, frames, settings.speed, feed))


def _check_endpoint(settings: RunSettings, source: str, check: bool) -> None:
    try:
        checked_endpoint(source)
    except ValueError as error:
        raise InputError(f"--source {source}: is no file or folder, and an endpoint {error}.") from None
    for name in (
        settings.model_fields_set & ArchiveSettings.model_fields.keys() - DaemonSettings.model_fields.keys()
    ):
        raise InputError(f"{flag_of(name)} is for files, and --source is an endpoint.")
    if check:  # a start only logs it, since the producer may yet put it right
        check_ipc_path(source, "--source", bind=False)


def _check_watched(settings: RunSettings, folder: Path) -> None:
    try:
        os.scandir(folder).close()
    except OSError as error:
        raise InputError(f"--watch {folder}: cannot be listed ({error.strerror}).") from None
    if folder.resolve() == settings.state_dir.resolve():
        raise InputError("--watch is the --state-dir. Give the state a folder of its own.")
    if settings.start is not None and not settings.every:
        raise InputError(
            "with --watch, --start needs --every. Without both, an undated file has its own time of change."
        )


def _played(archive: Archive) -> Iterator[Frame]:
    told: set[str] = set()
    for frames in chain(frame_groups(archive), [[]]):
        if not (told and frames):  # at the start and at the end
            for note in set(archive.remarks.lines()) - told:
                logger.warning(note)
            told = {"", *archive.remarks.lines()}
        yield from frames
