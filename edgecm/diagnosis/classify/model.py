"""A trained classifier, with what it needs to know when a window is unlike all its examples."""

from collections.abc import Sequence
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field
from scipy.spatial.distance import cdist

from edgecm.common.errors import InputError
from edgecm.common.units import Doubles, RateHz
from edgecm.diagnosis.classify.nca import balanced
from edgecm.diagnosis.classify.steps import ClassifierStep, Examples, decide, fit_steps
from edgecm.diagnosis.features.hybrid import hybrid_features
from edgecm.diagnosis.features.orders import order_features
from edgecm.diagnosis.stored import ModelFile, Scaling, StoredArray
from edgecm.model.machine import Machine

MOST_WINDOWS = 4000
"""More are thinned out evenly, since KNN and SVM keep them."""

_FURTHER = 1.5  # than 99 % of the examples are from their nearest
_OTHER_SPEED = 0.1


FeatureSet = Literal["paper", "orders", "both"]
# Where no line leads, these tell a rolling element or wear from a healthy bearing.
_BESIDE_ORDERS = ("rms", "frequency_centre")


class Recipe(NamedTuple):
    """How a window becomes features. All but the paper's need a `machine`."""

    feature_set: FeatureSet = "paper"
    machine: Machine | None = None

    def features_of(self, signal: Doubles, rate_hz: float, rpm: float | None) -> dict[str, float]:
        """The paper's are logarithms wherever they are positive, since a fault multiplies them."""
        features = {
            name: value if name.endswith("skewness") else float(np.log(max(value, 1e-12)))
            for name, value in hybrid_features(signal, rate_hz).items()
        }
        if self.feature_set == "paper":
            return features
        assert self.machine
        if not (rpm := rpm or self.machine.rpm):
            raise InputError("the order-based features need each recording's speed. Pass --rpm or --tacho.")
        kept = features if self.feature_set == "both" else {name: features[name] for name in _BESIDE_ORDERS}
        return kept | order_features(signal, rate_hz, rpm, self.machine)


class Prediction(NamedTuple):
    label: str
    confidence: float
    familiar: bool
    """Whether the window, and its speed, are like some example's. If not, the label is a guess."""


class Classifier(ModelFile):
    FORMAT: ClassVar[str] = "edgecm-classifier"
    VERSION: ClassVar[int] = 2
    MAKER: ClassVar[str] = "edgecm classify train"

    rate_hz: RateHz
    n_samples: int = Field(ge=256, le=2**21)
    features: list[str]
    steps: list[ClassifierStep] = Field(min_length=1)
    rpm: tuple[float, float] | None
    """The examples' lowest and highest."""
    scaling: Scaling
    examples: StoredArray
    reach: float
    feature_set: FeatureSet = "paper"
    machine: Machine | None = None

    @classmethod
    def fit(
        cls,
        examples: Examples,
        features: Sequence[str],
        method: str,
        split_off: Sequence[str],
        cut: tuple[float, int],
        speeds: Sequence[float],
        recipe: Recipe = Recipe(),  # noqa: B008 (it is a tuple)
    ) -> Self:
        scaling = Scaling.fit(examples.table)
        scores = scaling.apply(examples.table[balanced(examples.labels, MOST_WINDOWS // 2)])
        nearest = np.partition(cdist(scores, scores), 1, axis=1)[:, 1]
        return cls(
            rate_hz=cut[0],
            n_samples=cut[1],
            features=list(features),
            steps=fit_steps(examples, split_off, [method])[method],
            rpm=(min(speeds), max(speeds)) if speeds else None,
            scaling=scaling,
            examples=scores.round(3),
            reach=_FURTHER * np.quantile(nearest, 0.99),
            **recipe._asdict(),
        )

    def predict(self, signal: Doubles, rpm: float | None = None) -> Prediction:
        """One window, at the model's rate."""
        features = Recipe(self.feature_set, self.machine).features_of(signal, self.rate_hz, rpm)
        table = np.array([[features[name] for name in self.features]])
        (label,), (confidence,) = decide(self.steps, table)
        low, high = self.rpm or (0, np.inf)
        is_usual_speed = not rpm or low * (1 - _OTHER_SPEED) <= rpm <= high * (1 + _OTHER_SPEED)
        is_near = cdist(self.scaling.apply(table), self.examples).min() <= self.reach
        return Prediction(label, round(float(confidence), 4), bool(is_near and is_usual_speed))

    def try_out(self) -> None:
        self.predict(np.random.default_rng(0).standard_normal(256), 1000)
        zeros = np.zeros((1, len(self.features)))
        if None in self.steps[-1].labels or any(
            each.support(zeros).size != len(each.labels) for each in self.steps
        ):
            raise ValueError
