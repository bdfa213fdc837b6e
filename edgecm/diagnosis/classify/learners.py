"""Four classifiers. scikit-learn fits them, and they decide from their stored numbers alone."""

import warnings
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy import special
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning
from sklearn.naive_bayes import GaussianNB
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC

from edgecm.common.units import Doubles
from edgecm.diagnosis.stored import Fitted, StoredArray

Classes = NDArray[np.intp]
"""Numbered from 0, with none missing."""

HIDDEN_UNITS = 10
_NEIGHBOURS, _SVM_PENALTY = 5, 10


class Neighbours(Fitted):
    method: Literal["knn"] = "knn"
    points: StoredArray
    classes: list[Annotated[int, Field(ge=0, lt=1000)]]
    k: int = Field(ge=1)

    @classmethod
    def fit(cls, points: Doubles, classes: Classes) -> Self:
        return cls(
            points=points, classes=classes.tolist(), k=int(min(_NEIGHBOURS, np.bincount(classes).min()))
        )

    def support(self, points: Doubles) -> Doubles:
        """`(n_points, n_classes)`, with rows that sum to 1."""
        nearest = np.argsort(cdist(points, self.points), axis=1)[:, : self.k]
        votes = np.eye(max(self.classes) + 1)[np.array(self.classes)[nearest]]
        votes[:, 0] *= 1 + 1e-9  # the nearest settles a tie
        return np.asarray(votes.sum(axis=1) / votes.sum(axis=(1, 2))[:, None])


class SupportVectors(Fitted):
    """Each class against the rest, with a Gaussian kernel."""

    method: Literal["svm"] = "svm"
    points: StoredArray
    coefficients: StoredArray
    intercepts: StoredArray
    gamma: float = Field(gt=0)

    @classmethod
    def fit(cls, points: Doubles, classes: Classes) -> Self:
        gamma = 1 / max(float(points.var(axis=0).sum()), 1e-12)
        coefficients, intercepts = np.zeros((len(points), classes.max() + 1)), []
        for number, column in enumerate(coefficients.T):
            machine = SVC(C=_SVM_PENALTY, gamma=gamma).fit(points, classes == number)
            column[machine.support_] = machine.dual_coef_[0]
            intercepts.append(machine.intercept_[0])
        used = coefficients.any(axis=1)
        return cls(points=points[used], coefficients=coefficients[used], intercepts=intercepts, gamma=gamma)

    def support(self, points: Doubles) -> Doubles:
        kernel = np.exp(-self.gamma * cdist(points, self.points, "sqeuclidean"))
        return np.asarray(special.softmax(2 * (kernel @ self.coefficients + self.intercepts), axis=1))


class NaiveBayes(Fitted):
    method: Literal["bayes"] = "bayes"
    priors: StoredArray
    means: StoredArray
    variances: StoredArray

    @classmethod
    def fit(cls, points: Doubles, classes: Classes) -> Self:
        fitted = GaussianNB(var_smoothing=1e-3).fit(points, classes)
        return cls(priors=fitted.class_prior_, means=fitted.theta_, variances=np.maximum(fitted.var_, 1e-12))

    def support(self, points: Doubles) -> Doubles:
        terms = (points[:, None] - self.means) ** 2 / self.variances + np.log(self.variances)
        return np.asarray(special.softmax(np.log(self.priors) - terms.sum(axis=2) / 2, axis=1))


class Network(Fitted):
    """One sigmoid layer, and a softmax."""

    method: Literal["ann"] = "ann"
    weights: tuple[StoredArray, StoredArray]
    biases: tuple[StoredArray, StoredArray]

    @classmethod
    def fit(cls, points: Doubles, classes: Classes) -> Self:
        network = MLPClassifier(
            (HIDDEN_UNITS,), "logistic", solver="lbfgs", alpha=0.01, max_iter=300, random_state=0
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            network.fit(points, classes)
        return cls(weights=network.coefs_, biases=network.intercepts_)

    def support(self, points: Doubles) -> Doubles:
        outputs = special.expit(points @ self.weights[0] + self.biases[0]) @ self.weights[1] + self.biases[1]
        if outputs.shape[1] == 1:  # two classes have one output
            outputs = np.hstack([np.zeros_like(outputs), outputs])
        return np.asarray(special.softmax(outputs, axis=1))


Learner = Neighbours | SupportVectors | NaiveBayes | Network
LEARNERS: dict[str, type[Learner]] = {
    "knn": Neighbours,
    "svm": SupportVectors,
    "bayes": NaiveBayes,
    "ann": Network,
}
