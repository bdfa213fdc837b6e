"""The layout of a forest's scatter plot, which the collector's page and the pictures share."""

from typing import NamedTuple, Self

import numpy as np

from edgecm.common.units import Doubles
from edgecm.model.channel import ChannelKey
from edgecm.ranking.forests import OUTLIER_BELOW, Scatter

_MARGIN, _TICKS_APART = 0.04, 0.09
_MOST_NAMED, _NAMES_APART = 6, (0.25, 0.05)


class ScatterAxis(NamedTuple):
    """Linear around zero and logarithmic beyond, or a failure would shrink the healthy cloud to a dot."""

    linear_width: float
    low: float
    high: float

    @classmethod
    def of(cls, values: Doubles) -> Self:
        width = max(3 * float(np.median(abs(values))), 1e-3 * float(abs(values).max()), 1e-9)
        low, high = np.arcsinh([min(values.min() / width, -0.5), max(values.max() / width, 0.5)])
        return cls(width, low - _MARGIN * (high - low), high + _MARGIN * (high - low))

    def share(self, values: Doubles | float) -> Doubles:
        """From 0 to 1 along the axis."""
        return np.asarray((np.arcsinh(values / self.linear_width) - self.low) / (self.high - self.low))

    def ticks(self) -> list[float]:
        ticks, first = [0.0], int(np.log10(self.linear_width)) - 2
        for size in (float(f"{digit}e{power}") for power in range(first, first + 8) for digit in (1, 2, 5)):
            for value in (size, -size):
                is_apart = abs(self.share(np.array(ticks)) - self.share(value)).min() >= _TICKS_APART
                ticks += [value] if is_apart and 0 <= self.share(value) <= 1 else []
        return sorted(ticks)


class ScatterLayout:
    """Places are shares of the width and of the height."""

    def __init__(self, scatter: Scatter) -> None:
        points = np.vstack([scatter.past, *scatter.present.values()])
        self.axes = x, y = ScatterAxis.of(points[:, 0]), ScatterAxis.of(points[:, 1])
        places = np.column_stack([x.share(scatter.past[:, 0]), y.share(scatter.past[:, 1])])
        is_outlier = scatter.past[:, 2] < OUTLIER_BELOW
        self.usual, self.outliers = places[~is_outlier], places[is_outlier]
        by_score = sorted(scatter.present.items(), key=lambda item: item[1][2])
        self.present = {key: (float(x.share(at[0])), float(y.share(at[1]))) for key, at in by_score}
        self.named: list[ChannelKey] = []
        """The outliers among them, as far as their names have room."""
        for key, (*_, score) in by_score:
            gaps = (abs(np.subtract(self.present[key], self.present[other])) for other in self.named)
            if (
                score < OUTLIER_BELOW
                and len(self.named) < _MOST_NAMED
                and all((gap > _NAMES_APART).any() for gap in gaps)
            ):
                self.named.append(key)
