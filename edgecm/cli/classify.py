import json
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any, Literal

import click
from pydantic import BaseModel, Field

from edgecm.analysis.windows import Gates, WindowSize, windows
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
from edgecm.common.terminal import counted, table
from edgecm.common.units import Seconds
from edgecm.model.machine_file import MachineFlags

_WINDOW_S, _ORDERS_WINDOW_S = 0.25, 1
_COLUMNS = ("path", "label", "confidence", "familiar", "channel", "time", "start_s", "rpm")
_CAUTION = (
    "A classifier knows only faults like its examples. On a fault of another size, or on another machine, "
    "expect it to be right about half the time. With the geometry, it does better."
)


class _Training(BaseModel):
    out: Annotated[Path, "MODEL"] = Field(description="The model file to write.")
    learner: Literal["knn", "svm", "bayes", "ann"] = Field(
        "knn", description="The classifier that the model uses."
    )
    split_off: tuple[Annotated[str, "LABEL"], ...] = Field(
        (), description="Split this label off first, in a step of its own; repeatable."
    )
    test: Annotated[Path, "MANIFEST.csv"] | None = Field(None, description="Other recordings to try it on.")
    window: Seconds | None = Field(
        None,
        gt=0,
        le=1e5,
        description=f"A window's length; by default {_WINDOW_S}, or {_ORDERS_WINDOW_S} with geometry.",
    )
    features: Literal["paper", "orders", "both"] | None = Field(
        None, description="The paper's, or envelope lines by order. By default orders, if geometry is given."
    )


class _Predicting(BaseModel):
    out: Annotated[Path, "FILE.jsonl|.csv"] | None = Field(None, description="Write each window's label.")


class _ClassifierSettings(ArchiveSettings, Gates, MachineFlags, _Training):
    pass


class _PredictSettings(ArchiveSettings, Gates, _Predicting):
    pass


@click.group()
def classify() -> None:
    """Learn faults from labelled recordings, and name them in others.

    \b
    Examples:
      edgecm classify train manifest.csv --out model.json
      edgecm classify predict model.json new/ --rate 12000 --out labels.jsonl
    """


@classify.command(cls=GroupedCommand, usual="out learner test machine rate json")
@click.argument("manifest", type=Path, metavar="MANIFEST.csv")
@click.option("--json", "as_json", is_flag=True, help="Answer in JSON.")
@settings_options(_ClassifierSettings)
def train(manifest: Path, as_json: bool, settings: _ClassifierSettings) -> None:
    """Train on the recordings in a manifest, and test each learner with whole recordings held out.

    The manifest's columns are path, label and rate, and optionally rpm, group and channel. Recordings of one
    group are held out together.

    \b
    Examples:
      edgecm classify train manifest.csv --out model.json
      edgecm classify train load0.csv --test load1.csv --split-off normal --split-off ball --out m.json
    """
    require("diagnosis")
    from edgecm.analysis.classifier_training import check_plan, trained
    from edgecm.analysis.manifest import gather, lowest_rate_and_length, read_manifest
    from edgecm.diagnosis.classify.model import Recipe

    machine = settings.described()
    if settings.features in ("orders", "both") and not machine:
        raise InputError(
            f"--features {settings.features} needs the geometry: --machine, or --bpfi and the like."
        )
    recipe = Recipe(settings.features or ("orders" if machine else "paper"), machine)
    of_files = part_of(ArchiveSettings, settings)
    known = read_manifest(manifest, of_files)
    new = read_manifest(settings.test, of_files) if settings.test else []
    check_plan(known, new, settings.split_off)
    check_results(
        {"--out": settings.out},
        [manifest, settings.test, settings.machine, *(each.source.path for each in known + new)],
    )
    rate_hz, shortest_s = lowest_rate_and_length(known)
    size = WindowSize.of(
        rate_hz, settings.window, _WINDOW_S if recipe.feature_set == "paper" else _ORDERS_WINDOW_S, shortest_s
    )
    with progress("Measuring", len(known + new), "files") as advance:
        examples = gather(known, size, settings, recipe, advance)
        tests = gather(new, size, settings, recipe, advance) if new else None
    model, answer = trained(examples, tests, size, settings.learner, settings.split_off, recipe)
    model.save(settings.out)
    lines = [
        *_training_in_words(answer),
        *answer["notes"],
        *[_CAUTION] * (recipe.feature_set == "paper"),
        f"Wrote {settings.out}.",
    ]
    click.echo(json.dumps(answer, allow_nan=False) if as_json else "\n".join(lines))


