"""Delimited text: a row for each sample, or a row for each recording."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, pairwise

import numpy as np

from edgecm.archive.described import described
from edgecm.archive.formats import as_text, is_own_table
from edgecm.archive.formats.body import BLANK, Body
from edgecm.archive.formats.cells import delimiter_of, records_in
from edgecm.archive.formats.header import (
    COMMENT,
    UNIT_IN_TITLE,
    Header,
    Line,
    fact_in,
    facts_in,
    read_header,
    with_keys_beside_values,
)
from edgecm.archive.formats.layout import TextLayout, sniff
from edgecm.archive.formats.lines import Chunk, line_chunks
from edgecm.archive.formats.records import recordings_of_records
from edgecm.archive.formats.rows import ROWS_LOOKED_AT, RecordingRow, recordings_of_rows
from edgecm.archive.formats.selection import RowFilter
from edgecm.archive.metadata import Metadata, scope_of
from edgecm.archive.problems import NoNumbersError, NoRecordingError, some
from edgecm.archive.raw import Column, RawRecording, Request
from edgecm.archive.samples import Unwrapped
from edgecm.archive.settings import MAX_CHANNELS
from edgecm.archive.topics import topic
from edgecm.common.errors import FileError

_LONGEST_HEADER, _ROWS_SNIFFED, _HEAD_CHARACTERS = 2000, 60, 2**21
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?"
_HAS_NUMBER = re.compile(rf'(?:^|[\s,;|"])(?:{_NUMBER}|nan|#?n/?a)(?:$|[\s,;|"])', re.IGNORECASE)
_STARTS_AS_NUMBER = re.compile(rf'[\s"]*{_NUMBER}"?(?:[,;\t|]|\s*$|\s+[-+.\d])', re.IGNORECASE)
_HOLDS_SAMPLE = re.compile(r"(?:^|\s)[-+]?\d*[.,]\d+(?:e[-+]?\d+)?$|^#[A-Z/0]+[!?]$", re.IGNORECASE)
_KEY = re.compile(r"""[\s"]*[^\W\d][^,;\t|]{0,80}?(?:=|(?<!\d):|:(?!\d\d))""")  # but not the colon in a time
# First samples that are whole, and this many times the largest of the others, are a rate or a count.
_NO_SAMPLE, _LONGEST_PREAMBLE = 200, 16


def read(request: Request) -> Iterator[RawRecording | FileError]:
    chunks, settings = line_chunks(request), request.settings
    head = _head(chunks)
    lines = [
        line for line in islice(_numbered(iter(head)), _LONGEST_HEADER + _ROWS_SNIFFED) if line[1].strip()
    ]
    # `lines` starts after --skip-rows, by which a recording with a header like one of edgecm's can be read.
    has_own_header = lines and re.search("asset|edgecm|path,|indicator,", lines[0][1])
    if has_own_header and is_own_table(as_text(request.file.start)):
        raise NoRecordingError("holds readings, faults or a baseline, and not samples.")
    for at, ((_, names), (number, row)) in enumerate(pairwise(lines[:_ROWS_SNIFFED])):
        if delimiter := delimiter_of(names, row):
            titles, rest = [line for _, line in lines[:at]], _numbered(_from(number, chain(head, chunks)))
            about = scope_of(facts_in(titles, TextLayout(delimiter, False), settings.condition, request.note))
            return recordings_of_records(
                records_in([*titles, names], rest, delimiter, request), request, about
            )
    headings, lines = {line for _, line in lines}, with_keys_beside_values(lines)
    layout, start = _find_body(lines, request)
    headings -= {line for _, line in lines[start:]} - {line for _, line in lines[:start]}
    body_start, first_rows = lines[start][0], [layout.split(line) for _, line in lines[start : start + 3]]
    n_filled = max(number for row in first_rows for number, cell in enumerate(["x", *row]) if cell)
    n_filled = min(n_filled, len(layout.kinds))
    above = [line for line in lines[:start] if not BLANK.match(line[1])]
    header = read_header(above, body_start, layout, n_filled, settings.condition)
    body = _from(body_start, chain(head, chunks))
    words = [at for at, kind in enumerate(layout.kinds) if kind == "text"]
    first_sample = max((at for at, kind in enumerate(layout.kinds[:n_filled]) if kind == "number"), default=0)
    is_wide = bool(settings.row_fields or n_filled > MAX_CHANNELS + 8 or settings.rows == "channels")
    selection = RowFilter(
        header.names[: MAX_CHANNELS + 8], words, first_sample, request, are_recordings=is_wide
    )
    if selection.places:
        body = _selected(body, layout, selection, headings)
    if is_wide and settings.rows not in ("wrapped", "samples"):
        facts = scope_of(facts_in(header.titles, layout, settings.condition, request.note))
        rows, metadata = _rows(body, layout, n_filled, request), Metadata(request.note, facts)
        return recordings_of_rows(rows, request, metadata, header.names, layout.kinds[:n_filled])
    return iter([_table(body, Body(layout, request, headings), layout, header, selection, request)])


