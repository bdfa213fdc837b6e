"""How a text table is laid out, and its lines as numbers."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json

from edgecm.archive.problems import damaged
from edgecm.archive.settings import ArchiveSettings, Decimal
from edgecm.common.dates import STAMP_IN_LINE, DateOrder, parse_stamp, stamp_kind
from edgecm.common.errors import FileError

Kind = Literal["number", "date", "day", "text"]

_MISSING = re.compile(
    r"|#?n/?a|null|none|-{1,3}|-?nan\(\w*\)|-?1[.,]#(qnan|snan|ind|inf?)0*|n\. ?def\.?", re.IGNORECASE
)
_WORD = re.compile(r"(?<![\d.,])[^\W\d][^\s,;|\"]*(?: +[^\W\d][^\s,;|\"]*)*")
_LIKE_NUMBER = re.compile(r"[-+(]?\d+[.,' ]\d")
_CHARACTERS_SNIFFED = 2000
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": None}


@dataclass(frozen=True)
class TextLayout:
    delimiter: str | None
    """`None` is any run of white space."""
    decimal_comma: bool
    kinds: tuple[Kind, ...] = ()
    date_order: DateOrder | None = None

    def split(self, line: str) -> list[str]:
        if '"' not in line:
            return [field.strip() for field in line.split(self.delimiter)]
        text = line if self.delimiter else line.strip().replace("\t", " ")
        try:
            fields = next(csv.reader([text], delimiter=self.delimiter or " ", skipinitialspace=True))
        except csv.Error:
            return [line]
        return [field.strip() for field in fields]

    def number(self, field: str) -> float:
        if _MISSING.fullmatch(field):
            return np.nan  # a missing value is a gap, not a zero
        if "_" in field or (self.decimal_comma and "." in field):
            raise ValueError(field)
        text = field.replace(",", ".") if self.decimal_comma else field
        return float(re.sub(r"(?i)(?<=[\d.])d(?=[-+]\d)", "e", text) if "d" in text.lower() else text)

    def kind(self, field: str) -> Kind:
        try:
            self.number(field)
        except ValueError:
            return stamp_kind(field) or "text"
        return "number"

    def shape(self, line: str) -> tuple[Kind, ...]:
        return tuple(map(self.kind, self.split(line)))

    def row(self, number: int, line: str) -> list[float]:
        """The slow way, which takes anything and can name the place of a fault. Text becomes NaN."""
        fields, n_columns = self.split(line), len(self.kinds)
        if len(fields) != n_columns and (len(fields) < n_columns or any(fields[n_columns:])):
            raise damaged(f"expected {n_columns} columns, found {len(fields)}", f"line {number}")
        values = []
        for column, (field, kind) in enumerate(zip(fields, self.kinds, strict=False), 1):
            try:
                values.append(self.number(field) if kind == "number" else self._other(field, kind))
            except FileError as error:
                error.place = f"line {number}"
                raise
            except ValueError:
                cause = f"{field[:40]!r} is not a {'number' if kind == 'number' else 'time'}"
                raise damaged(cause, f"line {number}, column {column}") from None
        return values

    def wide_row(self, number: int, line: str) -> NDArray[np.float64]:
        """As `row`, but fast for thousands of numbers after a few other fields."""
        n_leading = max((at for at, kind in enumerate(self.kinds[:8], 1) if kind != "number"), default=0)
        *leading, rest = line.split(self.delimiter, n_leading)
        table = replace(self, kinds=self.kinds[n_leading:]).table([rest])
        if table is None or len(leading) != n_leading:
            return np.array(self.row(number, line))
        first = replace(self, kinds=self.kinds[:n_leading])
        return np.append(first.row(number, (self.delimiter or " ").join(leading)) if leading else [], table)

    def _other(self, field: str, kind: Kind) -> float:
        if kind == "text" or not field:
            return np.nan
        if (stamp := parse_stamp(field, self.date_order)).clock != kind:
            raise ValueError(field)
        return stamp.seconds

    def table(self, lines: Sequence[str]) -> NDArray[np.float64] | None:
        """The fast way, for whole rows of numbers with none missing. Any other lines give `None`."""
        n_columns, delimiter, text = len(self.kinds), self.delimiter, "\n".join(lines)
        if self.kinds.count("number") < n_columns or not text.strip():
            return None
        if self.decimal_comma:
            if "." in text or delimiter == ",":
                return None
            text = text.replace(",", ".")
        if delimiter and {line.count(delimiter) for line in lines} != {n_columns - 1}:
            return None
        if is_open := bool(delimiter and n_columns > 1 and text.endswith(delimiter)):
            text = text[:-1].replace(f"{delimiter}\n", "\n")  # every row ends in a delimiter
        shape = len(lines), n_columns - is_open
        table = _by_json(text, delimiter, shape) if delimiter or n_columns == 1 else None
        if table is None:
            with suppress(ValueError):
                table = np.loadtxt(
                    text.split("\n"), delimiter=delimiter, comments=None, ndmin=2, quotechar='"'
                )
        if table is None or table.shape != shape:
            return None
        return np.pad(table, ((0, 0), (0, 1)), constant_values=np.nan) if is_open else table


def _by_json(text: str, delimiter: str | None, shape: tuple[int, int]) -> NDArray[np.float64] | None:
    """This parser is as exact as NumPy's and much faster, but knows fewer ways to write a number."""
    if any(letter in text for letter in '"[{ul') or (delimiter != "," and "," in text):
        return None
    try:
        values = from_json("[" + text.replace("\n", ",").replace(delimiter or ",", ",") + "]")
        return np.fromiter(values, np.float64, len(values)).reshape(shape)
    except (ValueError, OverflowError):
        return None


