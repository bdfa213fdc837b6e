"""From a manifest to a classifier, with an honest estimate of how well it does."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from edgecm.analysis.manifest import Entry, LabelledWindows
from edgecm.analysis.windows import WindowSize
from edgecm.common.errors import InputError
from edgecm.diagnosis.classify.evaluation import Evaluation, folds
from edgecm.diagnosis.classify.model import MOST_WINDOWS, Classifier, Recipe
from edgecm.diagnosis.classify.nca import balanced

_FEWEST_WINDOWS = 3


def check_plan(known: Sequence[Entry], new: Sequence[Entry], split_off: Sequence[str]) -> None:
    """Raises `InputError` for what is wrong before any recording is read."""
    labels = list(dict.fromkeys(entry.label for entry in known))
    if len(labels) < 2:
        raise known[0].row.error(f"every recording is labelled {labels[0]!r}, and two labels are the least")
    for label in split_off:
        if label not in labels or split_off.count(label) > 1:
            raise InputError(f"--split-off {label}: must be one of the labels, once: {', '.join(labels)}.")
    files, groups = {entry.identity for entry in known}, {entry.group for entry in known if entry.group}
    for entry in new:
        if entry.identity in files or entry.group in groups:
            what = entry.source.label if entry.identity in files else f"the group {entry.group!r}"
            raise entry.row.error(f"{what} is also trained on, so it would prove nothing")
        if entry.label not in labels:
            raise entry.row.error(f"`label` is {entry.label!r}, which no training recording has")


def trained(
    known: LabelledWindows,
    new: LabelledWindows | None,
    size: WindowSize,
    method: str,
    split_off: Sequence[str],
    recipe: Recipe,
) -> tuple[Classifier, dict[str, Any]]:
    """The model, and plain values that describe it and its tests."""
    counts = Counter(known.examples.labels.tolist())
    for label, count in counts.items():
        if count < _FEWEST_WINDOWS:
            raise InputError(
                f"the label {label!r} has {count} of the {_FEWEST_WINDOWS} windows that it needs. "
                "Give more recordings, or a shorter --window."
            )
    examples = known.examples
    if counts.total() > MOST_WINDOWS:
        examples = examples.part(balanced(examples.labels, MOST_WINDOWS))
    held_out, test = (Evaluation(list(counts), split_off, method) for _ in range(2))
    for is_held in folds(examples):
        held_out.add(examples.part(~is_held), examples.part(is_held))
    if new:
        test.add(examples, new.examples)
    model = Classifier.fit(examples, known.features, method, split_off, size, known.speeds, recipe)
    weights = (step.selection.weights for step in model.steps)
    return model, {
        "method": method,
        "rate_hz": size.rate_hz,
        "window_s": size.n_samples / size.rate_hz,
        "windows": dict(counts),
        "groups": len(np.unique(examples.groups)),
        "weights": [
            {model.features[at]: float(each[at]) for at in np.argsort(-each) if each[at]} for each in weights
        ],
        "held_out": held_out.as_dict(),
        "test": test.as_dict(),
        "notes": known.notes + (new.notes if new else []),
    }
