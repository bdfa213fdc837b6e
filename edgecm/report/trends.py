"""Pictures of channels over time."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from edgecm.common.units import Doubles
from edgecm.model.channel import ChannelKey
from edgecm.model.health import STATES
from edgecm.model.indicators import Indicator, charted
from edgecm.model.limit_lines import limit_lines
from edgecm.report.drawing import BLUE, GREEN, INK, RED, SHADES, WIDTH, TimeAxis, svg_of, thinned
from edgecm.report.finding import main_episode
from edgecm.report.history import ChannelHistory

_LONGEST_TITLE = 72
_LONGEST_NAME = 24
_MOST_PARTS = 6


def overview(histories: Mapping[ChannelKey, ChannelHistory], names: Mapping[ChannelKey, str]) -> str:
    """A strip for each channel: its health as the colour, and its score as the line."""
    row_height = 0.62 if len(histories) <= 6 else 0.4
    height = 0.55 + row_height * len(histories)
    labels = [
        name if len(name) <= _LONGEST_NAME else f"{name[:10]}…{name[-13:]}"
        for name in map(names.get, histories)
        if name
    ]
    figure, time_axis = Figure(figsize=(WIDTH, height)), TimeAxis(list(histories.values()))
    left = (0.2 + 0.105 * max(map(len, labels))) / WIDTH
    axes = figure.add_axes((left, 0.5 / height, 0.985 - left, 1 - 0.55 / height))
    highest = max(float(np.nan_to_num(history.column("score")).max()) for history in histories.values())
    for row, (key, history) in enumerate(histories.items()):
        for health, spells in time_axis.spells(history).items():
            axes.broken_barh(spells, (-row, 0.88), color=SHADES[health], linewidth=0)
        score = history.column("score")
        shown = np.flatnonzero(np.isfinite(score))
        shown = shown[thinned(len(shown))]
        heights = 0.03 + 0.82 * np.log1p(score[shown].clip(0)) / np.log1p(max(highest, 4))
        axes.plot(
            *_broken(time_axis.at(history.column("time")[shown], history), heights - row),
            color=INK,
            linewidth=0.7,
        )
        if episode := main_episode(key, history):
            start, is_early = episode.first.time, time_axis.share_before(episode.first.time, history) < 0.27
            axes.plot([time_axis.at(start, history)] * 2, [-row, 0.88 - row], color=INK, linewidth=1.6)
            axes.annotate(
                f"warns: {history.moment(start)}",
                (float(time_axis.at(start, history)), 0.62 - row),
                (5 if is_early else -5, 0),
                textcoords="offset points",
                ha="left" if is_early else "right",
                va="center",
                bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1.5},
                fontweight="bold" if row == 0 else None,
            )
    axes.set_yticks(0.44 - np.arange(len(labels)), labels, fontsize=11.5)
    axes.set_ylim(0.95 - len(labels), 0.9)
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)
    time_axis.set_on(axes)
    return svg_of(figure)


def is_levelled(history: ChannelHistory) -> bool:
    """Whether the limits follow the speed or conditions. The wind would hide all else, so it is taken out."""
    has_speed = bool(np.isfinite(history.column("rpm")).any())
    return any(limits.get("states") or (has_speed and limits["by_speed"]) for limits in history.limits)


def trends(history: ChannelHistory) -> str | None:
    is_coded = np.isin(history.column("state"), [STATES.index("commissioning"), STATES.index("monitoring")])
    shown = np.flatnonzero(is_coded)[thinned(int(is_coded.sum()))]
    values = {name: history.column(name)[shown] for name in history.columns}
    if not (fields := [each for each in charted(history.indicators) if np.isfinite(values[each.name]).any()]):
        return None
    lines = limit_lines(history.limits, history.references, fields, values)
    fields = _with_few_parts(fields, values, lines)
    lines["score_upper"] = np.where(np.isfinite(values["score"]), 1.0, np.nan)
    n_rows, time_axis = -(-len(fields) // 2), TimeAxis([history])
    height = 1.85 * n_rows + 0.25
    figure = Figure(figsize=(WIDTH, height))
    spacing = {"left": 0.05, "right": 0.985, "bottom": 0.5 / height, "top": 1 - 0.3 / height}
    grid = figure.add_gridspec(n_rows, 2, hspace=0.55, wspace=0.13, **spacing)
    for place, indicator in enumerate(fields):
        name = indicator.name
        axes = figure.add_subplot(grid[place])
        own = {"value": values[name]} | {
            side: lines[f"{name}_{side}"]
            for side in ("upper", "lower", "healthy", "commissioned")
            if f"{name}_{side}" in lines
        }
        _draw(
            axes,
            time_axis.at(values["time"], history),
            _levelled(own, indicator) if is_levelled(history) else own,
            indicator,
        )
        for health, spells in time_axis.spells(history).items():
            if health != "ok":
                across = axes.get_xaxis_transform()
                axes.broken_barh(
                    spells, (0, 1), transform=across, color=SHADES[health], alpha=0.55, linewidth=0, zorder=0
                )
        time_axis.set_on(axes, is_labelled=place >= len(fields) - 2)
    return svg_of(figure)


def _with_few_parts(
    fields: list[Indicator], values: Mapping[str, Doubles], lines: Mapping[str, Doubles]
) -> list[Indicator]:
    """Of the components' indicators, only those that were most often over their limits twice in a row."""
    n_over = {}
    for each in (each for each in fields if each.family == "parts"):
        is_over = (values[each.name] > lines[f"{each.name}_upper"])[np.isfinite(values[each.name])]
        n_over[each] = int((is_over[1:] & is_over[:-1]).sum())
    shown = sorted(filter(n_over.get, n_over), key=lambda each: -n_over[each])[:_MOST_PARTS]
    return [each for each in fields if each not in n_over] + shown


