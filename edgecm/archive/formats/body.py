"""The rows of a text table, with the blank, the missing and the bad ones told apart."""

import re
from collections.abc import Collection, Iterable

import numpy as np

from edgecm.archive.formats.header import COMMENT, Line
from edgecm.archive.formats.layout import TextLayout
from edgecm.archive.problems import REPAIR, FileError, UnsettledError, damaged
from edgecm.archive.raw import Request
from edgecm.archive.samples import Samples, Spool

BLANK = re.compile(r"""[\s,;|"\x1a]*$|sep=.$""")
# Spreadsheets write a blank row as bare delimiters. This many together are taken for missing samples.
_EMPTY_ROWS_IN_A_GAP = 3
_MOST_BAD_ROWS = 1000
_LINES_IN_A_SLOW_STRETCH = 1024


class Body:
    """`headings` are lines that may come again, where files were joined."""

    def __init__(self, layout: TextLayout, request: Request, headings: Collection[str] = ()) -> None:
        self.bad_rows: list[FileError] = []
        self._layout, self._request, self._headings = layout, request, headings
        self._spool = Spool(len(layout.kinds), request.file.cleanup)
        # What lies since the last good row is a gap only if another follows.
        self._n_empty = self._n_missing = 0
        self._footer: list[FileError] = []

    @property
    def n_rows(self) -> int:
        return self._spool.n_rows

    def add(self, first: int, lines: list[str]) -> None:
        if not lines:
            return
        if (table := self._layout.table(lines)) is not None:
            self._spool.append(np.array(self._gap()).reshape(-1, table.shape[1]))
            self._spool.append(table)
        elif len(lines) > _LINES_IN_A_SLOW_STRETCH:
            for start in range(0, len(lines), _LINES_IN_A_SLOW_STRETCH):
                self.add(first + start, lines[start : start + _LINES_IN_A_SLOW_STRETCH])
        else:
            self._add_slowly(enumerate(lines, first))

    def columns(self) -> list[Samples]:
        if self._footer:
            self._request.note("the words below the numbers were passed over.")
        return self._spool.columns()

    def _add_slowly(self, lines: Iterable[Line]) -> None:
        rows: list[list[float]] = []
        for number, line in lines:
            if BLANK.match(line):
                self._n_missing += line == '""'
                is_row = len(self._layout.kinds) == 1 or line.strip(" \x1a")  # one column has no delimiter
                self._n_empty += bool(is_row) and line != '""'
            elif not (COMMENT.match(line) or line in self._headings):
                try:
                    row = self._layout.row(number, line)
                except UnsettledError:
                    raise
                except FileError as error:
                    if re.match(r'[\s"*=-]*([^\W\d]{2}[^\d]*)?$', line) and len(self._footer) < 20:
                        self._footer.append(error)
                    elif rows or self.n_rows or self._request.settings.skip_bad:
                        self._refuse(error)
                    else:
                        hint = f"If the line is a title, pass --skip-rows {number}. {REPAIR}"
                        raise FileError(error.cause.replace(REPAIR, hint), error.place) from None
                else:
                    rows += [*self._gap(), row]
        self._spool.append(np.array(rows, np.float64).reshape(-1, len(self._layout.kinds)))

    def _refuse(self, error: FileError) -> None:
        for each in (*self._footer, error):
            if not self._request.settings.skip_bad:
                raise each
            self.bad_rows.append(each)
            self._n_missing += 1
        self._footer.clear()
        if len(self.bad_rows) > _MOST_BAD_ROWS:
            raise damaged(f"has over {_MOST_BAD_ROWS} bad rows, from here on", self.bad_rows[0].place)

    def _gap(self) -> list[list[float]]:
        if self._footer:
            self._refuse(self._footer.pop())
        n_rows = self._n_missing + (self._n_empty if self._n_empty >= _EMPTY_ROWS_IN_A_GAP else 0)
        if 0 < self._n_empty < _EMPTY_ROWS_IN_A_GAP:
            self._request.note(
                "blank rows among the samples were passed over. Write NaN for a missing sample."
            )
        self._n_empty = self._n_missing = 0
        return [[np.nan] * len(self._layout.kinds)] * n_rows if n_rows else []
