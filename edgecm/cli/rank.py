import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Literal

import click
from pydantic import BaseModel, Field
from tqdm import tqdm

from edgecm.cli.options import paths_argument, settings_options
from edgecm.cli.outputs import check_distinct, check_picture
from edgecm.common.errors import InputError
from edgecm.common.extras import require
from edgecm.common.files import row_writer
from edgecm.common.terminal import UNDATED_S, Moment, sentence, table, time_text
from edgecm.model.channel import ChannelKey
from edgecm.ranking.forests import DECIDING, scatters_of
from edgecm.ranking.inputs import read_faults, read_fleet
from edgecm.ranking.order import COLUMNS, RankingRow, shared_change
from edgecm.ranking.positions import ALL, FleetSettings
from edgecm.ranking.roc import RocCurve, RocSamples
from edgecm.ranking.series import Series
from edgecm.ranking.timeline import rankings, step_times, tracks_at

_SHOWN = {
    "anomaly": (DECIDING, "+.3f"),
    "distance": ("baseline_distance_deg", ".3f"),
    "from median": ("deviation_deg", "+.3f"),
    "MAD": ("fleet_mad_deg", ".3f"),
    "from highest": ("min_difference_deg", "+.3f"),
    "slope": ("slope_deg_per_day", "+.4f"),
}


class _RankOptions(BaseModel):
    at: Moment | None = Field(None, description="Rank as of this time; by default the last reading's.")
    align: Literal["clock", "start"] = Field(
        "clock", description="With start, each asset's time counts from its own first reading."
    )
    out: Annotated[Path, "FILE.jsonl|.csv"] | None = Field(
        None, description="Write the ranking as it stood at each step, with only the past in view."
    )
    steps: int = Field(1000, ge=1, le=100_000, description="The most times that --out and --faults look at.")
    faults: Annotated[Path, "FILE.csv"] | None = Field(
        None, description="Known fault periods (asset, channel, start, end), to give each indicator's ROC."
    )
    roc: Annotated[Path, "FILE.svg|.csv|.jsonl"] | None = Field(None, description="Write the ROC curves.")
    plot: Annotated[Path, "FILE.png|.svg|.pdf"] | None = Field(
        None, description="Draw baseline distance against fidelity, with the forest's outliers."
    )


class _RankSettings(FleetSettings, _RankOptions):
    pass


@click.command()
@paths_argument
@settings_options(_RankSettings)
@click.option("--json", "as_json", is_flag=True, help="Answer in JSON.")
def rank(paths: tuple[Path, ...], settings: _RankSettings, as_json: bool) -> None:
    """Say which turbine to look at first, from the files that `replay --out` or `export` wrote.

    \b
    Examples:
      edgecm rank T01.csv T02.csv T03.csv
      edgecm rank fleet.jsonl --out history.csv --faults faults.csv --roc roc.svg
    """
    require("rank")
    _check_outputs(paths, settings)
    fleet = read_fleet(paths, from_start=settings.align == "start")
    periods = read_faults(settings.faults, fleet) if settings.faults else []
    if settings.align == "start" and max([settings.at or 0, *(each.start for each in periods)]) > UNDATED_S:
        raise InputError("with --align start, --at and --faults take seconds from the start, and not dates.")
    roc_samples = RocSamples(periods) if periods else None
    if not (fleet := {key: series for key, series in fleet.items() if not settings.is_retired(key)}):
        raise InputError("--retired leaves no channel to rank.")
    times = step_times(fleet, settings.steps if settings.out or roc_samples else 1, settings.at)
    with ExitStack() as stack:
        write = stack.enter_context(row_writer(settings.out, ("time", *COLUMNS))) if settings.out else None
        steps = rankings(fleet, times, settings)
        for time, rows in tqdm(steps, "Ranking", len(times), leave=False, disable=None, delay=1):
            if roc_samples:
                roc_samples.add(time, rows)
            if write:
                for row in rows:
                    write({"time": time, **row})
    curves = roc_samples.curves() if roc_samples else []
    if roc_samples and not curves:
        first, last = time_text(times[0]), time_text(times[-1])
        raise InputError(
            f"{settings.faults}: a ROC needs monitored readings both inside and outside these periods. "
            f"The readings run from {first} to {last}."
        )
    if settings.roc:
        _write_curves(curves, settings.roc)
    if settings.plot:
        _draw_outliers(fleet, times[-1], settings, settings.plot)
    notes = list(_notes(fleet, rows, settings))
    for period in sorted(roc_samples.unseen, key=lambda period: period.start) if roc_samples else ():
        asset, start = min(period.channels).asset, time_text(period.start)
        notes.append(f"The fault period of {asset} from {start} holds no monitored step, so it was not used.")
    if as_json:
        areas = {curve.indicator: curve.area for curve in curves}
        text = json.dumps({"time": time, "channels": rows, "roc_areas": areas, "notes": notes})
    else:
        text = "\n".join([*_in_words(time, rows, curves), *notes])
    click.echo(text, err="-" in (str(settings.out), str(settings.roc)))


