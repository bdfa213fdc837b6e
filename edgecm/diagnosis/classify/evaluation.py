"""How well each method names windows of recordings that it has not seen."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from edgecm.diagnosis.classify.learners import HIDDEN_UNITS, LEARNERS
from edgecm.diagnosis.classify.steps import Examples, FeatureSelection, decide, fit_steps, step_hits

_MOST_FOLDS = 5


def folds(examples: Examples) -> Iterator[NDArray[np.bool_]]:
    """The windows to hold out in turn: whole groups, and never all that there are of a label."""
    labels_of: dict[Any, set[str]] = defaultdict(set)
    for label, group in zip(examples.labels, examples.groups, strict=True):
        labels_of[group].add(label)
    n_groups = Counter(label for labels in labels_of.values() for label in labels)
    dealt: list[tuple[list[Any], Counter[str]]] = [([], Counter()) for _ in range(_MOST_FOLDS)]
    for group, labels in labels_of.items():
        open_ = [fold for fold in dealt if all(fold[1][label] + 1 < n_groups[label] for label in labels)]
        if open_:
            groups, held = min(open_, key=lambda fold: sum(fold[1][label] for label in labels))
            groups.append(group)
            held.update(labels)
    yield from (np.isin(examples.groups, groups) for groups, _ in dealt if groups)


class Evaluation:
    """Sums up trials. The regressions number the labels in the `order` given."""

    def __init__(self, order: Sequence[str], split_off: Sequence[str], method: str) -> None:
        self._order, self._split_off, self._method = list(order), split_off, method
        self._hits: dict[tuple[str, str | int], list[bool]] = defaultdict(list)
        self._errors: dict[str, list[float]] = defaultdict(list)
        self._confusion: dict[str, Counter[str]] = defaultdict(Counter)

    def add(self, known: Examples, new: Examples) -> None:
        """Everything is fitted on `known` alone, the scaling and the feature weights too."""
        plans = {"one_step": (), **({"in_steps": self._split_off} if self._split_off else {})}
        for plan, split_off in plans.items():
            for method, steps in fit_steps(known, split_off, list(LEARNERS)).items():
                said, _ = decide(steps, new.table)
                self._hits[method, plan] += (said == new.labels).tolist()
                for number, hits in enumerate(step_hits(steps, new) if split_off else ()):
                    self._hits[method, number] += hits.tolist()
                if method == self._method and split_off == plans.get("in_steps", ()):
                    for due, label in zip(new.labels.tolist(), said, strict=True):
                        self._confusion[due][label] += 1
            if not split_off:
                self._regress(steps[0].selection, known, new)

    def _regress(self, selection: FeatureSelection, known: Examples, new: Examples) -> None:
        models = {
            "linear": LinearRegression(),
            "quadratic": make_pipeline(PolynomialFeatures(2), Ridge()),
            "ann": MLPRegressor(
                hidden_layer_sizes=(HIDDEN_UNITS,),
                activation="logistic",
                solver="lbfgs",
                alpha=0.01,
                random_state=0,
            ),
        }
        given, due = ([self._order.index(label) for label in each.labels] for each in (known, new))
        for name, model in models.items():
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                values = model.fit(selection.apply(known.table), given).predict(selection.apply(new.table))
            self._errors[name] += (values - due).tolist()
            self._hits[f"regression {name}", 0] += (
                np.clip(values.round(), 0, len(self._order) - 1) == due
            ).tolist()

    def as_dict(self) -> dict[str, Any] | None:
        """`None` if nothing was tried."""
        if not self._confusion:
            return None
        share = {key: float(np.mean(hits)) if hits else None for key, hits in self._hits.items()}
        return {
            "windows": sum(said.total() for said in self._confusion.values()),
            "accuracy": share[self._method, "in_steps" if self._split_off else "one_step"],
            "methods": {
                method: {
                    "one_step": share[method, "one_step"],
                    "in_steps": share.get((method, "in_steps")),
                    "steps": [
                        each for (its, plan), each in share.items() if its == method and type(plan) is int
                    ],
                }
                for method in LEARNERS
            },
            "confusion": {due: dict(self._confusion[due]) for due in self._order if due in self._confusion},
            "untested": [label for label in self._order if label not in self._confusion],
            "regression": {
                name: {
                    "mae": float(np.mean(np.abs(errors))),
                    "rmse": float(np.sqrt(np.mean(np.square(errors)))),
                    "accuracy": share[f"regression {name}", 0],
                }
                for name, errors in self._errors.items()
            },
        }
