"""The novelty indicators against their thresholds, and the windows' principal components."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogLocator

from edgecm.analysis.novelty_summary import ScoredWindows
from edgecm.diagnosis.novelty.model import NoveltyModel, Scores
from edgecm.report.drawing import BLUE, GREEN, INK, ORANGE, QUIET, RED, WIDTH, save_picture, styled, thinned

_COLOURS = (BLUE, ORANGE, "#6a4fb3", INK, "#00949e", "#b0468c", "#8a6d00", "#7fb2e5", "#8c564b")
_TITLES = {"som": "SOM distance", "gmm": "GMM indicator", "mahalanobis": "Mahalanobis index"}
_MOST_POINTS, _MOST_NAMED = 4000, 12

_Coloured = Sequence[tuple[ScoredWindows, str]]


def draw_novelty(model: NoveltyModel, groups: Sequence[ScoredWindows], path: Path) -> None:
    colours = cycle(_COLOURS)
    coloured = [(each, GREEN if each.is_healthy else next(colours)) for each in groups]
    n_rows, shafts = len(model.pairs) + 1, _shafts_with_both(groups[0].scores)
    with styled():
        heights = [2.1 * n_rows + 0.4, *([3.3] if shafts else []), 3]
        figure = Figure(figsize=(WIDTH, sum(heights)), layout="constrained")
        above, *middle, below = figure.subfigures(len(heights), squeeze=False, height_ratios=heights).flat
        for each in middle:
            _draw_gears_against_bearings(each, shafts, coloured)
        grid = above.add_gridspec(n_rows, 2)
        for number in range(2 * n_rows - 1):
            axes = above.add_subplot(
                grid[number // 2, slice(None) if number == 2 * n_rows - 2 else number % 2]
            )
            _draw_trend(axes, coloured, number)
        axes.set_xlabel("Window, in order")
        if len(lines := axes.get_lines()) <= _MOST_NAMED:
            names = [f" {line.get_label()}" for line in lines]  # Matplotlib hides one that starts with _
            above.legend(lines, names, loc="outside upper left", ncols=6, frameon=False, markerscale=3)
        _draw_planes(below, model, coloured)
        save_picture(figure, path)


def _draw_trend(axes: Axes, coloured: _Coloured, number: int) -> None:
    start, outliers = 0, [np.empty((2, 0))]
    for group, colour in coloured:
        scores = group.scores[number]
        shown = thinned(len(scores.values), _MOST_POINTS)
        points = np.array([start + shown, np.maximum(scores.values[shown], scores.threshold / 100)])
        axes.plot(*points[:, ~scores.is_outlier[shown]], ".", color=colour, markersize=3, label=group.name)
        outliers.append(points[:, scores.is_outlier[shown]])
        start += len(scores.values)
    if (left_out := np.hstack(outliers)).size:
        axes.plot(*left_out, "x", color=QUIET, markersize=2, label="outlier, not counted")
    axes.axhline(scores.threshold, color=RED, linewidth=1.2, label="threshold")
    axes.set(yscale="log", title=f"{_TITLES[scores.method]}: {scores.features}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(lambda value, _: f"{value:g}" if f"{value:.0e}"[0] == "3" else "")


def _shafts_with_both(scores: Sequence[Scores]) -> dict[str, tuple[int, int]]:
    """The places of the GMM indicators of its gears and its bearings, by what their names end in."""
    places = {each.features: place for place, each in enumerate(scores) if each.method == "gmm"}
    endings = (name.removeprefix("gears") for name in places if name.startswith("gears"))
    return {
        end: (places[f"gears{end}"], places[f"bearings{end}"])
        for end in endings
        if f"bearings{end}" in places
    }


def _draw_gears_against_bearings(
    figure: SubFigure, shafts: dict[str, tuple[int, int]], coloured: _Coloured
) -> None:
    """The paper's Figure 7. The thresholds part it into quadrants, for which of the two has changed."""
    figure.suptitle("The GMM indicator of the gears against that of the bearings", x=0.01, ha="left", size=11)
    panels = figure.subplots(1, max(len(shafts), 3))
    for axes in panels[len(shafts) :]:
        axes.set_visible(False)
    for axes, (ending, places) in zip(panels, shafts.items(), strict=False):
        for group, colour in sorted(coloured, key=lambda each: each[0].is_healthy):
            gears, bearings = (group.scores[place] for place in places)
            shown = thinned(len(gears.values), _MOST_POINTS)
            points = (np.maximum(each.values[shown], each.threshold / 100) for each in (gears, bearings))
            axes.plot(*points, ".", color=colour, markersize=3, alpha=0.6)
        axes.axvline(gears.threshold, color=RED, linewidth=1.2)
        axes.axhline(bearings.threshold, color=RED, linewidth=1.2)
        axes.set(xscale="log", yscale="log", xlabel=f"Gears{ending}", ylabel="Bearings")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(numticks=5))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")


def _draw_planes(figure: SubFigure, model: NoveltyModel, coloured: _Coloured) -> None:
    clouds = [(each.table, colour) for each, colour in coloured if not each.is_healthy]
    n_planes = int(np.clip(model.ellipsoid.whitening.shape[1] - 1, 0, 3))
    figure.suptitle(
        "The index's features, in the principal components of the healthy windows (green)",
        x=0.01,
        ha="left",
        size=11,
    )
    for plane, axes in enumerate(figure.subplots(1, 3)[:n_planes]):
        for table, colour in (*clouds, (model.healthy, GREEN)):
            points = model.ellipsoid.components(table[thinned(len(table), _MOST_POINTS)])
            axes.plot(*points[:, plane : plane + 2].T, ".", color=colour, markersize=3, alpha=0.6)
        axes.set(xlabel=f"Component {plane + 1}", ylabel=f"Component {plane + 2}")
        # A failure lies so far out that the healthy cloud would shrink to a dot.
        for set_scale, axis in ((axes.set_xscale, axes.xaxis), (axes.set_yscale, axes.yaxis)):
            if np.ptp(axis.get_data_interval()) > 60:
                set_scale("symlog", linthresh=10)
                axis.set_major_formatter("{x:g}")
                axis.set_label_text(f"{axis.get_label_text()}, log beyond 10")
