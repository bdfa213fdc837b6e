import json
from collections.abc import Callable, Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import click
from pydantic import BaseModel, Field

from edgecm.analysis.windows import Gates, WindowSize
from edgecm.archive.assets import AssetBy
from edgecm.archive.listing import Listing
from edgecm.archive.recording import OpenRecording
from edgecm.archive.settings import ArchiveSettings
from edgecm.cli.help import GroupedCommand
from edgecm.cli.options import Formerly, part_of, settings_options
from edgecm.cli.outputs import check_results
from edgecm.cli.progress import progress
from edgecm.common.errors import InputError
from edgecm.common.extras import require
from edgecm.common.files import row_writer
from edgecm.common.units import Seconds
from edgecm.model.machine_file import MachineFlags

if TYPE_CHECKING:
    from edgecm.analysis.novelty_features import FeatureCollector
    from edgecm.analysis.novelty_summary import ScoredWindows
    from edgecm.diagnosis.novelty.layout import FeatureLayout
    from edgecm.diagnosis.novelty.model import NoveltyModel

_WINDOW_S = 1
_MOST_CHANNELS = 32
_FITTING = ("window", "false_alarms", "trend_hz", "save", *MachineFlags.model_fields)


class _NoveltyOptions(BaseModel):
    healthy: tuple[Annotated[Path, "PATH"], ...] = Field(
        (), description="Healthy recordings to fit on; repeatable."
    )
    healthy_windows: Annotated[Annotated[int, "WINDOWS"] | None, Formerly("--commission")] = Field(
        None, ge=1, description="Fit on this many usable windows from the start, and score the rest."
    )
    model: Annotated[Path, "FILE"] | None = Field(None, description="Score with a model that --save wrote.")
    save: Annotated[Path, "FILE"] | None = Field(None, description="Write the fitted model.")
    plot: Annotated[Path, "FILE.png|.svg|.pdf"] | None = Field(
        None, description="Draw the indicators and the principal components."
    )
    out: Annotated[Path, "FILE.jsonl|.csv"] | None = Field(
        None, description="Write each window's indicators."
    )
    window: Seconds | None = Field(
        None,
        gt=0,
        le=1e5,
        description=f"A window's length; by default {_WINDOW_S}, or the first recording's if less.",
    )
    false_alarms: Annotated[float, "SHARE"] = Field(
        0.05,
        ge=0.001,
        le=0.25,
        description="Share of healthy windows allowed above the SOM and GMM thresholds.",
    )
    trend_hz: Annotated[float, "HZ"] = Field(
        500, ge=0.01, description="High-pass cut-off that removes the trend before the Mahalanobis index."
    )
    asset_by: AssetBy | None = Field(None, description="What makes one turbine; by default, a folder.")


class _NoveltySettings(ArchiveSettings, Gates, MachineFlags, _NoveltyOptions):
    pass


@click.command(cls=GroupedCommand, usual="healthy healthy-windows rate channel machine plot out")
@click.argument("paths", nargs=-1, type=Path, metavar="PATH...")
@click.option("--json", "as_json", is_flag=True, help="Answer in JSON.")
@settings_options(_NoveltySettings)
def novelty(paths: tuple[Path, ...], as_json: bool, settings: _NoveltySettings) -> None:
    """Score recordings against healthy ones, by a SOM, a Gaussian mixture and a Mahalanobis index.

    It needs no geometry, but has more features with it.

    \b
    Examples:
      edgecm novelty suspect/ --healthy healthy/ --rate 12800 --plot novelty.png
      edgecm novelty archive/ --healthy-windows 300 --machine turbine.toml --rate 12800 --out scores.csv
    """
    require("diagnosis")
    _check(paths, settings)
    outputs = {"--out": settings.out, "--plot": settings.plot, "--save": settings.save}
    listings = [Listing(each, outputs.values()) if each else None for each in (settings.healthy, paths)]
    check_results(outputs, [settings.machine, settings.model])

    from edgecm.analysis.novelty_features import FeatureCollector
    from edgecm.analysis.novelty_summary import COLUMNS, described, in_words
    from edgecm.diagnosis.novelty.model import NoveltyModel

    given = NoveltyModel.load(settings.model) if settings.model else None
    collector = FeatureCollector((lambda _: given.layout) if given else _layout_maker(settings), settings)
    n_healthy, notes = _measure(collector, *listings, settings=settings)
    model, groups = _scored(given, collector, n_healthy, settings.false_alarms)
    if settings.out:
        with row_writer(settings.out, COLUMNS) as write:
            for row in (row for group in groups for row in group.rows()):
                write(row)
    if settings.save:
        model.save(settings.save)
    if settings.plot:
        from edgecm.report.novelty import draw_novelty

        draw_novelty(model, groups, settings.plot)
    answer = {
        "rate_hz": model.layout.rate_hz,
        "window_s": model.layout.n_samples / model.layout.rate_hz,
        "sets": described(model),
        "healthy": next((group.as_dict(model) for group in groups if group.is_healthy), None),
        "assets": [group.as_dict(model) for group in groups if not group.is_healthy],
        "notes": [*(model.layout.machine.notes() if model.layout.machine else ()), *notes],
    }
    wrote = [f"Wrote {path}." for path in outputs.values() if path and str(path) != "-"]
    text = json.dumps(answer, allow_nan=False) if as_json else "\n".join([*in_words(answer), *wrote]).rstrip()
    click.echo(text, err=str(settings.out) == "-")


