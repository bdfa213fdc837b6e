"""A label in one step, or in several that each split one label off."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from edgecm.common.units import Doubles
from edgecm.diagnosis.classify.learners import LEARNERS, Learner
from edgecm.diagnosis.classify.nca import feature_weights
from edgecm.diagnosis.stored import Fitted, Scaling, StoredArray

_LEAST_WEIGHT = 0.1  # of the largest


class Examples(NamedTuple):
    """Labelled windows. Those of one group are never on both sides of a test."""

    table: Doubles
    labels: NDArray[Any]
    groups: NDArray[Any]

    def part(self, rows: NDArray[Any]) -> "Examples":
        return Examples(*(column[rows] for column in self))


class FeatureSelection(Fitted):
    """z-scores of the features that NCA keeps, times their weights."""

    scaling: Scaling
    weights: StoredArray

    @classmethod
    def fit(cls, examples: Examples) -> Self:
        scaling = Scaling.fit(examples.table)
        weights = feature_weights(scaling.apply(examples.table), examples.labels, examples.groups)
        if weights.max() < _LEAST_WEIGHT:  # none tells the labels apart
            weights = np.ones(len(weights))
        return cls(scaling=scaling, weights=np.where(weights >= _LEAST_WEIGHT * weights.max(), weights, 0))

    def apply(self, table: Doubles) -> Doubles:
        return (self.scaling.apply(table) * self.weights)[:, self.weights > 0]


class ClassifierStep(Fitted):
    labels: list[str | None]
    """One for each class. `None` leaves it to the next step."""
    selection: FeatureSelection
    learner: Learner = Field(discriminator="method")

    def support(self, table: Doubles) -> Doubles:
        return self.learner.support(self.selection.apply(table))


def fit_steps(
    examples: Examples, split_off: Sequence[str], methods: Sequence[str]
) -> dict[str, list[ClassifierStep]]:
    """For each method. All share each step's selection."""
    steps: dict[str, list[ClassifierStep]] = {method: [] for method in methods}
    for label in (*split_off, None):
        names = np.unique(examples.labels).tolist()
        if label is None or (label in names and len(names) > 2):
            labels = names if label is None else [label, None]
            classes = (
                np.searchsorted(names, examples.labels) if label is None else 1 * (examples.labels != label)
            )
            selection = FeatureSelection.fit(examples._replace(labels=classes))
            for method, its_steps in steps.items():
                learner = LEARNERS[method].fit(selection.apply(examples.table), classes)
                its_steps.append(ClassifierStep(labels=labels, selection=selection, learner=learner))
            examples = examples.part(examples.labels != label)
    return steps


def decide(steps: Sequence[ClassifierStep], table: Doubles) -> tuple[NDArray[Any], Doubles]:
    """Each window's label, and the product of the steps' support for it."""
    labels, confidence = np.full(len(table), None), np.ones(len(table))
    for step in steps:
        if len(rows := np.flatnonzero([label is None for label in labels])):
            support = step.support(table[rows])
            labels[rows] = np.array(step.labels, object)[support.argmax(axis=1)]
            confidence[rows] *= support.max(axis=1)
    return labels, confidence


def step_hits(steps: Sequence[ClassifierStep], examples: Examples) -> list[NDArray[np.bool_]]:
    """As the paper counts: each step on the windows that it should get, whatever earlier ones said."""
    hits = []
    for step in steps:
        said = np.array(step.labels, object)[step.support(examples.table).argmax(axis=1)]
        due = np.array([label if label in step.labels else None for label in examples.labels], object)
        hits.append(said == due)
        examples = examples.part(~np.isin(examples.labels, [label for label in step.labels if label]))
    return hits