@classify.command(cls=GroupedCommand, usual="out rate channel layout")
@click.argument("model_file", type=Path, metavar="MODEL")
@paths_argument
@settings_options(_PredictSettings)
def predict(model_file: Path, paths: tuple[Path, ...], settings: _PredictSettings) -> None:
    """Label each window of each channel, and say whether it is like any example.

    \b
    Example:
      edgecm classify predict model.json new/ --rate 12000 --out labels.jsonl
    """
    require("diagnosis")
    from edgecm.diagnosis.classify.model import Classifier

    model, listing = Classifier.load(model_file), Listing(paths, [settings.out])
    check_results({"--out": settings.out}, [model_file])
    size, said = WindowSize(model.rate_hz, model.n_samples), dict[tuple[str, str], Counter[str | None]]()
    remarks = Remarks()
    archives = listing.one_by_one(part_of(ArchiveSettings, settings), remarks)
    with ExitStack() as stack:
        write = stack.enter_context(row_writer(settings.out, _COLUMNS)) if settings.out else None
        advance = stack.enter_context(progress("Classifying", len(listing.sources), "files"))
        for archive, recording in ((file, each) for file in archives for each in file):
            for window in windows(archive, recording, size, settings, advance):
                for channel, signal in window.channels.items():
                    row = window._asdict() | model.predict(signal, window.rpm)._asdict()
                    row |= {"path": str(window.path), "channel": channel}
                    counts = said.setdefault((row["path"], channel), Counter())
                    counts.update([row["label"]] if row["familiar"] else [row["label"], None])
                    if write:
                        write({name: row[name] for name in _COLUMNS})
        if not said:
            raise InputError(" ".join(["the recordings have no usable window.", *remarks.lines()[:3]]))
    wrote = [f"Wrote {settings.out}."] if settings.out and str(settings.out) != "-" else []
    lines = [*_labels_in_words(said), *remarks.lines(), *wrote]
    click.echo("\n".join(lines), err=str(settings.out) == "-")


def _training_in_words(answer: dict[str, Any]) -> Iterator[str]:
    counts = ", ".join(f"{count} {label}" for label, count in answer["windows"].items())
    size = f"{answer['window_s']:.3g} s at {answer['rate_hz']:g} Hz"
    yield f"Windows of {size}, in {counted(answer['groups'], 'group')}: {counts}."
    for number, weights in enumerate(answer["weights"], 1):
        which = f" in step {number}" if answer["weights"][1:] else ""
        listed = ", ".join(f"{name} {weight:.2f}" for name, weight in weights.items())
        yield f"Feature weights{which}: {listed}."
    if not answer["held_out"]:
        yield "\nNothing could be held out. That takes two recordings, or two groups, of a label.\n"
    for key, title in (("held_out", "With whole groups held out"), ("test", "On the test manifest")):
        if result := answer[key]:
            share = f"{result['accuracy']:.1%} of {result['windows']} windows"
            yield f"\n{title}, {answer['method']} is right on {share}."
            yield from _results_in_words(result, list(answer["windows"]))


def _results_in_words(result: dict[str, Any], labels: Sequence[str]) -> Iterator[str]:
    def share(value: float | None) -> str:
        return "-" if value is None else f"{value:.1%}"

    if result["untested"]:
        yield f"That leaves untested: {', '.join(result['untested'])}."
    rows: list[Sequence[object]] = [("is", *(f"said {label}" for label in labels))]
    rows += [(due, *(said.get(label, 0) for label in labels)) for due, said in result["confusion"].items()]
    yield table(rows) + "\n"
    rows = [("method", "one step", "in steps", "each step")]
    for name, each in result["methods"].items():
        rows.append(
            (name, share(each["one_step"]), share(each["in_steps"]), ", ".join(map(share, each["steps"])))
        )
    yield table(rows if each["steps"] else [row[:2] for row in rows]) + "\n"
    rows = [("regression", "rounded", "MAE", "RMSE")]
    for name, each in result["regression"].items():
        rows.append((name, share(each["accuracy"]), f"{each['mae']:.3f}", f"{each['rmse']:.3f}"))
    yield table(rows) + "\n"


def _labels_in_words(said: dict[tuple[str, str], Counter[str | None]]) -> Iterator[str]:
    rows: list[Sequence[object]] = [("path", "channel", "windows", "unfamiliar")]
    for (path, channel), counts in said.items():
        labels = ", ".join(f"{count} {label}" for label, count in counts.most_common() if label)
        rows.append((path, channel, labels, counts[None]))
    yield table(rows)
    if n_unfamiliar := sum(counts[None] for counts in said.values()):
        yield f"\nThe labels of {counted(n_unfamiliar, 'unfamiliar window')} are guesses. {_CAUTION}"