def _levelled(lines: dict[str, Doubles], indicator: Indicator) -> dict[str, Doubles]:
    """As each value would be in the usual state: as far towards its limit as it was in its own."""
    if "healthy" not in lines or not np.isfinite(lines["healthy"]).any():
        return lines
    is_db = indicator.unit == "dB"
    levels = {side: line if is_db else np.log(line.clip(1e-12)) for side, line in lines.items()}
    first, healthy, value = (levels.pop(side) for side in ("commissioned", "healthy", "value"))
    reference = np.nanmedian(first) + (healthy - first)
    # A limit moves only outwards with the reference, which the usual margin must leave in view.
    edges = {"upper": np.maximum(healthy - first, 0), "lower": np.minimum(healthy - first, 0)}
    limits = {
        side: np.nanmedian(first) + edges[side] + np.nanmedian(line - first - edges[side])
        for side, line in levels.items()
    }
    scales = {side: (limits[side] - reference) / (levels[side] - healthy) for side in limits}
    scale = np.where(value < healthy, scales.get("lower", scales["upper"]), scales["upper"])
    levels = {"value": reference + scale * (value - healthy), **limits, "healthy": reference}
    levels["commissioned"] = np.nanmedian(first) + 0 * first
    return levels if is_db else {side: np.exp(level) for side, level in levels.items()}


def _draw(axes: Axes, time: Doubles, lines: Mapping[str, Doubles], indicator: Indicator) -> None:
    title = ", ".join(filter(None, [indicator.heading, indicator.unit]))
    meaning = indicator.meaning.partition(". ")[0].removesuffix(".")
    if meaning and len(title) + len(meaning) < _LONGEST_TITLE:
        title += f". {meaning}"
    axes.set_title(title[:_LONGEST_TITLE], parse_math=False)
    for side, line in lines.items():
        if (is_known := np.isfinite(line)).any():
            colour = {"value": BLUE, "healthy": GREEN, "commissioned": INK}.get(side, RED)
            marker = "." if side == "value" and is_known.sum() < 30 else ""
            width, style = 0.8 if side == "value" else 1, "--" if side == "commissioned" else "-"
            drawn = _broken(time[is_known], line[is_known])
            axes.plot(*drawn, marker=marker, color=colour, linewidth=width, linestyle=style)
    values = lines["value"][np.isfinite(lines["value"])]
    if (
        indicator.unit not in ("dB", "rpm")
        and not indicator.is_condition
        and len(values)
        and values.max() > 4 * (low := np.percentile(values, 20)) > 0
    ):
        axes.set_yscale("log")  # or the failure would flatten the warning
        axes.set_ylim(bottom=max(values.min() * 0.8, low / 1.5))
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if values.max() < 40 * low else (1,)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.minorticks_off()


def _broken(time: Doubles, line: Doubles) -> tuple[Doubles, Doubles]:
    """No line is drawn across a gap that is wide enough to see, and far longer than the usual step."""
    if len(time) < 2:
        return time, line
    steps = np.diff(time)
    gaps = 1 + np.flatnonzero(steps > max(10 * np.median(steps), np.ptp(time) / 100))
    return np.insert(time, gaps, np.nan), np.insert(line, gaps, np.nan)
