"""What stands above and below a text table's numbers: titles, metadata, names and units."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from edgecm.archive.axes import is_time_name
from edgecm.archive.formats.layout import TextLayout
from edgecm.archive.metadata import states_the_unit
from edgecm.archive.problems import some
from edgecm.archive.scales import IN_G, IN_SECONDS, is_unit, known_unit, name_and_unit, stated_unit
from edgecm.archive.topics import names_alike, topic

Line = tuple[int, str]
Fact = tuple[str, str]

COMMENT = re.compile(r"\s*(?:%|//|;(?=[^\W\d]{2}[^;]*$)|#(?!N/A|[A-Z/0]+[!?]))")  # #DIV/0! is no comment
_FACT = re.compile(r'[\s"#%/;]*([^\W\d][^:=,;\t"]{0,80}?)"?\s*[:=,;\t]+[\s"]*(\S.*?)[\s",;]*')
_BETWEEN_FACTS = re.compile(r"[,;|\t]\s*(?=[^\W\d][^:=,;\d]*[:=])")
_SPACED_FACT = re.compile(r"[\s#%/;]*([^\W\d][^\d]*?)\s+(\d.*?)\s*")
_UNIT_IN_PROSE = re.compile(
    r"(?<![\w/])(?<!\d )(?:[cm]?m|in)/s(?:ec)?(?:\^?2|/s)?"
    r"|(?:(?<=\bin )|(?<=[\[(]))(?:mg|mV|V|volts|Pa)\b(?!/)"
)
_SPACED_NAME = re.compile(r'"[^"]*"|\S+(?: [\[(][^\])]*[\])])?')
_TYPE = re.compile(
    r"(?i)|(u?int|float|real)\d*|integer|long|double|single|string|str|date(time)?\d*|smp|avg|tot"
)
_LONGEST_FACT = 300
UNIT_IN_TITLE = "unit (in the title)"
"""The key of a fact that gives way to any other."""


@dataclass
class Header:
    names: list[str]
    units: list[str | None]
    titles: list[str] = field(default_factory=list)
    """The other lines."""


def fact_in(line: str, conditions: Sequence[str] = ()) -> Fact | None:
    """A line like `Sample rate: 12800`, if its key is known."""
    fact = _any_fact(line)
    return (
        fact if fact and (topic(fact[0]) or any(names_alike(each, fact[0]) for each in conditions)) else None
    )


def _any_fact(line: str) -> Fact | None:
    match = _FACT.fullmatch(line[:_LONGEST_FACT]) or _SPACED_FACT.fullmatch(line[:_LONGEST_FACT])
    return (match[1], match[2]) if match else None


def facts_in(
    lines: Sequence[str], layout: TextLayout, conditions: Sequence[str], note: Callable[[str], object]
) -> Iterator[Fact]:
    """Every line with a number in it gives facts, or is named in a note."""
    unread = []
    for line in lines:
        facts = [fact for part in _BETWEEN_FACTS.split(line[:2000]) if (fact := _any_fact(part))]
        is_known = any(fact_in(": ".join(fact), conditions) or states_the_unit(*fact) for fact in facts)
        is_other = is_known or re.search(r"(?i)sensitiv|range|wind", line)
        unit = None if is_other else _UNIT_IN_PROSE.search(line)
        if unit:
            note(f"the title mentions {known_unit(unit[0])}, so that is the unit where none is given.")
            yield UNIT_IN_TITLE, unit[0]
        elif facts:
            yield from ((key, _ungrouped(value) if layout.decimal_comma else value) for key, value in facts)
        elif re.search(r"\d", line):
            unread.append(f"`{re.sub(r'[0-9]', '0', line.strip()[:40])}`")
    if unread:
        note(f"not used: lines like {some(list(dict.fromkeys(unread)))}.")


def _ungrouped(value: str) -> str:
    """Where the decimal mark is a comma, 1.500 is a whole number."""
    return re.sub(r"^[1-9]\d{0,2}(\.\d{3})+(?![\d.]|\s*k)", lambda each: each[0].replace(".", ""), value)


def with_keys_beside_values(lines: list[Line]) -> list[Line]:
    """A row of keys above a row of their values becomes facts, if it is not the start of the table."""
    for at in range(min(len(lines) - 2, 50)):
        keys, values, after = (
            re.split(r"[,;\t]", line[:2000].replace('"', "")) for _, line in lines[at : at + 3]
        )
        if not 1 < len(keys) == len(values) or any(map(_is_numeric, keys)):
            continue
        is_table = [_is_numeric(each) for each in after] == [_is_numeric(each) for each in values]
        has_rate = any(
            topic(key) in ("rate", "interval", "rpm") and re.match(r"\s*\d", value)
            for key, value in zip(keys, values, strict=True)
        )
        if has_rate and not is_table:
            facts = [(lines[at + 1][0], f"{key}: {value}") for key, value in zip(keys, values, strict=True)]
            return [*lines[:at], *facts, *lines[at + 2 :]]
    return lines


def _is_numeric(cell: str) -> bool:
    return bool(re.match(r"(?i)\s*([-+.]?\d|-?nan|$)", cell))


def read_header(
    lines: Sequence[Line], body_start: int, layout: TextLayout, n_filled: int, conditions: Sequence[str]
) -> Header:
    """The names are the nearest row of them in the unbroken run of full rows above the numbers."""
    n_columns = len(layout.kinds)
    header, titles, index_name = Header([""] * n_columns, [None] * n_columns), list(lines), ""
    while titles:
        number, line = titles[-1]
        row = _cells(line, layout)
        if len(row) < n_filled or any(row[n_columns:]):
            break
        is_apart = number != body_start - 1 - (len(lines) - len(titles))
        has_a_value = re.search("[:=]", line) or re.match(r"[-+]?\d", row[-1])
        is_lone_pair = n_columns == 1 and re.search("[,;]", line) and fact_in(line)
        is_fact = is_lone_pair or (has_a_value and fact_in(line, conditions))
        if (n_columns == 1 and (is_apart or re.search(r"[:=]\s*[-+]?\d", line))) or is_fact:
            break
        row = (row + [""] * n_columns)[:n_columns]
        is_under_a_row = bool(titles[1:]) and len(_cells(titles[-2][1], layout)) == n_columns
        if n_columns > 1 and not any(row[1:]):  # as pandas writes the name of its index
            if index_name or not is_time_name(name_and_unit(row[0])[0]):
                break
            index_name = row[0]
        elif _is_one_fact(row) and topic(row[0]) == "unit" and not index_name:
            break
        elif _is_unit_row(row) or (is_under_a_row and {"g", "mg"} & set(row)):
            header.units = _units(row)
        elif not (is_under_a_row and all(map(_TYPE.fullmatch, row))):
            header.names = _without_directions([index_name or row[0], *row[1:]])
            titles.pop()
            break
        titles.pop()
    for _, line in titles:
        row = layout.split(line)
        if (
            len(row) == n_columns > 1
            and all(map(known_unit, row[1:]))
            and not any(header.units)
            and not _is_one_fact(row)
        ):
            header.units = [known_unit(cell) for cell in row]
        else:
            header.titles.append(line)
    return header


def _is_one_fact(row: list[str]) -> bool:
    return len(row) == 2 and not known_unit(row[0])


def _units(row: list[str]) -> list[str | None]:
    return [None if at == 0 and topic(cell) == "unit" else stated_unit(cell) for at, cell in enumerate(row)]


def _cells(line: str, layout: TextLayout) -> list[str]:
    n_columns = len(layout.kinds)
    if comment := COMMENT.match(line):
        # NumPy writes its header as a comment, but most comments are sentences.
        row = _cells(line[comment.end() :], layout)
        is_header = len(row) == n_columns > 1 and (
            is_time_name(name_and_unit(row[0])[0]) or all(name_and_unit(cell)[1] for cell in row)
        )
        pattern = "[:=]" if is_header else r"\w \w|[:=]"
        return row if not any(re.search(pattern, cell) for cell in row) else []
    if layout.delimiter:
        row = layout.split(line)
    elif n_columns == 1:
        row = [line.strip().strip('"')]
    else:
        row = [cell.strip('"') for cell in _SPACED_NAME.findall(line[: 100 * n_columns])]
    if len(row) != n_columns and (len(row) == 1 or not layout.delimiter):  # its delimiter is another
        row = re.split(r"\s{2,}|\t|\s*[,;]\s*", line.strip())
    if len(row) == n_columns + 1 and topic(row[0]) == "names":
        return row[1:]
    is_one_short = len(row) == n_columns - 1 and layout.kinds[:2] == ("date", "day")
    return ["", *row] if is_one_short else row


def _is_unit_row(row: list[str]) -> bool:
    if any(all(name_and_unit(cell)) and not known_unit(cell) and cell.endswith(("]", ")")) for cell in row):
        return False
    is_bracketed = all(re.fullmatch(r"|[\[(].*[\])]", cell) for cell in row)
    # Names may be as short as units, and `rpm` is both.
    units = [
        known_unit(cell) for cell in row if cell.lower() not in ("rpm", "n", "m", "k", "w", "raw", "adc")
    ]
    n_units = sum(bool(unit) for at, unit in enumerate(units) if not (at and unit in IN_SECONDS))
    is_plain = any(unit in IN_G and "/" in unit for unit in units if unit) or (
        topic(row[0]) == "unit" and n_units > 0
    )
    return (
        is_bracketed or is_plain or all(map(is_unit, row)) or (n_units >= 2 and 3 * n_units >= 2 * len(row))
    )


def _without_directions(names: list[str]) -> list[str]:
    """Beside a `(H)`, a `(V)` is vertical and not volts."""
    if any(name.endswith("(H)") for name in names):
        return [re.sub(r"\s*\(([HVA])\)$", r" \1", name) for name in names]
    return names
