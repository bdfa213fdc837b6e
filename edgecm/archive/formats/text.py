"""Delimited text: a row for each sample, or a row for each recording."""

import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from edgecm.archive.formats import is_own_table
from edgecm.archive.formats.body import BLANK, Body
from edgecm.archive.formats.header import COMMENT, Header, Line, fact_in, read_header
from edgecm.archive.formats.layout import TextLayout, sniff
from edgecm.archive.formats.lines import Chunk, line_chunks
from edgecm.archive.formats.rows import ROWS_LOOKED_AT, RecordingRow, recordings_of_rows
from edgecm.archive.formats.selection import RowFilter
from edgecm.archive.metadata import Metadata
from edgecm.archive.problems import FileError, NoNumbersError, NoRecordingError, some
from edgecm.archive.raw import Column, RawRecording, Request
from edgecm.archive.scales import name_and_unit
from edgecm.archive.settings import MAX_CHANNELS

_LONGEST_HEADER, _ROWS_SNIFFED, _HEAD_CHARACTERS = 2000, 60, 2**21
_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?"
_HAS_NUMBER = re.compile(rf'(?:^|[\s,;|"])(?:{_NUMBER}|nan|#?n/?a)(?:$|[\s,;|"])', re.IGNORECASE)
_STARTS_AS_NUMBER = re.compile(rf'[\s"]*{_NUMBER}"?(?:[,;\t|]|\s*$|\s+[-+.\d])', re.IGNORECASE)
_HOLDS_SAMPLE = re.compile(r"(?:^|\s)[-+]?\d*[.,]\d+(?:e[-+]?\d+)?$|^#[A-Z/0]+[!?]$", re.IGNORECASE)
_KEY = re.compile(r"""[\s"]*[^\W\d][^,;\t|]{0,80}?(?:=|(?<!\d):|:(?!\d\d))""")  # but not the colon in a time
# A first sample this many times the largest of the others is a rate or a count.
_NO_SAMPLE = 200


def read(request: Request) -> Iterator[RawRecording | FileError]:
    chunks = line_chunks(request)
    head = _head(chunks)
    lines = [line for line in islice(_numbered(head), _LONGEST_HEADER + _ROWS_SNIFFED) if line[1].strip()]
    if lines and re.search("asset|edgecm", lines[0][1]) and is_own_table(request.file.source):
        raise NoRecordingError("holds readings, faults or a baseline, and not samples.")
    layout, start = _find_body(lines, request)
    body_start, first_rows = lines[start][0], [layout.split(line) for _, line in lines[start : start + 3]]
    n_filled = max(number for row in first_rows for number, cell in enumerate(["x", *row]) if cell)
    n_filled = min(n_filled, len(layout.kinds))
    above = [line for line in lines[:start] if not BLANK.match(line[1])]
    header = read_header(above, body_start, layout, n_filled, request.settings.condition)
    metadata = Metadata(request.note, header.metadata)
    body = _from(body_start, chain(head, chunks))
    words = [at for at, kind in enumerate(layout.kinds) if kind == "text"]
    first_sample = max((at for at, kind in enumerate(layout.kinds[:n_filled]) if kind == "number"), default=0)
    selection = RowFilter(header.names[: MAX_CHANNELS + 8], words, first_sample, request)
    if selection.places:
        body = _selected(body, layout, selection, {line for _, line in above})
    if request.settings.row_fields or n_filled > MAX_CHANNELS + 8:
        rows = _rows(body, layout, n_filled, request)
        yield from recordings_of_rows(rows, request, metadata, header.names, layout.kinds[:n_filled])
    else:
        yield _table(body, layout, header, metadata, request, {line for _, line in above})


def _numbered(chunks: list[Chunk]) -> Iterator[Line]:
    return chain.from_iterable(enumerate(lines, first) for first, lines in chunks)


def _head(chunks: Iterator[Chunk]) -> list[Chunk]:
    head, n_characters = [], 0
    for chunk in chunks:
        head.append(chunk)
        n_characters += sum(map(len, chunk[1]))
        n_lines = chunk[0] + len(chunk[1]) - head[0][0]
        if n_lines > _LONGEST_HEADER or (n_characters > _HEAD_CHARACTERS and n_lines > ROWS_LOOKED_AT):
            break
        if n_lines > 4 * _ROWS_SNIFFED and all(map(_may_be_row, chunk[1][-_ROWS_SNIFFED:])):
            break
    return head


