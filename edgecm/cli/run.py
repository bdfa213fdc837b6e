import asyncio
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
from edgecm.cli.options import settings_options
from edgecm.common.errors import InputError
from edgecm.common.extras import load_numba_without_scipy
from edgecm.common.log import configure_logging, logger
from edgecm.common.units import same_rate
from edgecm.daemon.settings import DaemonSettings
from edgecm.wire.frames import Frame
from edgecm.wire.sockets import checked_endpoint


class RunSettings(DaemonSettings, ArchiveSettings):
    speed: float = Field(
        1, ge=0, description="Play files this many times faster than real time; 0 is unpaced."
    )


@click.command()
@settings_options(RunSettings, configurable=True)
def run(settings: RunSettings, check: bool) -> None:
    """Monitor a live stream until SIGTERM. Each channel first learns what is healthy.

    \b
    Examples:
      edgecm run --source tcp://127.0.0.1:5555 --state-dir state --asset T01 --min-rms 0.5
      edgecm run --config /etc/edgecm/edgecm.toml --check
    """
    configure_logging(settings)
    # A signal may come before there is anything to save. A check that it cuts short has not passed.
    with nullcontext() if check else suppress(KeyboardInterrupt):
        _run(settings, check)


def _run(settings: RunSettings, check: bool) -> None:
    frames = None
    rate_hz = settings.rate
    if "://" in settings.source or not Path(settings.source).exists():
        try:
            checked_endpoint(settings.source)
        except ValueError as error:
            raise InputError(
                f"--source {settings.source}: is no file or folder, and an endpoint {error}."
            ) from None
        for name in (
            settings.model_fields_set
            & ArchiveSettings.model_fields.keys() - DaemonSettings.model_fields.keys()
        ):
            raise InputError(f"--{name.replace('_', '-')} is for files, and --source is an endpoint.")
    else:
        archive = Listing([Path(settings.source)]).one_asset(settings)
        if "asset" in settings.model_fields_set:
            archive.asset = settings.asset
        played = _played(archive)
        first = next(played)  # a bad first file is refused at once
        frames, rate_hz = chain([first], played), first.rate_hz
        settings = settings.model_copy(update={"channel": (), "tacho": None})  # the archive has seen to them

    load_numba_without_scipy()
    from edgecm.analysis.baseline_file import load_baselines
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
    if check:
        settings.source_curve()
        settings.collector_curve()
        click.echo("\n".join([*preview(settings, baselines), "The settings are good."]))
    else:
        asyncio.run(serve(settings, baselines, frames, settings.speed))


def _played(archive: Archive) -> Iterator[Frame]:
    told: set[str] = set()
    for frames in chain(frame_groups(archive), [[]]):
        if not (told and frames):  # at the start and at the end
            for note in set(archive.remarks.lines()) - told:
                logger.warning(note)
            told = {"", *archive.remarks.lines()}
        yield from frames
