"""HTML from templates that escape every value."""

import math
from collections.abc import Sequence
from typing import Any
from urllib.parse import urlencode

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from edgecm.ranking.track import Doubles
from edgecm.terminal import sentence, span_text, time_text
from edgecm.wire.messages import Message

_STATUS_WORDS = {"ok": "OK", "sensor_fault": "Sensor fault", "unjudged": "Not judged"}
_WIDTH, _HEIGHT = 300, 100


def _number(value: float | None, style: str, unit: str = "") -> str:
    return "\N{EN DASH}" if value is None else f"{value:{style}}{unit}".replace("-", "\N{MINUS SIGN}")


def _link(path: str, row: Message, **more: str) -> str:
    """Names go in the query, where a slash or a dot means nothing."""
    return f"{path}?{urlencode({'asset': row['asset'], 'channel': row['channel'], **more})}"


def _drawings(atoms: Sequence[Message]) -> dict[str, Any]:
    """SVG points for each atom. A fault moves atoms by about a degree, so the change is drawn enlarged."""
    laid_out = [_on_one_axis(atom) for atom in atoms]
    tallest = max(float(abs(line).max()) for lines in laid_out for line in lines) or 1
    largest = max((float(abs(lines[1] - lines[0]).max()) for lines in laid_out if len(lines) > 1), default=0)
    gain = min(10 ** math.floor(math.log10(max(tallest / max(largest, 1e-9), 1))), 100)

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


def _on_one_axis(atom: Message) -> list[Doubles]:
    if atom["present"] is None:
        return [np.array(atom["baseline"])]
    lines = [
        np.pad(atom["baseline"], (max(-atom["offset"], 0), 0)),
        np.pad(atom["present"], (max(atom["offset"], 0), 0)),
    ]
    length = max(map(len, lines))
    return [np.pad(line, (0, length - len(line))) for line in lines]


_templates = Environment(
    loader=PackageLoader(__package__ or ""),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters.update(
    number=_number,
    sentence=sentence,
    time=time_text,
    span=lambda seconds: span_text(max(seconds, 0)),
    words=lambda status: _STATUS_WORDS.get(status, status.capitalize()),
)
_templates.globals.update(link=_link, drawings=_drawings)


def render(template: str, **values: Any) -> str:
    return _templates.get_template(template).render(**values)
