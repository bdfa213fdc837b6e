import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import click
from pydantic import BaseModel, Field

from edgecm.archive.assets import AssetBy
from edgecm.archive.layout_file import layout_text
from edgecm.archive.listing import Listing
from edgecm.archive.settings import ArchiveSettings
from edgecm.archive.survey import survey
from edgecm.cli.help import GroupedCommand
from edgecm.cli.options import part_of, paths_argument, settings_options
from edgecm.cli.progress import progress
from edgecm.common.errors import InputError, UnsettledError
from edgecm.common.files import replacing
from edgecm.common.terminal import counted, table, time_text

# What each missing flag leaves unknown.
_UNKNOWN = {"rate": ("rate_hz", "start", "end"), "unit": ("rms_g", "unit")}


class _InspectOptions(BaseModel):
    asset_by: AssetBy | None = Field(None, description="What makes one turbine; by default, a folder.")
    write_layout: Annotated[Path, "FILE"] | None = Field(
        None, description="Write what was understood as a TOML file, to correct and then give as --layout."
    )


class _InspectSettings(ArchiveSettings, _InspectOptions):
    pass


@click.command(cls=GroupedCommand, usual="rate channel rpm-from condition scada write-layout json")
@paths_argument
@click.option("--json", "as_json", is_flag=True, help="Answer in JSON.")
@settings_options(_InspectSettings)
def inspect(paths: tuple[Path, ...], as_json: bool, settings: _InspectSettings) -> None:
    """Show files or folders as the other commands will read them.

    Where a rate or a sensitivity is missing, it shows the rest, names the flag, and ends with status 2.

    \b
    Examples:
      edgecm inspect archive/ --rate 12800
      edgecm inspect odd.csv --write-layout logger.toml
    """
    if (layout := settings.write_layout) and os.path.lexists(layout):
        raise InputError(f"{layout} exists, and may hold your corrections. Name a new file, or remove it.")
    listing, answer, problems = Listing(paths), dict[str, Any](), list[str]()
    try:
        answer, problems = _answer(listing, settings)
    except InputError as error:
        problems = [str(error)]
    if answer:
        click.echo(json.dumps(answer) if as_json else "\n".join(_in_words(answer)))
    if layout:
        notes, given = [*problems, *answer.get("notes", ())], part_of(ArchiveSettings, settings)
        with replacing(layout) as file:
            file.write(layout_text(given, answer.get("channels", ()), notes))
        click.echo(f"Wrote {layout}. Correct it, and pass it as --layout.", err=True)
    if problems:
        raise InputError("\n".join(problems))


def _answer(listing: Listing, settings: _InspectSettings) -> tuple[dict[str, Any], list[str]]:
    """With the flags that are missing."""
    of_files, unsettled = part_of(ArchiveSettings, settings), list[UnsettledError]()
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
    return answer, list(map(str, unsettled))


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
