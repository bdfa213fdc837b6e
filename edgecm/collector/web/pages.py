"""HTML from templates that escape every value."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, cast
from urllib.parse import urlencode

import numpy as np

from edgecm.collector.cases.case import FINDING_WORDS
from edgecm.collector.cases.decisions import LONGEST_NOTE
from edgecm.collector.web.changes import LONGEST_REQUEST_NOTE
from edgecm.collector.web.filters import SHOWN
from edgecm.common.templating import templates_of
from edgecm.common.terminal import is_undated, span_text, time_text
from edgecm.common.units import Doubles
from edgecm.model.atoms import gain_of_change, on_one_axis
from edgecm.model.machine import PLACES
from edgecm.model.message import Message
from edgecm.model.status import status_words
from edgecm.ranking.forests import Scatter
from edgecm.ranking.scatter import ScatterLayout

_WIDTH, _HEIGHT = 300, 100
_SCATTER_SIZE = 480, 300


def _link(path: str, row: Message, **more: object) -> str:
    """Names go in the query, where a slash or a dot means nothing."""
    return f"{path}?{urlencode({'asset': row['asset'], 'channel': row['channel'], **more})}"


def _drawings(atoms: Sequence[Message]) -> dict[str, Any]:
    """SVG points for each atom."""
    laid_out = [on_one_axis(atom) for atom in atoms]
    tallest = max(float(abs(line).max()) for lines in laid_out for line in lines) or 1
    gain = gain_of_change(laid_out)

    def points(line: Doubles) -> str:
        across, down = np.linspace(0, _WIDTH, len(line)), _HEIGHT * (0.5 - 0.48 * line / tallest)
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(across, down, strict=True))

    drawn = []
    for atom, (before, *present) in zip(atoms, laid_out, strict=True):
        lines = {"baseline": points(before)}
        for now in present:
            lines |= {"present": points(now), "change": points(gain * (now - before))}
        drawn.append({"atom": atom, "lines": lines})
    return {"gain": gain, "atoms": drawn}


def _spectrum(spectrum: Message) -> dict[str, Any]:
    """In percent of the drawing's width and height, so that its labels keep their size."""
    frequencies_hz, depths = np.array(spectrum["frequencies_hz"]), np.array(spectrum["depths"])
    per_hz, per_depth = 100 / frequencies_hz[-1], 80 / max(depths.max(), 1e-9)
    step_hz = next(step for step in np.outer(10.0 ** np.arange(-4, 8), [1, 2, 5]).flat if step * per_hz > 12)
    return {
        "points": " ".join(
            f"{x:.2f},{y:.1f}" for x, y in zip(frequencies_hz * per_hz, 100 - depths * per_depth, strict=True)
        ),
        "ticks_hz": np.arange(step_hz, 96 / per_hz, step_hz),
        "across": lambda hz: f"{hz * per_hz:.2f}%",
        "down": lambda depth: f"{100 - depth * per_depth:.1f}%",
    }


def _scatter_drawing(scatter: Scatter) -> dict[str, Any]:
    layout = ScatterLayout(scatter)

    def place(x: float, y: float) -> tuple[float, float]:
        return round(_SCATTER_SIZE[0] * float(x), 1), round(_SCATTER_SIZE[1] * (1 - float(y)), 1)

    def dots(points: Doubles) -> str:
        return "".join("M{} {}h0".format(*place(*each)) for each in points)

    return {
        "usual": dots(layout.usual),
        "outliers": dots(layout.outliers),
        "ticks": [
            [(value, place(*[float(axis.share(value))] * 2)[number]) for value in axis.ticks()]
            for number, axis in enumerate(layout.axes)
        ],
        "present": [
            key._asdict() | dict(zip("xy", place(*at), strict=True), is_named=key in layout.named)
            for key, at in layout.present.items()
        ],
    }


@lru_cache(2**15)
def _kept_chip(*arguments: object) -> str:
    """A large fleet's page has thousands, and they seldom change."""
    return cast(str, vars(_templates.get_template("parts.html").module)["chip"](*arguments))


_templates = templates_of("edgecm.collector.web", words=status_words)
_templates.filters.update(time=time_text, span=lambda seconds: span_text(max(seconds, 0)))
_templates.tests.update(undated=is_undated)
_templates.globals.update(
    link=_link,
    kept_chip=_kept_chip,
    place=lambda row: PLACES.get(row["fault"], "") + row["part"],
    drawings=_drawings,
    spectrum=_spectrum,
    scatter_drawing=_scatter_drawing,
    finding_words=FINDING_WORDS,
    shown_choices=SHOWN,
    longest_note=LONGEST_NOTE,
    longest_request_note=LONGEST_REQUEST_NOTE,
)


def render(template: str, **values: Any) -> str:
    return _templates.get_template(template).render(**values)
