import json
from collections import defaultdict
from pathlib import Path

import click
import numpy as np

from edgecm.archive.listing import Archive, ArchiveSettings
from edgecm.cli.options import paths_argument, settings_options
from edgecm.cli.progress import going_through
from edgecm.replay.feed import frame_groups
from edgecm.terminal import table


@click.command()
@paths_argument
@click.option("--json", "as_json", is_flag=True, help="Answer in JSON.")
@settings_options(ArchiveSettings)
def inspect(paths: tuple[Path, ...], as_json: bool, settings: ArchiveSettings) -> None:
    """Show the channels of files or folders as the other commands will read them.

    \b
    Example:
      edgecm inspect archive/ --rate 12800
    """
    archive = Archive(paths, settings)
    totals: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(3))
    with going_through(archive, "Reading") as advance:
        for frames in frame_groups(archive, on_progress=advance):
            for frame in frames:
                finite = frame.samples[np.isfinite(frame.samples)].astype(np.float64)
                squares = finite.var() * len(finite) if len(finite) else 0
                totals[frame.channel] += len(frame.samples), len(finite), squares
    channels = [
        {
            "name": name,
            "samples": int(n_samples),
            "missing": int(n_samples - n_finite),
            "rate_hz": settings.rate,
            "rms_g": float(f"{np.sqrt(squares / n_finite):.6g}") if n_finite else None,
        }
        for name, (n_samples, n_finite, squares) in totals.items()
    ]
    if as_json:
        click.echo(json.dumps({"recordings": len(archive.files), "channels": channels}))
    else:
        click.echo(f"Recordings: {len(archive.files)}")
        click.echo(table([list(channels[0]), *(list(channel.values()) for channel in channels)]))
