"""Numeric text: a row for each sample and a column for each channel, under an optional header."""

import csv
import re
import unicodedata
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from edgecm.errors import InputError
from edgecm.files import read_text

Decimal = Literal["point", "comma"]
_Line = tuple[int, str]  # its number in the file, and its text

_MAX_BYTES = 256 * 2**20
_ROWS_SNIFFED = 200
_BLANK = re.compile(r"""[\s,;"\x1a]*$|\s*%|\s*#(?!N/A|[A-Z/0]+[!?])|sep=.$""")  # #DIV/0! is no comment
_MISSING = re.compile(r"|#?n/?a|null", re.IGNORECASE)
_HOLDS_SAMPLE = re.compile(r"(?:^|\s)[-+]?\d*[.,]\d+(?:e[-+]?\d+)?$|^#[A-Z/0]+[!?]$", re.IGNORECASE)
_NUMERIC_ROW = re.compile(r"(?:nan|inf(?:inity)?|#?n/?a|null|[-+\d\s.,;\"e])+", re.IGNORECASE)
_STARTS_AS_NUMBER = re.compile(
    r"""[\s"]*[-+]?(?:[.,]?\d[\d.e+-]*)"?(?:[,;\t]|\s*$|\s+[-+.\d])""", re.IGNORECASE
)
_UNIT = re.compile(r"[\[(]?(g|s|sec|-|)[\])]?", re.IGNORECASE)
# A bare V is more often the vertical channel than volts.
_OTHER_UNIT = re.compile(
    r"(?<![a-z])(?:m|mm|in)/s(?:ec)?(?:\^?2)?|(?<![^\[(,;\t])(?:mg|mV|Pa)(?![^\]),;\t])|[\[(]V[\])]"
)
# Spreadsheets write a blank row as bare delimiters. This many together are taken for missing samples.
_EMPTY_ROWS_IN_A_GAP = 3


@dataclass(frozen=True)
class _Layout:
    delimiter: str | None  # None is any run of white space
    decimal_comma: bool

    def split(self, line: str) -> list[str]:
        spaced = self.delimiter is None
        text = line.strip() if spaced else line
        return [
            field.strip()
            for field in next(csv.reader([text], delimiter=self.delimiter or " ", skipinitialspace=True))
        ]

    def number(self, field: str) -> float:
        if _MISSING.fullmatch(field):
            return np.nan  # a missing value is a gap, not a zero
        if "_" in field or (self.decimal_comma and "." in field):
            raise ValueError(field)
        return float(field.replace(",", ".") if self.decimal_comma else field)


def read_numbers(path: Path, decimal: Decimal | None = None) -> tuple[NDArray[np.float64], list[str]]:
    """The table `(n_samples, n_columns)`, and the columns' names, which are empty where there are none."""
    text = unicodedata.normalize("NFKC", read_text(path, _MAX_BYTES, "numeric text")).replace("\u2212", "-")
    if "\0" in text:
        raise InputError(f"{path}: is neither numeric text nor a .npy file.")
    every_line = list(enumerate(text.split("\n"), 1))
    lines = [(number, line) for number, line in every_line if not _BLANK.match(line)]
    first = next((at for at, (_, line) in enumerate(lines) if _is_data(line)), None)
    if first is None:
        raise InputError(f"{path}: has no row of numbers. If it is no recording, move it out of the archive.")
    for number, line in every_line[: lines[first][0] - 1]:
        if unit := _OTHER_UNIT.search(line):
            raise InputError(
                f"{path}, line {number}: the unit is {unit[0]}, and samples must be in g. Convert them."
            )
    header, body = lines[:first], lines[first:]
    if len(body) > 1 and _numbers_columns(body[0][1], body[1][1]):
        body = body[1:]
    try:
        layout = _layout(path, header, [line for _, line in body[:_ROWS_SNIFFED]], decimal)
        body = _with_missing_rows(body, every_line)
        table = _parse(path, body, layout)
        n_filled = table.shape[1]
        while n_filled > 1 and np.isnan(table[:, n_filled - 1]).all():
            n_filled -= 1
        names = _names(path, header, body[0][0], layout, n_filled, table.shape[1])
    except csv.Error as error:
        raise InputError(f"{path}: cannot be split into columns ({error}).") from None
    # A delimiter at the end of every row makes no channel, but an empty column with a name is a dead one.
    n_columns = max([n_filled, *(column for column, name in enumerate(names, 1) if name)])
    return table[:, :n_columns], names[:n_columns]


