import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import click
from pydantic import BaseModel, Field

from edgecm.archive.assets import AssetBy
from edgecm.archive.listing import Listing
from edgecm.archive.problems import Remarks
from edgecm.archive.settings import ArchiveSettings
from edgecm.cli.help import GroupedCommand
from edgecm.cli.options import part_of, paths_argument, settings_options
from edgecm.cli.outputs import check_results
from edgecm.cli.progress import progress
from edgecm.common.errors import InputError
from edgecm.common.extras import require
from edgecm.common.files import row_writer
from edgecm.common.terminal import UNDATED_S, table, time_text
from edgecm.model.machine import Machine
from edgecm.model.machine_file import MachineFlags

if TYPE_CHECKING:
    from edgecm.analysis.segments import SegmentDiagnosis
    from edgecm.analysis.verdicts import ChannelVerdict


class _DiagnoseOptions(BaseModel):
    healthy: tuple[Annotated[Path, "PATH"], ...] = Field(
        (), description="Recordings of the same machine when healthy, to compare with; repeatable."
    )
    plot: Annotated[Path, "FILE.png|.svg|.pdf"] | None = Field(
        None, description="Draw the envelope spectrum and the kurtogram."
    )
    out: Annotated[Path, "FILE.jsonl|.csv"] | None = Field(
        None, description="Write the verdict on each segment of each recording."
    )
    asset_by: AssetBy | None = Field(None, description="What makes one turbine; by default, a folder.")


class _DiagnoseSettings(ArchiveSettings, _DiagnoseOptions, MachineFlags):
    pass


@click.command(cls=GroupedCommand, usual="machine rate rpm rpm-from tacho healthy channel plot json")
@paths_argument
@click.option("--json", "as_json", is_flag=True, help="Answer in JSON.")
@settings_options(_DiagnoseSettings)
def diagnose(paths: tuple[Path, ...], as_json: bool, settings: _DiagnoseSettings) -> None:
    """Find a fault by envelope analysis: order tracking, demodulation, and a search at each fault frequency.

    The verdict is inner (race), outer (race), ball (rolling element), cage, gear, or none where the evidence
    is weak. Give fault frequencies in orders, which are multiples of the shaft speed.

    \b
    Examples:
      edgecm diagnose bearing.mat --rate 12000 --rpm 1797 --bpfi 5.415 --bpfo 3.585 --bsf 2.357
      edgecm diagnose state/evidence --machine turbine.toml --plot envelope.png
      edgecm diagnose suspect/ --healthy healthy/ --machine turbine.toml --tacho tacho --pulses-per-rev 10
    """
    require("diagnosis")
    if not (machine := settings.described()):
        raise InputError(
            "the machine is not described. Give --bpfi, --bpfo and --bsf; or --balls, --ball-diameter and "
            "--pitch-diameter; or --teeth; or --machine."
        )
    if settings.rpm == 0:
        raise InputError("--rpm is 0, and a stopped machine shows no fault.")
    outputs = {"--out": settings.out, "--plot": settings.plot}
    listing = Listing(paths, outputs.values())
    check_results(outputs, [settings.machine])
    channel_verdicts, notes = _channel_verdicts(listing, machine, settings)
    best = max(channel_verdicts, key=lambda channel_verdict: channel_verdict.precedence)
    if settings.plot:
        from edgecm.report.envelope import draw_diagnosis

        draw_diagnosis(best.segment.diagnosis, f"{best.channel} in {_where(best.segment)}", settings.plot)
    if as_json:
        answer = best.as_dict() | {
            "channels": [channel_verdict.as_dict() for channel_verdict in channel_verdicts],
            "notes": notes,
        }
        text = json.dumps(answer, allow_nan=False)
    else:
        wrote = [f"Wrote {path}." for path in outputs.values() if path and str(path) != "-"]
        text = "\n".join([*_in_words(best, channel_verdicts), *notes, *wrote]).rstrip()
    click.echo(text, err=str(settings.out) == "-")


