"""Columns and times for the terminal."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta


def table(rows: Sequence[Sequence[object]]) -> str:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(str(cell).ljust(width) for cell, width in zip(row, widths, strict=True)) for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def time_text(time: float) -> str:
    if 0 <= time < 10 * 365 * 86400:  # files that carry no time count from zero
        return f"+{timedelta(seconds=round(time))}"
    return datetime.fromtimestamp(max(time, 0), UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def span_text(seconds: float) -> str:
    for unit, length_s in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length_s:
            return f"{seconds / length_s:.1f} {unit}"
    return f"{seconds:.0f} s"
