"""ROC curves as an SVG picture."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from edgecm.ranking.roc import RocCurve
from edgecm.report.drawing import save_picture


def draw_curves(curves: Sequence[RocCurve], path: Path) -> None:
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    axes = figure.subplots()
    for curve in sorted(curves, key=lambda curve: -curve.area):
        style = {"own": ":", "pooled": "--"}.get(curve.indicator.partition("_")[0], "-")
        axes.plot(curve.false_rates, curve.true_rates, style, label=f"{curve.area:.3f}  {curve.indicator}")
    axes.plot([0, 1], [0, 1], color="0.8", linewidth=0.8, zorder=0)
    axes.set(xlabel="Share of healthy readings flagged", ylabel="Share of faulty readings flagged", aspect=1)
    figure.legend(title="Area under the curve", loc="outside right center", frameon=False)
    save_picture(figure, path)
