"""All the novelty indicators of one machine, fitted on its healthy windows."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationInfo, field_validator
from scipy import stats

from edgecm.common.errors import InputError
from edgecm.common.units import Doubles
from edgecm.diagnosis.novelty.layout import TOWER, FeatureLayout
from edgecm.diagnosis.novelty.mahalanobis import MahalanobisModel, can_be_cleaned, outliers
from edgecm.diagnosis.novelty.som_gmm import SomGmmModel
from edgecm.diagnosis.stored import ModelFile, StoredArray, varies
from edgecm.model.machine import titled

_FEWEST_WINDOWS, _MOST_WINDOWS = 30, 5000


class FeatureTables(NamedTuple):
    """Some windows' features: a table `(n_windows, n_features)` for each set."""

    tables: Mapping[str, Doubles]
    columns: Mapping[str, list[str]]
    recordings: NDArray[np.intp]
    """Which recording each window is from."""

    def part(self, rows: slice | NDArray[np.intp]) -> "FeatureTables":
        return FeatureTables(
            {name: each[rows] for name, each in self.tables.items()}, self.columns, self.recordings[rows]
        )

    def outliers(self, *, is_healthy: bool = False) -> NDArray[np.bool_]:
        """Windows unlike the rest of their recording, as when the turbine yaws.

        Recordings too short for that are taken together, but only if they are known to be alike.
        """
        table, groups = self.tables[TOWER], self.recordings.copy()
        numbers, counts = np.unique(groups, return_counts=True)
        short = [not can_be_cleaned(count, table.shape[1]) for count in counts]
        groups[np.isin(groups, numbers[short])] = -1
        is_outlier = np.zeros(len(table), bool)
        for group in np.unique(groups if is_healthy else groups[groups >= 0]):
            is_outlier[groups == group] = outliers(table[groups == group])
        return is_outlier


class Scores(NamedTuple):
    method: Literal["som", "gmm", "mahalanobis"]
    features: str
    values: Doubles
    threshold: float
    is_outlier: NDArray[np.bool_]
    """Such windows count neither way."""

    @property
    def is_over(self) -> NDArray[np.bool_]:
        return (self.values > self.threshold) & ~self.is_outlier


class NoveltyModel(ModelFile):
    FORMAT: ClassVar[str] = "edgecm-novelty"
    MAKER: ClassVar[str] = "edgecm novelty --save"

    layout: FeatureLayout
    columns: dict[str, list[str]]
    false_alarms: float
    pairs: dict[str, SomGmmModel]
    ellipsoid: MahalanobisModel
    index_false_alarms: float
    """Of the healthy windows, scored as others are. Real features have longer tails than a Gaussian."""
    healthy: StoredArray
    """The windows that the Mahalanobis model was fitted on, for the ANOVA and the picture."""

    @field_validator("columns", "pairs")
    @classmethod
    def _with_present_names(cls, sets: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        """The first release wrote `on shaft` before every name, also before `main shaft`."""
        machine = getattr(info.data.get("layout"), "machine", None)
        titles = (
            {f"shaft {each.name}": titled("shaft", each.name) for each in machine.shaft} if machine else {}
        )
        parts = (name.partition(" on ") for name in sets)
        return dict(
            zip((kind + on + titles.get(old, old) for kind, on, old in parts), sets.values(), strict=True)
        )

    @classmethod
    def fit(cls, layout: FeatureLayout, healthy: FeatureTables, false_alarms: float) -> Self:
        """Raises `InputError` if the windows are too few, or all alike."""
        n_windows, window_s = len(healthy.recordings), layout.n_samples / layout.rate_hz
        needed = max(_FEWEST_WINDOWS, round(1 / false_alarms), 3 * len(healthy.columns[TOWER]))
        if n_windows < needed:
            raise InputError(
                f"the healthy recordings give {n_windows} windows of {window_s:.3g} s, and {needed} are "
                "needed. Give more, or a shorter --window."
            )
        healthy = healthy.part(np.linspace(0, n_windows - 1, min(n_windows, _MOST_WINDOWS)).astype(np.intp))
        for name, table in healthy.tables.items():
            if not varies(table).any():
                raise InputError(f"the healthy windows are all alike in the features of {name}.")
        clean = healthy.tables[TOWER][~healthy.outliers(is_healthy=True)]
        ellipsoid = MahalanobisModel.fit(clean)
        counted = healthy.tables[TOWER][~healthy.outliers()]
        return cls(
            layout=layout,
            columns=dict(healthy.columns),
            false_alarms=false_alarms,
            pairs={
                name: SomGmmModel.fit(table, false_alarms)
                for name, table in healthy.tables.items()
                if name != TOWER
            },
            ellipsoid=ellipsoid,
            index_false_alarms=np.mean(ellipsoid.index(counted) > ellipsoid.threshold),
            healthy=clean,
        )

    def score(self, measured: FeatureTables, *, is_healthy: bool = False) -> list[Scores]:
        """The Mahalanobis index comes last."""
        scores, none = [], np.zeros(len(measured.recordings), bool)
        for name, pair in self.pairs.items():
            scores.append(Scores("som", name, pair.som(measured.tables[name]), pair.som_threshold, none))
            scores.append(Scores("gmm", name, pair.gmm(measured.tables[name]), pair.gmm_threshold, none))
        index, outliers = (
            self.ellipsoid.index(measured.tables[TOWER]),
            measured.outliers(is_healthy=is_healthy),
        )
        return [*scores, Scores("mahalanobis", TOWER, index, self.ellipsoid.threshold, outliers)]

    def anova(self, table: Doubles) -> dict[str, tuple[float, float]]:
        """F and p for a difference between these windows and the healthy, in each of the index's features."""
        groups, columns = (self.healthy, table), np.flatnonzero(varies(self.healthy))
        result = stats.f_oneway(*(group[:, columns] for group in groups))
        figures = zip(columns, result.statistic.tolist(), result.pvalue.tolist(), strict=True)
        return {self.columns[TOWER][column]: (f, p) for column, f, p in figures}

    def try_out(self) -> None:
        noise = np.random.default_rng(0).standard_normal(self.layout.n_samples)
        sets = self.layout.features(dict.fromkeys(self.layout.channels, noise), 1000)
        if {name: list(features) for name, features in sets.items()} != self.columns:
            raise ValueError
        tables = {name: np.array([list(features.values())]) for name, features in sets.items()}
        self.score(FeatureTables(tables, self.columns, np.zeros(1, np.intp)))
        self.ellipsoid.index(self.healthy)
