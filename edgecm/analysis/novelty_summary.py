"""What the novelty indicators say of each asset."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from edgecm.analysis.novelty_features import WindowOrigin
from edgecm.common.terminal import counted, table
from edgecm.common.units import Doubles
from edgecm.diagnosis.novelty.layout import TOWER
from edgecm.diagnosis.novelty.model import FeatureTables, NoveltyModel, Scores

COLUMNS = (
    "path",
    "indicator",
    "features",
    "value",
    "threshold",
    "over",
    "stray",
    "healthy",
    "asset",
    "time",
    "start_s",
)
IN_A_ROW = 5


@dataclass(frozen=True, eq=False)
class ScoredWindows:
    """One asset's windows, or the healthy ones that the model was fitted on."""

    name: str
    is_healthy: bool
    places: Sequence[WindowOrigin]
    scores: list[Scores]
    table: Doubles
    """The Mahalanobis index's features, without outliers."""

    @classmethod
    def of(
        cls, model: NoveltyModel, places: Sequence[WindowOrigin], measured: FeatureTables, *, is_healthy: bool
    ) -> Self:
        scores = model.score(measured, is_healthy=is_healthy)
        name = "healthy" if is_healthy else places[0].asset
        return cls(name, is_healthy, places, scores, measured.tables[TOWER][~scores[-1].is_outlier])

    def rows(self) -> Iterator[dict[str, Any]]:
        overs = [each.is_over for each in self.scores]
        for at, place in enumerate(self.places):
            for each, is_over in zip(self.scores, overs, strict=True):
                figures = float(each.values[at]), each.threshold, bool(is_over[at]), bool(each.is_outlier[at])
                where = self.is_healthy, place.asset, place.time, place.start_s
                yield dict(
                    zip(COLUMNS, (str(place.path), each.method, each.features, *figures, *where), strict=True)
                )

    def as_dict(self, model: NoveltyModel) -> dict[str, Any]:
        anova = {} if self.is_healthy else model.anova(self.table)
        return {
            "asset": self.name,
            "windows": len(self.places),
            "indicators": [self._summed(each, model) for each in self.scores],
            "anova": {name: {"f": f, "p": p} for name, (f, p) in anova.items()},
        }

    def _summed(self, scores: Scores, model: NoveltyModel) -> dict[str, Any]:
        counted = np.flatnonzero(~scores.is_outlier)
        is_over = scores.is_over[counted]
        runs = np.flatnonzero(np.convolve(is_over, np.ones(IN_A_ROW, int)) == IN_A_ROW)
        place = self.places[counted[runs[0] + 1 - IN_A_ROW]] if len(runs) else None
        return {
            "indicator": scores.method,
            "features": scores.features,
            "threshold": scores.threshold,
            "share_if_healthy": model.index_false_alarms
            if scores.method == "mahalanobis"
            else model.false_alarms,
            "counted": len(counted),
            "over": int(is_over.sum()),
            "strays_over": int((scores.is_outlier & (scores.values > scores.threshold)).sum()),
            "since": place and {"path": str(place.path), "time": place.time, "start_s": place.start_s},
        }


def described(model: NoveltyModel) -> dict[str, Any]:
    return {
        name: {
            "features": len(model.columns[name]),
            "kept": [model.columns[name][column] for column in pair.reduction.kept],
            "components": len(pair.reduction.components),
            "explained": pair.reduction.explained,
            "map": list(pair.map.shape),
            "log_normal_p": pair.log_normal_p,
            "gaussians": len(pair.mixture.weights),
        }
        for name, pair in model.pairs.items()
    }


def in_words(answer: dict[str, Any]) -> Iterator[str]:
    for asset in answer["assets"]:
        yield f"{asset['asset']}: {counted(asset['windows'], 'window')} of {answer['window_s']:.3g} s"
        rows: list[Sequence[object]] = [
            ("indicator", "features", "threshold", "over it", "if healthy", "five in a row from")
        ]
        for each in asset["indicators"]:
            share, since = each["over"] / max(each["counted"], 1), each["since"]
            start = since and Path(since["path"]).name + f" at {since['start_s']:.1f} s" * bool(
                since["start_s"]
            )
            figures = (
                f"{each['threshold']:.3g}",
                f"{each['over']} ({share:.1%})",
                f"{each['share_if_healthy']:.1%}",
            )
            rows.append((each["indicator"], each["features"], *figures, start or "never"))
        yield table(rows)
        for each in (each for each in asset["indicators"] if each["counted"] < asset["windows"]):
            yield (
                f"The index leaves out {counted(asset['windows'] - each['counted'], 'window')} unlike "
                f"the rest of the same recording, with {each['strays_over']} over its threshold. "
                "That may be a passing event, or a fault that began there."
            )
        by_channel: dict[str, dict[str, str]] = {}
        for name, result in asset["anova"].items():
            channel, _, feature = name.rpartition(" ")
            by_channel.setdefault(channel, {})[feature] = f"{result['f']:.3g} ({result['p']:.1g})"
        features = list(dict.fromkeys(feature for cells in by_channel.values() for feature in cells))
        lines = [
            (channel, *(cells.get(name, "-") for name in features)) for channel, cells in by_channel.items()
        ]
        yield f"\nANOVA against the healthy windows, F (p):\n{table([('channel', *features), *lines])}\n"
    if answer["healthy"]:
        yield f"Fitted on {answer['healthy']['windows']} healthy windows:"
        rows = [("features", "number", "kept", "components", "variance", "map", "log-normal p", "Gaussians")]
        for name, each in answer["sets"].items():
            sizes = each["features"], len(each["kept"]), each["components"], f"{each['explained']:.0%}"
            rows.append(
                (name, *sizes, "{}x{}".format(*each["map"]), f"{each['log_normal_p']:.2f}", each["gaussians"])
            )
        yield table(rows) + "\n"
    yield from answer["notes"]
