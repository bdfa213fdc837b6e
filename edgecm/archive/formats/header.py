"""What stands above a text table's numbers: titles, metadata, names and units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from edgecm.archive.formats.layout import TextLayout
from edgecm.archive.metadata import names_alike, topic
from edgecm.archive.scales import is_unit, known_unit, stated_unit

Line = tuple[int, str]

COMMENT = re.compile(r"\s*(?:%|//|#(?!N/A|[A-Z/0]+[!?]))")  # #DIV/0! is no comment
_FACT = re.compile(r'[\s"#%/]*([^\W\d][^:=,;\t"]*?)"?\s*[:=,;\t]+[\s"]*(\S.*?)[\s",;]*')
_BETWEEN_FACTS = re.compile(r"[,;|\t]\s*(?=[^\W\d][^:=,;\d]*[:=])")
_SPACED_FACT = re.compile(r"[\s#%/]*([^\W\d][^\d]*?)\s+(\d.*?)\s*")
_UNIT_IN_PROSE = re.compile(
    r"(?<![\w/])(?<!\d )(?:[cm]?m|in)/s(?:ec)?(?:\^?2|/s)?"
    r"|(?:(?<=\bin )|(?<=[\[(]))(?:mg|mV|V|volts|Pa)\b(?!/)"
)
_SPACED_NAME = re.compile(r'"[^"]*"|\S+(?: [\[(][^\])]*[\])])?')


@dataclass
class Header:
    names: list[str]
    units: list[str | None]
    metadata: dict[str, str] = field(default_factory=dict)
    unit_in_title: str | None = None


def fact_in(line: str, conditions: Sequence[str] = ()) -> tuple[str, str] | None:
    """A line like `Sample rate: 12800`."""
    match = _FACT.fullmatch(line[:300]) or _SPACED_FACT.fullmatch(line[:300])
    return (
        (match[1], match[2])
        if match and (topic(match[1]) or any(names_alike(each, match[1]) for each in conditions))
        else None
    )


def read_header(
    lines: Sequence[Line], body_start: int, layout: TextLayout, n_filled: int, conditions: Sequence[str]
) -> Header:
    """The names are the nearest row of them in the unbroken run of full rows above the numbers."""
    n_columns = len(layout.kinds)
    header, titles = Header([""] * n_columns, [None] * n_columns), list(lines)
    while titles:
        number, line = titles[-1]
        row = _cells(line, layout)
        if len(row) < n_filled or any(row[n_columns:]) or (n_columns > 1 and not any(row[1:])):
            break
        is_apart = number != body_start - 1 - (len(lines) - len(titles))
        is_fact = fact_in(line, conditions) and (re.search("[:=]", line) or re.match(r"[-+]?\d", row[-1]))
        if (n_columns == 1 and is_apart) or is_fact:
            break
        titles.pop()
        row = (row + [""] * n_columns)[:n_columns]
        if not _is_unit_row(row):
            header.names = _without_directions(row)
            break
        header.units = [stated_unit(cell) for cell in row]
    for _, line in titles:
        row = layout.split(line)
        if len(row) == n_columns > 1 and all(map(known_unit, row[1:])) and not any(header.units):
            header.units = [known_unit(cell) for cell in row]
        elif metadata := [
            fact for part in _BETWEEN_FACTS.split(line[:2000]) if (fact := fact_in(part, conditions))
        ]:
            header.metadata.update(metadata)
        elif not re.search(r"(?i)sensitiv|range|wind", line) and (unit := _UNIT_IN_PROSE.search(line)):
            header.unit_in_title = known_unit(unit[0])
    return header


def _cells(line: str, layout: TextLayout) -> list[str]:
    if comment := COMMENT.match(line):
        # NumPy writes its header as a comment, but most comments are sentences.
        row = _cells(line[comment.end() :], layout)
        return row if not any(re.search(r"\w \w|[:=]", cell) for cell in row) else []
    if layout.delimiter:
        row = layout.split(line)
    elif len(layout.kinds) == 1:
        row = [line.strip().strip('"')]
    else:
        row = [cell.strip('"') for cell in _SPACED_NAME.findall(line)]
        if len(row) != len(layout.kinds):
            row = re.split(r"\s{2,}|\t|\s*[,;]\s*", line.strip())
    is_one_short = len(row) == len(layout.kinds) - 1 and layout.kinds[:2] == ("date", "day")
    return ["", *row] if is_one_short else row


def _is_unit_row(row: list[str]) -> bool:
    is_bracketed = all(re.fullmatch(r"|[\[(].*[\])]", cell) for cell in row)
    # Names may be as short as units, and `rpm` is both.
    n_units = sum(bool(known_unit(cell)) for cell in row if cell.lower() not in ("rpm", "n", "m", "k", "w"))
    return is_bracketed or all(map(is_unit, row)) or (n_units >= 2 and 3 * n_units >= 2 * len(row))


def _without_directions(names: list[str]) -> list[str]:
    """Beside a `(H)`, a `(V)` is vertical and not volts."""
    if any(name.endswith("(H)") for name in names):
        return [re.sub(r"\s*\(([HVA])\)$", r" \1", name) for name in names]
    return names
