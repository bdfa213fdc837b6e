"""What the report's pictures share: colours, the time axis, and SVG that can stand inside a page."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from edgecm.common.files import replacing
from edgecm.common.terminal import UNDATED_S
from edgecm.common.units import Doubles
from edgecm.report.history import ChannelHistory, unit_for

INK, QUIET, BLUE, ORANGE, RED = "#1b2630", "#a9b4bf", "#1563a8", "#e07000", "#c5221f"
GREEN = "#1e9e55"
SHADES = {"unknown": "#e6e9ed", "ok": "#dff1e5", "warning": "#fde3a7", "alarm": "#f6bcb9"}
WIDTH = 12
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "edgecm",
    "text.parse_math": False,  # names are users' text
    "font.family": "sans-serif",
    "font.size": 10.5,
    "axes.edgecolor": QUIET,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.formatter.useoffset": False,
    "timezone": "UTC",
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing|Matplotlib currently does not"
        )  # the browser has the fonts
        yield


def save_picture(figure: Figure, path: Path) -> None:
    """In the format that the name ends in."""
    kind, picture = path.suffix.lower()[1:], io.BytesIO()
    dates: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    figure.savefig(picture, format=kind, dpi=110, metadata=dates.get(kind))
    with replacing(path) as file:
        file.buffer.write(picture.getvalue())


def svg_of(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = text.getvalue()
    # A page needs no namespaces, and then holds no address at all.
    return (
        svg[svg.index("<svg") :]
        .replace(' xmlns="http://www.w3.org/2000/svg"', "", 1)
        .replace(' xmlns:xlink="http://www.w3.org/1999/xlink"', "", 1)
    )


class TimeAxis:
    """Dates, or for an archive with none, the time since its start."""

    def __init__(self, histories: Sequence[ChannelHistory]) -> None:
        self._start = min(float(history.table[0, 0]) - history.origin for history in histories)
        self._end = max(self._start + 1, *(history.last_time - history.origin for history in histories))
        self._is_dated = self._start >= UNDATED_S
        self._unit, length_s = unit_for(self._end)
        self._unit_s = 86400 if self._is_dated else length_s  # Matplotlib's dates are days since 1970

    def at(self, time: Any, history: ChannelHistory) -> Doubles:
        return np.asarray(time - history.origin, np.float64) / self._unit_s

    def share_before(self, time: float, history: ChannelHistory) -> float:
        return (time - history.origin - self._start) / (self._end - self._start)

    def set_on(self, axes: Axes, *, is_labelled: bool = True) -> None:
        axes.set_xlim(self._start / self._unit_s, self._end / self._unit_s)
        if self._is_dated:
            locator = dates.AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
            formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
            zeros = ["%Y", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"]
            offsets = ["", "%Y", "%Y", "%d %b %Y", "%d %b %Y", "%d %b %Y"]
            axes.xaxis.set_major_locator(locator)
            formatter = dates.ConciseDateFormatter(locator, None, formats, offsets, zeros, is_labelled)  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_formatter(formatter)
        elif is_labelled:
            axes.set_xlabel(f"{self._unit.capitalize()} of the archive")

    def spells(self, history: ChannelHistory) -> dict[str, list[tuple[float, float]]]:
        """For each health, the start and the length of each spell of it."""
        spells: dict[str, list[tuple[float, float]]] = {health: [] for health in SHADES}
        ends = [*(change.time for change in history.changes[1:]), history.last_time]
        changes = history.changes
        if changes[-1].health == "ok" and len(history.judged_times):  # which says nothing of what came after
            ends.insert(-1, last := max(float(history.judged_times[-1]), changes[-1].time))
            changes = [*changes, changes[-1]._replace(time=last, health="unknown")]
        for change, end in zip(changes, ends, strict=True):
            spells[change.health].append(
                (float(self.at(change.time, history)), (end - change.time) / self._unit_s)
            )
        return spells


def thinned(n_points: int, most: int = 1200) -> NDArray[np.intp]:
    """Places that are evenly spread, with the first and the last."""
    return np.linspace(0, n_points - 1, min(n_points, most)).round().astype(np.intp)
