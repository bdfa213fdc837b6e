import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import click
from pydantic import BaseModel, Field

from edgecm.archive.assets import AssetBy
from edgecm.archive.listing import Listing
from edgecm.archive.settings import ArchiveSettings
from edgecm.cli.options import part_of, paths_argument, settings_options
from edgecm.cli.outputs import check_results
from edgecm.cli.progress import progress
from edgecm.common.errors import InputError
from edgecm.common.extras import require
from edgecm.common.files import row_writer
from edgecm.common.terminal import UNDATED_S, table, time_text
from edgecm.diagnosis.machine import Machine
from edgecm.diagnosis.machine_file import MachineFlags

if TYPE_CHECKING:
    from edgecm.study.stretches import Look
    from edgecm.study.tally import Tally


class _Options(BaseModel):
    plot: Annotated[Path, "FILE.png|.svg|.pdf"] | None = Field(
        None, description="Draw the envelope spectrum and the kurtogram."
    )
    out: Annotated[Path, "FILE.jsonl|.csv"] | None = Field(
        None, description="Write the verdict on each stretch of each recording."
    )
    asset_by: AssetBy | None = Field(None, description="What makes one turbine; by default, a folder.")


class _Settings(ArchiveSettings, _Options, MachineFlags):
    pass


@click.command()
@paths_argument
@click.option("--json", "as_json", is_flag=True, help="Answer in JSON.")
@settings_options(_Settings)
def diagnose(paths: tuple[Path, ...], as_json: bool, settings: _Settings) -> None:
    """Say which part knocks: inner, outer, ball, cage, gear, or none where the evidence is weak.

    Orders count the impacts in one turn of the shaft, as a bearing's catalogue lists them.

    \b
    Examples:
      edgecm diagnose bearing.mat --rate 12000 --rpm 1797 --bpfi 5.415 --bpfo 3.585 --bsf 2.357
      edgecm diagnose state/evidence --machine turbine.toml --plot envelope.png
    """
    require("diagnosis")
    if not (machine := settings.described()):
        raise InputError(
            "the machine is not described. Give --bpfi, --bpfo and --bsf; or --balls, --ball-diameter and "
            "--pitch-diameter; or --teeth; or --machine."
        )
    if settings.rpm == 0:
        raise InputError("--rpm is 0, and a machine that stands shows no fault.")
    outputs = {"--out": settings.out, "--plot": settings.plot}
    listing = Listing(paths, outputs.values())
    check_results(outputs, [settings.machine])
    tallies, notes = _tallied(listing, machine, settings)
    best = max(tallies, key=lambda tally: tally.precedence)
    if settings.plot:
        from edgecm.report.envelope import draw_diagnosis

        draw_diagnosis(best.look.diagnosis, f"{best.channel} in {_where(best.look)}", settings.plot)
    if as_json:
        answer = best.as_dict() | {"channels": [tally.as_dict() for tally in tallies], "notes": notes}
        text = json.dumps(answer, allow_nan=False)
    else:
        wrote = [f"Wrote {path}." for path in outputs.values() if path and str(path) != "-"]
        text = "\n".join([*_in_words(best, tallies), *notes, *wrote]).rstrip()
    click.echo(text, err=str(settings.out) == "-")


def _tallied(listing: Listing, machine: Machine, settings: _Settings) -> "tuple[list[Tally], list[str]]":
    from edgecm.study.stretches import looks
    from edgecm.study.tally import COLUMNS, Tally, row_of

    archives = listing.assets(part_of(ArchiveSettings, settings), settings.asset_by)
    tallies, notes = dict[tuple[str, str], Tally](), machine.notes()
    with ExitStack() as stack:
        write = stack.enter_context(row_writer(settings.out, COLUMNS)) if settings.out else None
        n_files = sum(len(archive.files) for archive in archives.values())
        advance = stack.enter_context(progress("Diagnosing", n_files, "files"))
        for asset, archive in archives.items():
            for look in looks(archive, machine, advance):
                tallies.setdefault((asset, look.channel), Tally(asset, look.channel)).add(look)
                if write:
                    write(row_of(asset, look))
            notes += archive.remarks.lines()
        if not any(machine.suspects(channel) for _, channel in tallies):
            names = ", ".join(dict.fromkeys(channel for _, channel in tallies))
            raise InputError(f"{settings.machine}: no shaft's `channels` match the recordings' ({names}).")
    return list(tallies.values()), notes


def _in_words(best: "Tally", tallies: "Sequence[Tally]") -> Iterator[str]:
    answer, n_stretches = best.as_dict(), best.counts.total()
    yield f"Verdict: {best.verdict}\n{answer['reason']}"
    if n_stretches > 1 or tallies[1:]:
        what = "The nearest miss is" if best.verdict == "none" else "It shows best"
        yield f"{what} on {best.channel} in {_where(best.look)}."
    if n_stretches > 1 and best.verdict != "none":
        since = f", and from {_where(best.onset)} on three in a row" if best.onset else ""
        yield f"{best.counts[best.verdict]} of that channel's {n_stretches} stretches say so{since}."
    if best.counts.keys() - {"none", best.verdict}:
        yield f"Its stretches do not all agree: {best.counts_text}."
    for verdict, other in {each.verdict: each for each in tallies}.items():
        if verdict not in ("none", best.verdict):
            yield f"There is also `{verdict}` on {other.channel} of {other.asset}."
    if answer["evidence"]:
        header = ("fault", "part", "expected Hz", "found Hz", "height dB", "needed dB", "depth", "doubt")
        yield f"\nAt {answer['rpm']:.0f} rpm:\n{table([header, *map(_evidence, answer['evidence'])])}\n"
    if tallies[1:]:
        rows = [(each.asset, each.channel, each.verdict, each.counts_text) for each in tallies]
        yield table([("asset", "channel", "verdict", "stretches"), *rows]) + "\n"


def _evidence(found: dict[str, Any]) -> Sequence[str]:
    figures = {
        "expected_hz": ".4g",
        "frequency_hz": ".4g",
        "height_db": ".1f",
        "needed_db": ".1f",
        "depth": ".2f",
    }
    cells = (format(found[name], style) for name, style in figures.items())
    return found["fault"], found["part"], *cells, found["doubt"] or "-"


def _where(look: "Look") -> str:
    parts = [look.path.name, look.place, f"from {look.start_s:.1f} s" if look.start_s else ""]
    return ", ".join(filter(None, parts)) + (f" ({time_text(look.time)})" if look.time > UNDATED_S else "")
