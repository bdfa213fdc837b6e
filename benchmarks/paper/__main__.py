"""python -m benchmarks.paper FOLDER: the dictionary paper's whole protocol, with its tables and figures."""

import json
import sys
import tempfile
from itertools import product
from pathlib import Path

import click
import numpy as np
import soxr
from joblib import Parallel, delayed
from tqdm import tqdm

import edgecm
from benchmarks.paper import fleet, stages
from benchmarks.paper.figures import METHODS, Figures
from edgecm.common.terminal import table
from tests.support import lulea

OWN, FOREIGN = ("propagated", "frozen", "borrowed"), ("foreign, propagated", "foreign, frozen")
SIMULATED = "simulated.txt"


@click.command(context_settings={"show_default": True})
@click.argument("folder", type=Path)
@click.option("--out", type=Path, default="build/paper", help="Where the figures and results.json go.")
@click.option("--simulate", is_flag=True, help="First write a simulated farm into FOLDER, which must be new.")
@click.option("--period", nargs=2, default=(2.0, 3.0), help="The years from which all baselines are learned.")
@click.option(
    "--fault", type=(str, float, float), multiple=True, help="A turbine, and its faulty years; for the ROC."
)
@click.option(
    "--foreign",
    type=(Path, float),
    help="Another machine's recordings and their rate, for one more baseline.",
)
@click.option("--min-rms", default=0.5, help="The gate, in g.")
@click.option("--blocks", default=5000, type=click.IntRange(1), help="Training blocks for each baseline.")
@click.option(
    "--max-atom", default=256, type=click.IntRange(70), help="Where atoms stop growing; the paper has no cap."
)
@click.option(
    "--thin", default=1, type=click.IntRange(1), help="Try borrowed baselines on one segment in so many."
)
@click.option("--jobs", default=-1, help="Cores; -1 is all.")
def main(folder, out, simulate, period, fault, foreign, min_rms, blocks, max_atom, thin, jobs):
    """FOLDER has a .csv file for each turbine: years, rpm and 16384 samples at 12.8 kHz in each row."""
    if simulate:
        if folder.exists():
            raise click.UsageError(f"--simulate writes a new folder, and {folder} exists.")
        lulea.write_farm(folder)
        (folder / SIMULATED).write_text("These turbines are simulated.\n")
    if len(paths := sorted(folder.glob("*.csv*"))) < 2:
        raise click.UsageError(f"{folder} should have a .csv file for each of two or more turbines.")
    names, is_simulated = [path.name.partition(".")[0] for path in paths], (folder / SIMULATED).exists()
    if is_simulated and not fault:
        fault = [
            (name, start, end) for name, troubles in lulea.TROUBLES.items() for _, start, end in troubles
        ]
    if unknown := {name for name, _, _ in fault} - set(names):
        raise click.UsageError(f"--fault {unknown.pop()}: the turbines are {', '.join(names)}.")
    out.mkdir(parents=True, exist_ok=True)
    sounds = foreign_segments(*foreign) if foreign else None

    with tempfile.TemporaryDirectory(dir=out) as scratch, Parallel(jobs, return_as="generator") as parallel:

        def each(stage, calls):
            results = parallel(delayed(call)(*values) for call, *values in calls.values())
            return dict(zip(calls, tqdm(results, stage, len(calls), disable=None), strict=True))

        gates = {
            name: (stages.gate, path, min_rms, Path(scratch)) for name, path in zip(names, paths, strict=True)
        }
        turbines = each("reading", gates)
        counts = {name: segment_counts(signals, period) for name, signals in turbines.items()}
        if empty := [name for name in names if not counts[name]["in the period, passed"]]:
            raise click.UsageError(f"{empty[0]} has no segment over --min-rms within --period.")

        trainings = {
            (method, name): (stages.train_on_period, turbines[name], period, method, blocks, max_atom)
            for method, name in product(METHODS[::-1], names)
        }
        if sounds:
            trainings |= {
                (method, None): (stages.train, sounds, method, blocks, max_atom) for method in METHODS
            }
        baselines = each("training", trainings)

        monitorings = {}
        for method, name in product(METHODS[::-1], names):
            cases = {"propagated": (name, True, 1), "frozen": (name, False, 1)}
            cases |= {("borrowed", other): (other, False, thin) for other in names if other != name}
            cases |= dict(zip(FOREIGN, [(None, True, 1), (None, False, thin)], strict=True)) if sounds else {}
            for case, (owner, *how) in cases.items():
                baseline = baselines[method, owner]
                monitorings[method, name, case] = (
                    stages.monitor,
                    turbines[name],
                    baseline,
                    *how,
                )
        runs = each("monitoring", monitorings)
    for method, name in product(METHODS, names):
        borrowed = [runs[method, name, ("borrowed", other)] for other in names if other != name]
        runs[method, name, "borrowed"] = np.mean(borrowed, axis=0)

    ranked = {
        method: fleet.ranked({name: runs[method, name, OWN[0]] for name in names}, fault)
        for method in METHODS
    }
    curves = {method: ranked[method].curves for method in METHODS}
    source = "simulated data" if is_simulated else folder.resolve().name
    figures = Figures(out, source, list(turbines.values()), fault)
    figures.gate(min_rms)
    figures.atoms(baselines)
    figures.fidelity(runs, OWN, "6-fidelity", "Fidelity with a turbine's own baseline, and with the others'")
    if sounds:
        figures.fidelity(runs, FOREIGN, "7-foreign", "Fidelity with another machine's baseline")
    figures.fleet(ranked)
    if curves["mp"]:
        figures.roc(curves)

    results = {
        "segments": counts,
        "area under the ROC": {m: {k: v.area for k, v in curves[m].items()} for m in METHODS},
    }
    for method in METHODS:
        cases = OWN + FOREIGN * bool(sounds)
        means = {
            name: {case: stages.column(runs[method, name, case], "fidelity_db").mean() for case in cases}
            for name in names
        }
        years, signed = ranked[method].years, ranked[method].figures["deviation_deg"]
        ends = {f"year {end:g}": min(np.searchsorted(years, end), len(years) - 1) for _, _, end in fault}
        at_ends = {
            name: {when: signed[row, at] for when, at in ends.items()} for row, name in enumerate(names)
        }
        results |= {f"{method}: mean fidelity, dB": means, f"{method}: degrees from the median": at_ends}
    (out / "results.json").write_text(json.dumps({"source": source, **results}, indent=1))
    for title, rows in results.items():
        if columns := list(next(iter(rows.values()))):
            lines = [(name, *(round(value, 2) for value in row.values())) for name, row in rows.items()]
            print(table([(title, *columns), *lines]), end="\n\n")
    print(f"From {source}. The figures are in {out}." + ("" if fault else " Pass --fault for the ROC."))


def segment_counts(signals, period):
    inside = (period[0] <= signals.years) & (signals.years < period[1])
    kinds = {
        "in the period": inside,
        "in the period, passed": inside & signals.passed,
        "passed": signals.passed,
    }
    return {"all": len(signals.years), **{name: int(chosen.sum()) for name, chosen in kinds.items()}}


def foreign_segments(path, rate_hz):
    """The first channel of each recording, at the turbines' rate."""
    firsts = (
        (next(iter(each.channels.values())), each.rate_hz) for each in edgecm.read_archive(path, rate_hz)
    )
    resampled = (
        soxr.resample(np.asarray(samples, np.float32), own_hz, stages.RATE_HZ) for samples, own_hz in firsts
    )
    if not (segments := [each for each in resampled if len(each) >= stages.RATE_HZ]):
        raise click.UsageError(f"--foreign {path}: has no recording of a second or more.")
    return segments


if __name__ == "__main__":
    try:
        main()
    except edgecm.InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