def _check(paths: Sequence[Path], settings: _NoveltySettings) -> None:
    if sum(map(bool, (settings.healthy, settings.healthy_windows, settings.model))) != 1:
        raise InputError("say what is healthy, with one of --healthy, --healthy-windows and --model.")
    if not (paths or (settings.healthy and settings.save)):
        raise InputError("there is nothing to score. Give a PATH, or --save to keep the model for later.")
    for name in (name for name in _FITTING if settings.model and name in settings.model_fields_set):
        raise InputError(f"--{name.replace('_', '-')} is for fitting, and --model has been fitted.")


def _layout_maker(settings: _NoveltySettings) -> "Callable[[OpenRecording], FeatureLayout]":
    from edgecm.diagnosis.novelty.layout import FeatureLayout

    machine = settings.described()

    def layout_for(first: OpenRecording) -> FeatureLayout:
        channels = list(first.channels)
        if len(channels) > _MOST_CHANNELS:
            raise InputError(f"{first.path}: has more than {_MOST_CHANNELS} channels. Choose with --channel.")
        if machine and not any(map(machine.fault_frequencies, channels)):
            raise InputError(
                f"{settings.machine}: no shaft's `channels` match the recordings' ({', '.join(channels)})."
            )
        if settings.trend_hz > first.rate_hz / 4:
            raise InputError(
                f"--trend-hz {settings.trend_hz:g} leaves too little of {first.rate_hz:g} Hz. Lower it."
            )
        return FeatureLayout(
            **WindowSize.of(first.rate_hz, settings.window, _WINDOW_S, first.duration_s)._asdict(),
            channels=channels,
            machine=machine,
            has_speed=bool(machine) or first.speed is not None,
            trend_hz=settings.trend_hz,
        )

    return layout_for


def _measure(
    collector: "FeatureCollector", *listings: Listing | None, settings: _NoveltySettings
) -> tuple[int, list[str]]:
    """Returns the number of healthy windows, which come first, and the notes."""
    of_files, notes, counts, seen = part_of(ArchiveSettings, settings), list[str](), [0], set[Path]()
    for listing, role in zip(listings, ("healthy", "other"), strict=True):
        archives = listing.assets(of_files, settings.asset_by) if listing else {}
        if settings.healthy_windows and len(archives) > 1:
            raise InputError(
                f"--healthy-windows is for one asset, and these are {len(archives)}. Use --healthy."
            )
        if listing:
            with progress(f"Measuring {role} files", len(listing.sources), "files") as advance:
                for asset, archive in archives.items():
                    collector.add(asset, archive, seen, advance)
                    notes += [note for note in archive.remarks.lines() if note not in notes]
            if len(collector.places) == counts[-1]:
                raise InputError(" ".join([f"the {role} recordings have no usable window.", *notes[-3:]]))
            seen = {source.label.resolve() for source in listing.sources}
        counts.append(len(collector.places))
    if settings.healthy_windows and settings.healthy_windows >= counts[-1] + bool(settings.save):
        raise InputError(
            f"--healthy-windows {settings.healthy_windows} leaves none of the {counts[-1]} windows to score."
        )
    return settings.healthy_windows or counts[1], notes


def _scored(
    model: "NoveltyModel | None", collector: "FeatureCollector", n_healthy: int, false_alarms: float
) -> "tuple[NoveltyModel, list[ScoredWindows]]":
    from edgecm.analysis.novelty_summary import ScoredWindows
    from edgecm.diagnosis.novelty.model import NoveltyModel

    assert collector.layout
    places, measured, groups = collector.places, collector.measured(), []
    model = model or NoveltyModel.fit(collector.layout, measured.part(slice(n_healthy)), false_alarms)
    for asset, run in groupby(range(len(places)), lambda at: None if at < n_healthy else places[at].asset):
        rows = list(run)
        part = slice(rows[0], rows[-1] + 1)
        groups.append(ScoredWindows.of(model, places[part], measured.part(part), is_healthy=asset is None))
    return model, groups
