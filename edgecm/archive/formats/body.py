"""The rows of a text table, with the blank, the missing and the bad ones told apart."""

import re
from collections.abc import Collection, Iterable

import numpy as np

from edgecm.archive.formats.header import COMMENT, Line, fact_in
from edgecm.archive.formats.layout import TextLayout
from edgecm.archive.problems import REPAIR, damaged
from edgecm.archive.raw import Request
from edgecm.archive.samples import Samples, Spool
from edgecm.archive.topics import topic
from edgecm.common.errors import FileError, UnsettledError

BLANK = re.compile(r"""[\s,;|"\x1a]*$|sep=.$""")
# Spreadsheets write a blank row as bare delimiters. This many together are taken for missing samples.
_EMPTY_ROWS_IN_A_GAP = 3
_MOST_BAD_ROWS, _LONGEST_FOOTER = 1000, 200
_LINES_IN_A_SLOW_STRETCH = 1024


class Body:
    """`headings` are lines that may come again, where files were joined."""

    def __init__(self, layout: TextLayout, request: Request, headings: Collection[str] = ()) -> None:
        self.bad_rows: list[FileError] = []
        self._layout, self._request, self._headings = layout, request, headings
        self._spool = Spool(len(layout.kinds), request.file.cleanup)
        # What lies since the last good row is a gap only if another follows.
        self._n_empty = self._n_missing = 0
        self._words: list[tuple[Line, FileError | None]] = []
        """The lines since the last good row, each with its fault unless it is a comment."""

    @property
    def footer(self) -> list[str]:
        return [line for (_, line), _ in self._words]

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
        if any(error for _, error in self._words):
            self._request.note("the words below the numbers were taken as a footer.")
        return self._spool.columns()

    def _add_slowly(self, lines: Iterable[Line]) -> None:
        rows: list[list[float]] = []
        for number, line in lines:
            if BLANK.match(line):
                self._n_missing += line == '""'
                is_row = len(self._layout.kinds) == 1 or line.strip(" \x1a")  # one column has no delimiter
                self._n_empty += bool(is_row) and line != '""'
            elif line in self._headings:
                continue
            elif COMMENT.match(line):
                if line != "#" and len(self._words) < _LONGEST_FOOTER:
                    self._words.append(((number, line), None))
            else:
                try:
                    line = self._filled(line) if self._request.settings.rows == "wrapped" else line
                    row = self._layout.row(number, line)
                except UnsettledError:
                    raise
                except FileError as error:
                    if (rows or self.n_rows) and self._may_be_footer(line):
                        self._words.append(((number, line), error))
                    elif rows or self.n_rows or self._request.settings.skip_bad:
                        self._refuse(error)
                    else:
                        hint = f"If the line is a title, pass --skip-rows {number}. {REPAIR}"
                        raise FileError(error.cause.replace(REPAIR, hint), error.place) from None
                else:
                    rows += [*self._gap(), row]
        self._spool.append(np.array(rows, np.float64).reshape(-1, len(self._layout.kinds)))

    def _filled(self, line: str) -> str:
        """The last of the wrapped rows may be short."""
        cells = self._layout.split(line)
        return (self._layout.delimiter or " ").join(cells + ["nan"] * (len(self._layout.kinds) - len(cells)))

    def _may_be_footer(self, line: str) -> bool:
        has_words_first = self._layout.kinds[0] == "text"
        pattern = (
            r'[\s"*=-]*+($|[^\W\d]{2}[^\d]*$)'
            if has_words_first
            else r'[\s"*=\[<-]*+($|(?!nan|inf)[^\W\d]{2})'
        )
        return bool(re.match(pattern, line, re.IGNORECASE)) and len(self._words) < _LONGEST_FOOTER

    def _refuse(self, error: FileError) -> None:
        self._no_footer()
        if not self._request.settings.skip_bad:
            raise error
        self.bad_rows.append(error)
        self._n_missing += 1
        if len(self.bad_rows) > _MOST_BAD_ROWS:
            raise damaged(f"has over {_MOST_BAD_ROWS} bad rows, from here on", self.bad_rows[0].place)

    def _no_footer(self) -> None:
        """More rows follow the words."""
        words, self._words = self._words, []
        for (number, line), error in words:
            if (fact := fact_in(line)) and topic(fact[0]) in ("rate", "interval", "unit", "label"):
                raise UnsettledError(
                    f"a second header starts here, with another `{fact[0]}`. Split the file at this line, or "
                    f"read what follows with --skip-rows {words[0][0][0] - 1}.",
                    f"line {number}",
                )
            if error:
                self._refuse(error)
            elif re.search(r"\d", line):
                self._request.note("comments among the samples were passed over, though they hold numbers.")

    def _gap(self) -> list[list[float]]:
        self._no_footer()
        n_rows = self._n_missing + (self._n_empty if self._n_empty >= _EMPTY_ROWS_IN_A_GAP else 0)
        if 0 < self._n_empty < _EMPTY_ROWS_IN_A_GAP:
            self._request.note(
                "blank rows among the samples were passed over. Write NaN for a missing sample."
            )
        self._n_empty = self._n_missing = 0
        return [[np.nan] * len(self._layout.kinds)] * n_rows if n_rows else []