def _check_outputs(paths: Sequence[Path], settings: _RankSettings) -> None:
    if settings.roc and not settings.faults:
        raise InputError("--roc needs --faults, the periods in which a machine is known to have been faulty.")
    if settings.roc and settings.roc.suffix.lower() not in (".svg", ".csv", ".jsonl"):
        raise InputError(f"--roc {settings.roc}: the name must end in .svg, .csv or .jsonl.")
    if settings.roc and settings.roc.suffix.lower() == ".svg":
        require("plots")
    check_picture(settings.plot, "--plot")
    outputs = {"--out": settings.out, "--roc": settings.roc, "--plot": settings.plot}
    check_distinct(outputs, [*paths, settings.faults])


def _draw_outliers(
    fleet: Mapping[ChannelKey, Series], time: float, settings: FleetSettings, path: Path
) -> None:
    from edgecm.report.scatter import draw_scatters

    tracks = tracks_at(fleet, time)
    if not (scatters := scatters_of(tracks, settings.positions(fleet))):
        raise InputError(f"--plot {path}: too few readings have been monitored to fit a forest on.")
    draw_scatters(scatters, path)


def _write_curves(curves: Sequence[RocCurve], path: Path) -> None:
    if path.suffix.lower() == ".svg":
        from edgecm.report.roc import draw_curves

        draw_curves(curves, path)
        return
    columns = ("indicator", "false_positive_rate", "true_positive_rate", "threshold")
    with row_writer(path, columns) as write:
        for curve in curves:
            for *rates, threshold in zip(curve.false_rates, curve.true_rates, curve.thresholds, strict=True):
                values = (
                    curve.indicator,
                    *map(float, rates),
                    float(threshold) if math.isfinite(threshold) else None,
                )
                write(dict(zip(columns, values, strict=True)))


def _in_words(time: float, rows: Sequence[RankingRow], curves: Sequence[RocCurve]) -> Iterator[str]:
    lines: list[Sequence[object]] = [("rank", "asset", "channel", "status", *_SHOWN)]
    for row in rows:
        status = row["status"] + (", silent" if row["silent"] and row["status"] != "silent" else "")
        status += f", impacts at {row['impacts_hz']:.1f} Hz" if row["impacts_hz"] else ""
        status += ", shared" if row["shared_by"] else ""
        figures = ("-" if row[name] is None else format(row[name], style) for name, style in _SHOWN.values())
        lines.append((row["rank"], row["asset"], row["channel"], status, *figures))
    yield f"As of {time_text(time)}:\n{table(lines)}\n"
    yield "The status decides, then new impacts, then the lowest anomaly."
    yield "Distances are in degrees, and the slope is per day."
    yield from dict.fromkeys(sentence(shared_change(row)) for row in rows if row["shared_by"])
    if curves:
        areas = [
            (c.indicator, f"{c.area:.3f}", c.n_faulty, c.n_healthy)
            for c in sorted(curves, key=lambda c: -c.area)
        ]
        yield "\n" + table([("indicator", "area under ROC", "faulty steps", "healthy steps"), *areas]) + "\n"


def _notes(
    fleet: Mapping[ChannelKey, Series], rows: Sequence[RankingRow], settings: _RankSettings
) -> Iterator[str]:
    if len(fleet) == 1:
        yield "One channel has no fleet to be compared with, so it is scored against its own past."
    elif not settings.position and all(row["position"] == ALL for row in rows):
        yield "No two assets share a channel's name, so all channels were compared as one position."
    yield from (f"--position {rule} matches no channel." for rule in settings.idle_rules(fleet))
    for key in (key for key, series in fleet.items() if series.is_mixed):
        yield f"{key.asset} {key.channel} has two readings for one time, as from two replays. One is used."
    latest_start = max(series.span[0] for series in fleet.values())
    if settings.align == "clock" and latest_start > min(series.span[1] for series in fleet.values()):
        yield "Some readings end before others begin. If their clocks differ, pass --align start."
    yield from (f"Wrote {path}." for path in (settings.out, settings.roc, settings.plot) if path)
