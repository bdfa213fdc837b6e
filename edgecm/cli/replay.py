import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated, Any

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
from edgecm.wire.messages import content_id, pack_message
from edgecm.wire.uplink import Uplink

_COLLECTOR_PATIENCE_S = 20
_MESSAGES_AHEAD = 1000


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
    from edgecm.replay.engine import Replay
    from edgecm.replay.summary import ReplaySummary

    baselines = load_baselines(settings.baseline) if settings.baseline else {}
    run, summary = Replay(settings.asset or _asset_name(paths), settings, baselines), ReplaySummary()
    with ExitStack() as stack:
        delivery = publisher = None
        if settings.collector:
            delivery = _Delivery(stack.enter_context(closing(Uplink(settings.collector))))
            publisher = Publisher(settings.publish_every, delivery.send)
        write = stack.enter_context(row_writer(settings.out, COLUMNS)) if settings.out else None
        with going_through(archive, "Replaying") as advance:
            for reading, baseline, limits in run.readings(archive, advance):
                summary.add(reading)
                if write:
                    write(reading.as_dict())
                if publisher:
                    publisher.add(reading, baseline, limits)
        if publisher and delivery:
            publisher.flush()
            delivery.wait(0)

    lines = [summary.text(run.monitors), *dict.fromkeys(run.notes)]
    if "min_rpm" in settings.model_fields_set:
        lines.append("--min-rpm gated nothing, because these files carry no speed.")
    written = f"Wrote {settings.out}." if settings.out else "Pass --out FILE.csv to keep the readings."
    lines.append(f"Files replayed: {len(archive.files)}, in {time.monotonic() - started:.1f} s. {written}")
    click.echo("\n".join(lines), err=str(settings.out) == "-")
    if delivery and delivery.failed:
        raise OperationError(
            f"--collector {settings.collector}: no answer for {_COLLECTOR_PATIENCE_S} s. "
            "Replay again once it runs; it will store nothing twice."
        )


class _Delivery:
    """Sends no faster than the collector stores. If that stops answering, the replay goes on without it."""

    def __init__(self, uplink: Uplink) -> None:
        self.failed = False
        self._uplink = uplink

    def send(self, body: dict[str, Any]) -> None:
        if not self.failed:
            self._uplink.put(pack_message(content_id(body), body))
            self.wait(_MESSAGES_AHEAD)

    def wait(self, down_to: int) -> None:
        while not self.failed:
            n_delivered = self._uplink.n_delivered
            if self._uplink.flush(_COLLECTOR_PATIENCE_S, down_to):
                return
            self.failed = self._uplink.n_delivered == n_delivered


def _asset_name(paths: tuple[Path, ...]) -> str:
    first = paths[0].resolve()
    name = first.name if first.is_dir() else first.parent.name if len(paths) > 1 else first.stem
    return "".join(letter for letter in name if letter.isprintable())[:128] or "asset"