def _channel_verdicts(
    listing: Listing, machine: Machine, settings: _DiagnoseSettings
) -> "tuple[list[ChannelVerdict], list[str]]":
    from edgecm.analysis.segments import HealthyRecordings, diagnose_segments
    from edgecm.analysis.verdicts import COLUMNS, ChannelVerdict, row_of

    archives = listing.assets(part_of(ArchiveSettings, settings), settings.asset_by)
    channel_verdicts, notes = dict[tuple[str, str], ChannelVerdict](), machine.notes()
    healthy = HealthyRecordings() if settings.healthy else None
    if healthy:
        of_files = part_of(ArchiveSettings, settings, without=("every", "start"))
        for archive in Listing(settings.healthy, [settings.out, settings.plot]).one_by_one(
            of_files, remarks := Remarks()
        ):
            healthy.read(archive, machine)
        notes += [f"--healthy: {line}" for line in remarks.lines()]
        if not healthy.channels:
            raise InputError(
                " ".join(["--healthy: no recording is of a running machine with a known speed.", *notes[:3]])
            )
    with ExitStack() as stack:
        write = stack.enter_context(row_writer(settings.out, COLUMNS)) if settings.out else None
        n_files = sum(len(archive.files) for archive in archives.values())
        advance = stack.enter_context(progress("Diagnosing", n_files, "files"))
        for asset, archive in archives.items():
            for segment in diagnose_segments(archive, machine, advance, healthy):
                channel_verdicts.setdefault(
                    (asset, segment.channel), ChannelVerdict(asset, segment.channel)
                ).add(segment)
                if write:
                    write(row_of(asset, segment))
            notes += archive.remarks.lines()
        if not any(machine.fault_frequencies(channel) for _, channel in channel_verdicts):
            names = ", ".join(dict.fromkeys(channel for _, channel in channel_verdicts))
            raise InputError(f"{settings.machine}: no shaft's `channels` match the recordings' ({names}).")
    return list(channel_verdicts.values()), notes


def _in_words(best: "ChannelVerdict", channel_verdicts: "Sequence[ChannelVerdict]") -> Iterator[str]:
    answer, n_segments = best.as_dict(), best.counts.total()
    yield f"Verdict: {best.verdict}\n{answer['reason']}"
    if n_segments > 1 or channel_verdicts[1:]:
        what = "The nearest miss is" if best.verdict == "none" else "It shows best"
        yield f"{what} on {best.channel} in {_where(best.segment)}."
    if n_segments > 1 and best.verdict != "none":
        since = f", and from {_where(best.onset)} on three in a row" if best.onset else ""
        yield f"{best.counts[best.verdict]} of that channel's {n_segments} segments say so{since}."
    if best.counts.keys() - {"none", best.verdict}:
        yield f"Its segments do not all agree: {best.counts_text}."
    for verdict, other in {each.verdict: each for each in channel_verdicts}.items():
        if verdict not in ("none", best.verdict):
            yield f"There is also `{verdict}` on {other.channel} of {other.asset}."
    if answer["evidence"]:
        header = (
            "fault",
            "part",
            "expected Hz",
            "found Hz",
            "SNR dB",
            "needed dB",
            "modulation depth",
            "rise dB",
            "rejected because",
        )
        yield f"\nAt {answer['rpm']:.0f} rpm:\n{table([header, *map(_evidence, answer['evidence'])])}\n"
    if channel_verdicts[1:]:
        rows = [(each.asset, each.channel, each.verdict, each.counts_text) for each in channel_verdicts]
        yield table([("asset", "channel", "verdict", "segments"), *rows]) + "\n"


def _evidence(found: dict[str, Any]) -> Sequence[str]:
    figures = {
        "expected_hz": ".4g",
        "frequency_hz": ".4g",
        "height_db": ".1f",
        "needed_db": ".1f",
        "depth": ".2f",
    }
    cells = (format(found[name], style) for name, style in figures.items())
    return (
        found["fault"],
        found["part"],
        *cells,
        "-" if found["rise_db"] is None else f"{found['rise_db']:+.1f}",
        found["doubt"] or "-",
    )


def _where(segment: "SegmentDiagnosis") -> str:
    parts = [segment.path.name, segment.place, f"from {segment.start_s:.1f} s" if segment.start_s else ""]
    return ", ".join(filter(None, parts)) + (
        f" ({time_text(segment.time)})" if segment.time > UNDATED_S else ""
    )
