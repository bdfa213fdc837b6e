"""The ranking's scatter of baseline distance against fidelity, with its outliers."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edgecm.ranking.forests import Scatter
from edgecm.ranking.scatter import ScatterLayout
from edgecm.report.drawing import GREEN, INK, RED, save_picture, styled

MOST_POSITIONS = 12
_IN_A_ROW = 3


def draw_scatters(scatters: Mapping[str, Scatter], path: Path) -> None:
    """A panel for each position, those with the most unusual channels first."""
    order = sorted(
        scatters, key=lambda name: min((at[2] for at in scatters[name].present.values()), default=1)
    )
    order = order[:MOST_POSITIONS]
    n_rows, n_columns = -(-len(order) // _IN_A_ROW), min(len(order), _IN_A_ROW)
    with styled():
        figure = Figure(figsize=(3 + 5 * n_columns, 0.8 + 4.2 * n_rows), layout="constrained")
        for number, position in enumerate(order, 1):
            _draw(axes := figure.add_subplot(n_rows, n_columns, number), ScatterLayout(scatters[position]))
            axes.set_title(f"Position {position:.60}")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper left", ncols=3, frameon=False)
        save_picture(figure, path)


def _draw(axes: Axes, layout: ScatterLayout) -> None:
    axes.plot(*layout.usual.T, ".", color=GREEN, markersize=4, alpha=0.6, label="Usual")
    axes.plot(
        *layout.outliers.T, ".", color=RED, markersize=4, alpha=0.6, label="Outlier: its score is under 0"
    )
    present = np.reshape(list(layout.present.values()), (-1, 2))
    axes.plot(*present.T, "o", color=INK, fillstyle="none", markersize=9, label="Each channel now")
    for key in layout.named:
        is_right = layout.present[key][0] > 0.5
        place = {"xytext": (-9 if is_right else 9, 0), "ha": "right" if is_right else "left", "va": "center"}
        axes.annotate(f"{' '.join(key):.30}", layout.present[key], textcoords="offset points", **place)  # type: ignore[arg-type]
    for axis, scale in zip((axes.xaxis, axes.yaxis), layout.axes, strict=True):
        axis.set_ticks(scale.share(np.array(ticks := scale.ticks())), [f"{tick:g}" for tick in ticks])
    axes.set(xlim=(0, 1), xlabel="Baseline distance, degrees from usual (compressed away from 0)")
    axes.set(ylim=(0, 1), ylabel="Fidelity, dB from usual")