def _from(start: int, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    for first, lines in chunks:
        if first + len(lines) > start:
            yield max(first, start), lines[max(start - first, 0) :]


def _selected(
    chunks: Iterator[Chunk], layout: TextLayout, selection: RowFilter, headings: set[str]
) -> Iterator[Chunk]:
    """The lines that are not wanted become comments, so that the others keep their numbers."""
    last = selection.places[-1]

    def kept(number: int, line: str) -> str:
        cells = layout.split(line[:2000] if last < 8 else line)
        if len(cells) <= last or line in headings or BLANK.match(line) or COMMENT.match(line):
            return line
        return line if selection.keeps([cells[at] for at in selection.places], f"line {number}") else "#"

    for first, lines in chunks:
        if set(lines := [kept(*each) for each in enumerate(lines, first)]) != {"#"}:
            yield first, lines
    selection.check_any()


def _may_be_row(line: str) -> bool:
    return bool(_HAS_NUMBER.search(line[:2000])) and not (COMMENT.match(line) or _KEY.match(line))


def _find_body(lines: list[Line], request: Request) -> tuple[TextLayout, int]:
    """The layout comes from rows well into the file, and the body starts with the first line that has it."""
    places: list[int] = []
    for place, (_, line) in enumerate(lines):
        if _may_be_row(line):
            places.append(place)
            if len(places) >= 3 * _ROWS_SNIFFED and places[-1] - places[-_ROWS_SNIFFED] < 2 * _ROWS_SNIFFED:
                break
    if not places:
        raise NoNumbersError("has no row of numbers. Move it out of the archive, or pass --skip-bad.")
    plain = [place for place in places if _STARTS_AS_NUMBER.match(lines[place][1])]
    sniffed = (plain if 2 * len(plain) > len(places) else places)[-_ROWS_SNIFFED:]
    above = lines[places[0] - 1][1] if places[0] else ""
    layout = sniff([lines[place][1] for place in sniffed], above, request.settings)
    start = next((place for place in places if _fits(layout, lines[place][1])), sniffed[0])
    if start + 1 < len(lines) and _numbers_columns(lines[start][1], lines[start + 1][1]):
        return layout, start + 1
    # A damaged first row must be reported as that, and not be taken for a header.
    while start and _is_damaged_row(layout, lines[start - 1][1]):
        start -= 1
    return layout, start


def _fits(layout: TextLayout, line: str) -> bool:
    shape = layout.shape(line)
    if len(shape) != len(layout.kinds) or (fact_in(line) and layout.kinds[0] != "text"):
        return False
    pairs = zip(shape, layout.kinds, strict=True)
    return all(found == kind or kind == "text" for found, kind in pairs)


def _is_damaged_row(layout: TextLayout, line: str) -> bool:
    if fact_in(line) or COMMENT.match(line) or _KEY.match(line):
        return False
    cells = layout.split(line)
    if _STARTS_AS_NUMBER.match(line) and not _numbers_columns(line, "."):
        return True
    is_full = len(cells) == len(layout.kinds) and (len(cells) == 1 or any(cells[1:]))
    return is_full and any(map(_HOLDS_SAMPLE.search, cells[:1000]))


def _numbers_columns(first: str, second: str) -> bool:
    """Whether the first row is 0, 1, 2 and so on above decimals: the header that pandas writes by default."""
    fields = re.split(r"[,;\t]", first.lstrip(",;\t"))
    # A lone 0 is as likely to be the first sample, and a sample must not be lost.
    return first != "0" and fields == [str(number) for number in range(len(fields))] and "." in second


def _table(
    chunks: Iterator[Chunk],
    layout: TextLayout,
    header: Header,
    metadata: Metadata,
    request: Request,
    headings: set[str],
) -> RawRecording:
    body, body_start = Body(layout, request, headings), 0
    for first, lines in chunks:
        body_start = body_start or first
        body.add(first, lines[:256] if request.preview else lines)
        if request.preview:
            break
    if not body.n_rows:
        raise body.bad_rows[0] if body.bad_rows else NoNumbersError("has no row of numbers.")
    names = [
        "" if name.isdigit() and _numbers_columns(",".join(header.names), ".") else name
        for name in header.names
    ]
    units = [own or stated for own, stated in zip(header.units, metadata.units(len(names)), strict=True)]
    columns = [
        Column(
            name,
            values,
            unit,
            sensitivity=metadata.sensitivity(),
            clock=kind if kind in ("date", "day") else None,
        )
        for name, unit, kind, values in zip(names, units, layout.kinds, body.columns(), strict=True)
        if kind != "text"
    ]
    if words := [names[at] or f"column {at + 1}" for at, kind in enumerate(layout.kinds) if kind == "text"]:
        request.note(f"left out {some(words)}, which holds words.")
    # A delimiter at the end of every row makes no channel, but an empty column with a name is a dead one.
    while len(columns) > 1 and not columns[-1].name and _is_empty(columns[-1]):
        columns.pop()
    if header.unit_in_title and not any(each.unit or name_and_unit(each.name)[1] for each in columns[-1:]):
        request.note(f"the title mentions {header.unit_in_title}, so that was taken as the unit; see --unit.")
        for column in columns:
            column.unit = column.unit or name_and_unit(column.name)[1] or header.unit_in_title
    if len(columns) == 1 and not names[0]:
        _check_first_sample(columns[0].values[:1000], body_start)
    stamp = metadata.stamp(request.settings.date_order)
    return RawRecording(
        columns,
        stamp=stamp,
        rpm=metadata.rpm(),
        rate_hz=metadata.rate_hz(),
        bad_rows=body.bad_rows,
        conditions=metadata.conditions(request.settings.condition),
    )


def _is_empty(column: Column) -> bool:
    starts = range(0, len(column.values), 2**18)
    return all(np.isnan(column.values[start : start + 2**18]).all() for start in starts)


def _check_first_sample(values: NDArray[np.float64], line: int) -> None:
    first, others = values[0], abs(values[1:])
    if len(others) >= 100 and first % 1 == 0 and 0 < _NO_SAMPLE * others.max() < first:
        cause = (
            f"{first:g} is far from all other samples. If it is a rate or a count, pass --skip-rows {line}."
        )
        raise FileError(cause, f"line {line}")


def _rows(
    chunks: Iterator[Chunk], layout: TextLayout, n_filled: int, request: Request
) -> Iterator[RecordingRow | FileError]:
    for first, lines in chunks:
        done = request.file.done
        for number, line in enumerate(lines, first):
            if not (BLANK.match(line) or COMMENT.match(line)):
                try:
                    yield RecordingRow(f"line {number}", layout.wide_row(number, line)[:n_filled], done)
                except FileError as error:
                    yield error