def _numbered(chunks: Iterator[Chunk]) -> Iterator[Line]:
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
    # A first row that lacks its samples, or is damaged, must not be taken for a header.
    while start and _is_first_row(layout, lines[start - 1][1]):
        start -= 1
    return layout, start


def _fits(layout: TextLayout, line: str) -> bool:
    shape = layout.shape(line)
    if len(shape) != len(layout.kinds) or (fact_in(line) and layout.kinds[0] != "text"):
        return False
    pairs = zip(shape, layout.kinds, strict=True)
    return all(found == kind or kind == "text" for found, kind in pairs)


def _is_first_row(layout: TextLayout, line: str) -> bool:
    if fact_in(line) or COMMENT.match(line) or _KEY.match(line) or BLANK.match(line):
        return False
    cells = layout.split(line)
    if (
        layout.shape(line) == layout.kinds
        and "text" not in layout.kinds[:1]
        and re.search(r"\d:|(?i:inf)", line)
    ):
        return True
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
    body: Body,
    layout: TextLayout,
    header: Header,
    selection: RowFilter,
    request: Request,
) -> RawRecording:
    body_start, settings = 0, request.settings
    for first, lines in chunks:
        body_start = body_start or first
        body.add(first, lines[:256] if request.preview else lines)
        if request.preview:
            break
    if not body.n_rows:
        raise body.bad_rows[0] if body.bad_rows else NoNumbersError("has no row of numbers.")
    facts = list(facts_in([*header.titles, *body.footer], layout, settings.condition, request.note))
    in_title = {key: value for key, value in facts if key == UNIT_IN_TITLE}
    stated = scope_of(fact for fact in facts if fact[0] != UNIT_IN_TITLE)
    metadata = Metadata(request.note, selection.facts(), stated, in_title)
    are_numbers = _numbers_columns(",".join(header.names), ".")
    columns = [
        Column(
            "" if are_numbers else name,
            values,
            unit,
            clock=kind if kind in ("date", "day") else None,
            number=number,
        )
        for number, (name, unit, kind, values) in enumerate(
            zip(header.names, header.units, layout.kinds, body.columns(), strict=True), 1
        )
        if kind != "text"
    ]
    words = [header.names[at] or f"column {at + 1}" for at, kind in enumerate(layout.kinds) if kind == "text"]
    if words := [name for name in words if topic(name) != "unit"]:
        request.note(f"left out {some(words)}, which holds words.")
    # A delimiter that ends every row makes no channel, but an empty column with a name is a dead one.
    for end in (-1, 0) if header.titles else (-1,):
        while len(columns) > 1 and not columns[end].name and _is_empty(columns[end]):
            columns.pop(end)
    if settings.rows == "wrapped" and columns:
        columns = [replace(columns[0], values=Unwrapped([each.values for each in columns]))]
    elif count := metadata.count():
        _check_count(count, body.n_rows, columns, request)
    if len(columns) == 1 and not columns[0].name:
        _check_preamble(columns[0].values[:1000], body_start)
    return described(RawRecording(columns, bad_rows=body.bad_rows), metadata, request)


def _is_empty(column: Column) -> bool:
    starts = range(0, len(column.values), 2**18)
    return all(np.isnan(column.values[start : start + 2**18]).all() for start in starts)


def _check_count(count: float, n_rows: int, columns: list[Column], request: Request) -> None:
    if count == n_rows or request.preview or request.settings.rows or request.settings.where:
        return
    if n_rows - 1 < count / len(columns) <= n_rows and not any(each.name for each in columns):
        request.note(
            f"its {len(columns)} columns were read as channels, but the header counts the samples of them "
            "all. If they are one channel, pass --rows wrapped."
        )
    else:
        request.note("has another number of rows than its header says.")


def _check_preamble(values: np.ndarray, line: int) -> None:
    rest = abs(values[_LONGEST_PREAMBLE:])
    if len(rest) >= 100 and (largest := np.nan_to_num(rest).max()):
        far = np.flatnonzero(np.nan_to_num(values[:_LONGEST_PREAMBLE], posinf=0) > _NO_SAMPLE * largest)
        if len(far) and not np.nan_to_num(values[: far[-1] + 1] % 1, nan=1).any():
            cause = f"{values[far[-1]]:g} is far from all other samples. If it is a rate or a count, pass"
            raise FileError(f"{cause} --skip-rows {line + far[-1]}.", f"line {line + far[-1]}")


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
