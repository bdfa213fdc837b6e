import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click
from pydantic import BaseModel, Field

from edgecm.archive.assets import AssetBy
from edgecm.archive.listing import Listing
from edgecm.archive.problems import UnsettledError
from edgecm.archive.settings import ArchiveSettings
from edgecm.archive.survey import survey
from edgecm.cli.options import part_of, paths_argument, settings_options
from edgecm.cli.progress import progress
from edgecm.common.errors import InputError
from edgecm.common.terminal import counted, table, time_text

# What each missing flag leaves unknown.
_UNKNOWN = {"rate": ("rate_hz", "start", "end"), "unit": ("rms_g", "unit")}


class _InspectOptions(BaseModel):
    asset_by: AssetBy | None = Field(None, description="What makes one turbine; by default, a folder.")


class _InspectSettings(ArchiveSettings, _InspectOptions):
    pass


@click.command()
@paths_argument
@click.option("--json", "as_json", is_flag=True, help="Answer in JSON.")
@settings_options(_InspectSettings)
def inspect(paths: tuple[Path, ...], as_json: bool, settings: _InspectSettings) -> None:
    """Show files or folders as the other commands will read them.

    Where a rate or a sensitivity is missing, it shows the rest, names the flag, and ends with status 2.

    \b
    Example:
      edgecm inspect archive/ --rate 12800
    """
    listing, of_files, unsettled = Listing(paths), part_of(ArchiveSettings, settings), list[UnsettledError]()
    while True:
        try:
            answer = _surveyed(listing, of_files, settings.asset_by)
            break
        except UnsettledError as error:
            if not error.stand_in or any(error.stand_in == earlier.stand_in for earlier in unsettled):
                raise
            unsettled.append(error)
            of_files = of_files.model_copy(update=error.stand_in)
        except InputError:
            if unsettled:
                raise unsettled[0] from None
            raise
    for flag in (flag for error in unsettled for flag in error.stand_in):
        for entry in (*answer["assets"], *answer["channels"]):
            entry.update({name: None for name in _UNKNOWN[flag] if name in entry})
        answer["notes"] = [note for note in answer["notes"] if f"--{flag} " not in note]
    click.echo(json.dumps(answer) if as_json else "\n".join(_in_words(answer)))
    if unsettled:
        raise InputError("\n".join(map(str, unsettled)))


def _surveyed(listing: Listing, settings: ArchiveSettings, by: AssetBy | None) -> dict[str, Any]:
    archives = listing.assets(settings, by)
    assets, channels, notes, skipped = [], [], [], []
    with progress("Reading", sum(len(archive.files) for archive in archives.values()), "files") as advance:
        for name, archive in archives.items():
            asset, its_channels = survey(archive, advance)
            assets.append({"name": name, **asset})
            channels += [channel | {"asset": name} for channel in its_channels]
            notes += archive.remarks.notes()
            skipped += archive.remarks.lines()[len(archive.remarks.notes()) :]
    n_recordings = sum(asset["recordings"] for asset in assets)
    return {
        "channels": channels,
        "recordings": n_recordings,
        "assets": assets,
        "notes": notes,
        "skipped": skipped,
    }


def _in_words(answer: dict[str, Any]) -> Iterator[str]:
    for asset in answer["assets"]:
        times = (
            ""
            if asset["start"] is None
            else f", from {time_text(asset['start'])} to {time_text(asset['end'])}"
        )
        speed = (
            "no speed"
            if asset["rpm"] is None
            else " to ".join(dict.fromkeys(f"{n:.0f}" for n in asset["rpm"])) + " rpm"
        )
        extent = f"{counted(asset['recordings'], 'recording')} in {counted(asset['files'], 'file')}"
        yield f"{asset['name']}: {extent} ({', '.join(asset['formats'])}){times}, with {speed}"
        for name, (low, high) in asset["conditions"].items():
            yield f"The condition {name} runs from {low:.6g} to {high:.6g}."
        names = ("name", "samples", "missing", "rate_hz", "rms_g", "unit")
        rows: list[Sequence[object]] = [(*names[:-1], "unit in the file")]
        for channel in answer["channels"]:
            if channel["asset"] == asset["name"]:
                rows.append([_cell(channel[name]) for name in names])
        yield table(rows) + "\n"
    yield from (*answer["notes"], *answer["skipped"])


def _cell(value: object) -> object:
    return "?" if value is None else f"{value:.9g}" if isinstance(value, float) else value