def _is_data(line: str) -> bool:
    # A damaged first row must be reported as that, and not be taken for a header.
    whole = _NUMERIC_ROW.fullmatch(line) and re.search(r"\d|n/?a|inf", line, re.IGNORECASE)
    return bool((whole and not re.search(r"\d-\d", line)) or _STARTS_AS_NUMBER.match(line))


def _numbers_columns(first: str, second: str) -> bool:
    """Whether the first row is 0, 1, 2 and so on above decimals: the header that pandas writes by default."""
    fields = re.split(r"[,;\t]", first.lstrip(",;\t"))
    # A lone 0 is as likely to be the first sample, and a sample must not be lost.
    return first != "0" and fields == [str(number) for number in range(len(fields))] and "." in second


def _with_missing_rows(body: list[_Line], every_line: list[_Line]) -> list[_Line]:
    """Put back the rows between samples whose fields are all empty, so that a gap is not closed up."""
    missing = []
    for (number, _), (next_number, _) in pairwise(body):
        if next_number > number + 1:
            between = every_line[number : next_number - 1]
            empty = [(at, line) for at, line in between if re.fullmatch(r'[,;\t"]+', line)]
            missing += [row for row in empty if len(empty) >= _EMPTY_ROWS_IN_A_GAP or row[1] == '""']
    return sorted(body + missing) if missing else body


def _layout(path: Path, header: list[_Line], rows: list[str], decimal: Decimal | None) -> _Layout:
    sample = "\n".join(rows)
    looks_comma = "," in sample and "." not in sample
    comma = looks_comma if decimal is None else decimal == "comma"
    for delimiter in ";\t":
        if delimiter in sample and not (delimiter == "\t" and re.search(r",[ \t]*\t", sample)):
            return _Layout(delimiter, comma)
    if "," not in sample:
        return _Layout(None, comma)
    if '"' in sample:
        quoted_comma = any("," in field for row in csv.reader(rows) for field in row)
        return _Layout(",", comma and quoted_comma)
    if not comma or re.search(r",(?!\d)", sample) or re.search(r",\d+,", sample):
        return _Layout(",", False)
    # Only rows like 1,5 are left: one number with a decimal comma, or two whole numbers.
    if decimal or re.search(r",0\d|-0,|\d +[-+\d]|,\d+e", sample, re.IGNORECASE):
        return _Layout(None, True)
    if header and "," in header[-1][1]:
        return _Layout(",", False)
    raise InputError(
        f"{path}: a row like {rows[0].strip()[:40]!r} may be one number or two. "
        "Pass --decimal comma or --decimal point."
    )


def _parse(path: Path, body: list[_Line], layout: _Layout) -> NDArray[np.float64]:
    if not layout.decimal_comma:
        try:
            return np.loadtxt([line for _, line in body], delimiter=layout.delimiter, comments=None, ndmin=2)
        except ValueError:
            pass  # The slow way takes quotes and missing values, and can name the place of a fault.
    rows: list[list[float]] = []
    for number, line in body:
        fields = layout.split(line)
        if rows and len(fields) != len(rows[0]):
            raise InputError(
                f"{path}, line {number}: expected {len(rows[0])} columns, found {len(fields)}. "
                "Repair the file."
            )
        rows.append([])
        for column, field in enumerate(fields, 1):
            try:
                rows[-1].append(layout.number(field))
            except ValueError:
                raise InputError(
                    f"{path}, line {number}, column {column}: {field[:40]!r} is not a number. "
                    "Repair the file."
                ) from None
    return np.array(rows)


def _names(
    path: Path, header: list[_Line], body_start: int, layout: _Layout, n_filled: int, n_columns: int
) -> list[str]:
    """The nearest row of names in the unbroken run of full rows above the numbers. Others are titles."""
    for rows_up, (number, line) in enumerate(reversed(header), 1):
        row = [line.strip()] if n_columns == 1 and layout.delimiter is None else layout.split(line)
        if len(row) < n_filled or any(row[n_columns:]) or (n_columns > 1 and not any(row[1:])):
            break
        if rows_up == 1 and any(map(_HOLDS_SAMPLE.search, row)):
            _parse(path, [(number, line)], layout)  # a damaged first row of samples, which this reports
        if n_columns == 1 and number != body_start - rows_up:
            break
        if not all(_UNIT.fullmatch(field) for field in row):
            return (row + [""] * n_columns)[:n_columns]
    return [""] * n_columns
