"""Columns, sentences and times as people read and type them."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Annotated

from pydantic import BeforeValidator

UNDATED_S = 10 * 365 * 86400  # files that carry no time count from zero


def table(rows: Sequence[Sequence[object]]) -> str:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(str(cell).ljust(width) for cell, width in zip(row, widths, strict=True)) for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def counted(number: int, thing: str) -> str:
    return f"{number} {thing}{('es' if thing.endswith('ch') else 's') * (number != 1)}"


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}." if text else ""


def number_text(value: float | None, style: str, unit: str = "") -> str:
    return "\N{EN DASH}" if value is None else f"{value:{style}}{unit}".replace("-", "\N{MINUS SIGN}")


def is_undated(time: float) -> bool:
    return 0 <= time < UNDATED_S


def time_text(time: float) -> str:
    if is_undated(time):
        return f"+{timedelta(seconds=round(time))}"
    return datetime.fromtimestamp(max(time, 0), UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def parse_time(text: str) -> float:
    """Unix seconds, from those, ISO 8601 or `time_text`. With no zone it is in UTC. Raises `ValueError`."""
    if elapsed := re.fullmatch(r"\+(?:(\d{1,4}) d(?:ays?,)? )?(\d\d?):(\d\d):(\d\d)", str(text).strip()):
        days, hours, minutes, seconds = (int(part or 0) for part in elapsed.groups())
        return timedelta(days, seconds, minutes=minutes, hours=hours).total_seconds()
    try:
        time = float(text)
    except (TypeError, OverflowError):
        time = math.nan
    except ValueError:
        try:
            date = datetime.fromisoformat(text.strip().removesuffix(" UTC"))
            time = date.replace(tzinfo=date.tzinfo or UTC).timestamp()
        except ValueError:
            time = math.nan
    if not abs(time) < 1e11:
        raise ValueError("should be Unix seconds, or a time like 2026-03-01 or 2026-03-01T14:30Z")
    return time


Moment = Annotated[float, BeforeValidator(parse_time), "TIME"]


def span_text(seconds: float) -> str:
    for unit, length_s in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length_s:
            return f"{seconds / length_s:.1f} {unit}"
    return f"{seconds:.0f} s"
