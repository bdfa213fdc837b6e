"""Text tables with a whole waveform in one cell of each row."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from edgecm.archive.formats.body import BLANK
from edgecm.archive.formats.layout import TextLayout
from edgecm.archive.formats.records import Record
from edgecm.archive.problems import damaged
from edgecm.archive.raw import Request
from edgecm.archive.scales import is_unit, stated_unit
from edgecm.common.errors import FileError

_FEWEST_NUMBERS = 32
_LIST = re.compile(
    rf"[\[({{]?\s*(?:[-+]?(?:[\d.]++(?:e[-+]?\d++)?|nan|null)[\s,;|]++){{{_FEWEST_NUMBERS}}}", re.I
)


def cells_of(line: str, delimiter: str) -> list[str]:
    """As `csv` would, but for cells of any length, and for a list in brackets that lacks its quotes."""
    cells, at = [], 0
    while at <= len(line):
        closer = {'"': '"', "[": "]", "{": "}"}.get(line[at : at + 2].lstrip(" ")[:1])
        opened = line.find(closer, at + 1 + line.startswith(" ", at)) if closer else at
        end = line.find(delimiter, opened) if opened >= 0 else -1
        end = len(line) if end < 0 else end
        cells.append(line[at:end].strip().strip('"'))
        at = end + 1
    return cells


def delimiter_of(header: str, row: str) -> str | None:
    """If the row is as wide as its header by it, and has a list of numbers in a cell."""
    if len(row) > 2 * _FEWEST_NUMBERS and len(header) < 2000 and not re.match(r'[\s"]*[-+.]?\d', header):
        for delimiter in ",;\t|":
            names = cells_of(header, delimiter)
            if len(names) > 1 or row.startswith(('"', "[")):
                cells = cells_of(row, delimiter)
                if len(cells) == len(names) and any(map(_LIST.match, cells)):
                    return delimiter
    return None


def _names(headers: Sequence[str], delimiter: str) -> list[str]:
    """The last line has them, or else their units."""
    *above, last = (cells_of(line, delimiter) for line in headers[-2:])
    if (
        above
        and len(above[0]) == len(last)
        and all(is_unit(cell) or cell.endswith(("]", ")")) for cell in last)
    ):
        return [
            f"{name} [{unit}]" if stated_unit(unit) else name
            for name, unit in zip(above[0], last, strict=True)
        ]
    return [name or "index" for name in last]


def records_in(
    headers: Sequence[str], lines: Iterator[tuple[int, str]], delimiter: str, request: Request
) -> Iterator[Record | FileError]:
    names = _names(headers, delimiter)
    lists: list[bool] = []
    for number, line in lines:
        if BLANK.match(line) or line in headers:
            continue
        cells, place = cells_of(line, delimiter), f"line {number}"
        lists = lists or [bool(_LIST.match(cell)) for cell in cells]
        try:
            if len(cells) != len(names):
                raise damaged(f"expected {len(names)} columns, found {len(cells)}", place)
            values = [
                _waveform(cell, place) if is_list else _value(cell)
                for cell, is_list in zip(cells, lists, strict=True)
            ]
            yield Record(place, dict(zip(names, values, strict=True)), request.file.done)
        except FileError as error:
            yield error


def _waveform(cell: str, place: str) -> np.ndarray:
    """Beside semicolons or bars, or spaces with no comma before them, a comma is the decimal mark."""
    text = cell.strip("[](){} ")
    mark = next((each for each in ";|" if each in text), None)
    has_decimal_comma = "." not in text and "," in text and bool(mark or re.search(r"\d\s+[-+\d]", text))
    layout = TextLayout(mark or ("," if "," in text and not has_decimal_comma else None), has_decimal_comma)
    try:
        return np.array(
            [layout.number(each) for each in layout.split(text.removesuffix(layout.delimiter or " "))]
        )
    except ValueError:
        if "..." in text:
            raise FileError(
                "its list was cut short with `...` when it was written. Export it again.", place
            ) from None
        raise damaged("its list holds something that is no number", place) from None


def _value(cell: str) -> Any:
    with suppress(ValueError):
        return float(cell)
    return cell
