"""Reading rows with named columns, from JSON Lines or from CSV as spreadsheets save it."""

import codecs
import csv
import json
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

from edgecm.common.dates import parse_stamp, stamp_kind
from edgecm.common.errors import InputError, UnsettledError
from edgecm.common.files import FORMULA_STARTS, encoding_of, reading
from edgecm.common.terminal import parse_time

_LONGEST_LINE, _BYTES_TRIED = 2**25, 2**22
_LINES_ABOVE_HEADER = 20
_NO_VALUE = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "null", "none"})


class TableRow:
    """Each getter raises an `InputError` that names the file, the line and the column."""

    def __init__(
        self,
        path: Path,
        line: int,
        cells: Mapping[str, Any],
        decimal_comma: bool = False,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        self.headers = headers
        """In CSV, each column's name as it was typed. Those in `cells` are in lower case."""
        self._path, self._line, self.cells, self.has_decimal_comma = path, line, cells, decimal_comma

    def error(self, cause: str) -> InputError:
        return InputError(f"{self._path}, line {self._line}: {cause}.")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this row's place before an `InputError` about what it names."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error).removesuffix(".")) from None

    def text(self, name: str, default: str | None = None) -> str:
        if (value := self.cells.get(name)) not in (None, ""):
            return str(value)
        if default is None:
            raise self.error(f"`{name}` is missing")
        return default

    def lacks(self, name: str) -> bool:
        """Whether it is empty, or says so as in `n/a`."""
        return self.text(name, "").lower() in _NO_VALUE

    def optional(self, name: str) -> str:
        return "" if self.lacks(name) else self.text(name)

    def number(self, name: str) -> float:
        """NaN for null."""
        if self.lacks(name):
            return math.nan
        value = self.cells[name]
        try:
            number = float(self._pointed(value))
        except (TypeError, ValueError, OverflowError):
            number = math.inf
        if abs(number) >= 1e100:
            raise self.error(f"`{name}` is {value!r:.40}, which is not a number")
        return number

    def time(self, name: str) -> float:
        text = self.text(name)
        try:
            if stamp_kind(text) == "date":
                return parse_stamp(text, None).seconds
            return parse_time(self._pointed(text))
        except UnsettledError:
            raise self.error(
                f"`{name}` is {text}, which may have the day or the month first. Write it like 2026-03-01"
            ) from None
        except ValueError as error:
            raise self.error(f"`{name}` is {text!r:.40}, but {error}") from None

    def _pointed(self, value: Any) -> Any:
        return value.replace(",", ".") if self.has_decimal_comma else value


def read_rows(
    path: Path,
    needed: Collection[str],
    what: str,
    is_header: Callable[[list[str]], bool] | None = None,
    *,
    code_page: str | None = None,
) -> Iterator[TableRow]:
    """A CSV header has the `needed` columns, or passes `is_header`. `what` says what the file should be.

    Text that is not Unicode is read in the `code_page`, by default cp1252.
    """
    with reading(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is a folder or a device. Give {what}.")
        with path.open("rb") as start:
            first = start.read(_BYTES_TRIED)
        encoding = encoding_of(first)
        if encoding == "utf-8-sig" and not first.startswith(codecs.BOM_UTF8) and b"\0" not in first:
            try:
                codecs.getincrementaldecoder(encoding)().decode(first)
            except UnicodeError:
                encoding = code_page or "cp1252"
        try:
            with path.open(encoding=encoding) as file:
                lines = _lines(file, path)
                head = list(islice(lines, _LINES_ABOVE_HEADER))
                if "".join(head).lstrip().startswith("{"):
                    yield from _json_rows(chain(head, lines), path)
                    return
                for number, line in enumerate(head, 1):
                    for delimiter in ",;\t":
                        typed = _headers(line, delimiter)
                        if (
                            set(needed) <= {name.lower() for name in typed}
                            if is_header is None
                            else is_header(typed)
                        ):
                            yield from _csv_rows(chain(head[number:], lines), path, number, typed, delimiter)
                            return
        except UnicodeError:
            raise InputError(f"{path}: is not UTF-8 text. Give {what}, saved as UTF-8.") from None
    raise InputError(f"{path}: has no header with the columns {', '.join(needed)}. Give {what}.")


def _lines(file: TextIO, path: Path) -> Iterator[str]:
    while line := file.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise InputError(f"{path}: has a line of over {_LONGEST_LINE} characters.")
        yield line


def _headers(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [_as_typed(cell.strip(' "\n')) for cell in cells]


def _json_rows(lines: Iterator[str], path: Path) -> Iterator[TableRow]:
    for number, line in enumerate(lines, 1):
        if line.strip():
            try:
                cells = json.loads(line)
            except (ValueError, RecursionError):
                cells = None
            if not isinstance(cells, dict):
                raise InputError(f"{path}, line {number}: is not one whole JSON object.")
            yield TableRow(path, number, cells)


def _csv_rows(
    lines: Iterator[str], path: Path, above: int, typed: list[str], delimiter: str
) -> Iterator[TableRow]:
    names = [name.lower() for name in typed]
    headers = dict(zip(names, typed, strict=True))
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"{path}, line {above}: has two columns named `{twice[0]}`.")
    table = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in table:
            cells = [cell.strip() for cell in cells]
            if not any(cells) or [cell.lower() for cell in cells] == names:  # files that were joined
                continue
            row = TableRow(
                path,
                above + table.line_num,
                dict(zip(names, map(_as_typed, cells), strict=False)),
                delimiter != ",",
                headers,
            )
            if any(cells[len(names) :]):
                raise row.error(f"has {len(cells)} cells, and the header has {len(names)}")
            yield row
    except csv.Error as error:
        raise InputError(f"{path}, line {above + table.line_num}: {error}.") from None


def _as_typed(cell: str) -> str:
    """Without the mark that keeps a spreadsheet from running it."""
    return cell[1:] if cell.startswith("'") and cell[1:].lstrip().startswith(FORMULA_STARTS) else cell