def sniff(rows: Sequence[str], above: str, settings: ArchiveSettings) -> TextLayout:
    """From some `rows` of the body, and the line that may be their header."""
    starts = [row[:_CHARACTERS_SNIFFED] for row in rows]
    layout = _marks(starts, above, settings.decimal or ("point" if settings.delimiter == "comma" else None))
    if settings.delimiter:
        delimiter = _DELIMITERS[settings.delimiter]
        layout = TextLayout(
            delimiter, settings.decimal == "comma" or (layout.decimal_comma and delimiter != ",")
        )
    shapes = Counter(layout.shape(row) for row in (rows if len(rows[0]) < _CHARACTERS_SNIFFED else rows[:3]))
    kinds = max(shapes, key=lambda shape: (shapes[shape], shape.count("number")))
    # A column of remarks is mostly empty.
    if any(shape[:-1] == kinds[:-1] != () and shape[-1] == "text" for shape in shapes):
        lasts = [layout.split(row)[-1] for row in rows]
        if not any(last and layout.kind(last) == "number" for last in lasts):
            kinds = (*kinds[:-1], "text")
    # A number that is written oddly must be told, and not be left out with its column as words.
    fields = next(cells for cells in map(layout.split, rows) if len(cells) == len(kinds))
    kinds = tuple(
        "number" if kind == "text" and _LIKE_NUMBER.match(field) else kind
        for kind, field in zip(kinds, fields, strict=True)
    )
    return replace(layout, kinds=kinds, date_order=settings.date_order)


def _marks(rows: list[str], above: str, decimal: Decimal | None) -> TextLayout:
    """The delimiter and the decimal mark."""
    numbers = [_WORD.sub("x", STAMP_IN_LINE.sub("x", row)) for row in rows]
    sample = "\n".join(numbers)
    looks_comma = "," in sample and "." not in sample
    comma = looks_comma if decimal is None else decimal == "comma"
    for delimiter in ";\t|":
        is_padding = delimiter == "\t" and re.search(r",[ \t]*\t|^\t+\S+$|\d +[-+]?\d", sample, re.MULTILINE)
        if 2 * sum(delimiter in row for row in numbers) >= len(rows) and not is_padding:
            return TextLayout(delimiter, comma)
    if "," not in sample:
        return TextLayout(None, comma)
    if '"' in sample:
        return TextLayout(
            ",", comma and any("," in field for row in numbers for field in TextLayout(",", False).split(row))
        )
    if comma and len(re.findall(r"(?m)^-?\d+,0\d+,|,-0,\d", sample)) > 1 + len(rows) / 20:
        raise FileError(
            f"a row like {rows[0].strip()[:40]!r} may have commas both between and within its numbers. Pass "
            "--decimal comma or --decimal point."
        )
    if not comma or re.search(r",(?!\d)|x,|,\d+,", sample):
        return TextLayout(",", False)
    # Only rows like 1,5 are left: one number with a decimal comma, or two whole numbers.
    if decimal or re.search(r",0\d|-0,|[\dx][ \t]+[-+\d]|,\d+e", sample, re.IGNORECASE):
        return TextLayout(None, True)
    if "," in above:
        return TextLayout(",", False)
    raise FileError(
        f"a row like {rows[0].strip()[:40]!r} may be one number or two. Pass --decimal comma or "
        "--decimal point."
    )
