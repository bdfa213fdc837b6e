"""JSON and JSON Lines: one object with arrays, a list of records, or a table as pandas writes it."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate, chain
from typing import Any

import numpy as np

from edgecm.archive.formats import as_text, is_own_table
from edgecm.archive.formats.layout import TextLayout
from edgecm.archive.formats.lines import line_chunks
from edgecm.archive.formats.records import Record, is_waveform, recordings_of_records
from edgecm.archive.formats.series import Key
from edgecm.archive.formats.variables import Variables
from edgecm.archive.problems import NoRecordingError, blaming_the_file, damaged
from edgecm.archive.raw import Column, RawRecording, Request
from edgecm.archive.scales import stated_unit
from edgecm.archive.settings import MAX_CHANNELS
from edgecm.archive.source import Source
from edgecm.archive.topics import topic
from edgecm.common.errors import FileError
from edgecm.common.files import encoding_of
from edgecm.common.terminal import UNDATED_S

MOST_BYTES, DEEPEST = 2**25, 32
_MOST_VARIABLES, _LARGEST_DESCRIPTION = 10_000, 2**20
_TEXT_OR_BRACKET = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?|([\[{])|([\]}])', re.DOTALL)
_NUMBER_TYPES = {int, float, type(None)}
_FEWEST_IN_A_LIST = 8
_PLAIN = TextLayout(",", decimal_comma=False)


def parsed(text: str, place: str = "") -> Any:
    """Raises `FileError`."""
    if len(text) > MOST_BYTES:
        raise _too_large(place)
    if text.count("[") + text.count("{") > DEEPEST:
        depths = accumulate(bool(each[1]) - bool(each[2]) for each in _TEXT_OR_BRACKET.finditer(text))
        if any(depth > DEEPEST for depth in depths):
            raise FileError(f"is nested over {DEEPEST} deep, which is the limit for JSON.", place)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        where = f"{place or f'line {error.lineno}'}, column {error.colno}"
        raise damaged(f"is not valid JSON ({error.msg.lower()})", where) from None
    except ValueError:
        raise damaged("has a number of thousands of digits", place) from None


def _too_large(place: str = "") -> FileError:
    return FileError(
        f"is over {MOST_BYTES >> 20} MiB, the limit for one JSON value. Write JSON Lines, or a file for each "
        "recording.",
        place,
    )


def flattened(record: dict[str, Any]) -> dict[str, Any]:
    """Lists of numbers become arrays. A nested name is made longer only where it would be repeated."""
    flat: dict[str, Any] = {}
    for name, value in record.items():
        value = _with_its_unit(value)
        if isinstance(value, dict) and topic(name) != "unit":
            inner = flattened(value)
            waveforms = [key for key, each in inner.items() if isinstance(each, np.ndarray)]
            if len(waveforms) == 1 and "unit" in inner:
                inner[waveforms[0]] = Column(name, inner[waveforms[0]], stated_unit(inner.pop("unit")))
            others = (each for each in record.values() if isinstance(each, dict) and each is not value)
            is_clear = not inner.keys() & {*record, *flat, *chain.from_iterable(others)}
            flat |= inner if is_clear else {f"{name}.{key}": each for key, each in inner.items()}
        elif topic(name) == "names" and _are_records(value):  # each channel's name, unit and so on
            flat |= {name if key == "name" else key: [each.get(key) for each in value] for key in value[0]}
        elif (array := _array(value)) is None:
            flat[name] = value
        elif array.ndim == 1 and len(array) >= _FEWEST_IN_A_LIST:
            flat[name] = array
        elif min(array.shape) <= MAX_CHANNELS:  # the axes of one sample, or a table of channels
            lines = array.tolist() if array.ndim == 1 else array.T if len(array) > array.shape[1] else array
            flat |= {f"{name} ch{number}": each for number, each in enumerate(lines, 1)}
    return flat


def _with_its_unit(value: Any) -> Any:
    """The unit of `{"value": 41, "unit": "degC"}` is that number's, and not the samples'."""
    is_quantity = (
        isinstance(value, dict) and value.keys() == {"value", "unit"} and not isinstance(value["value"], list)
    )
    return f"{value['value']} {value['unit']}" if is_quantity else value


def description_of(source: Source, request: Request) -> dict[str, Any]:
    """What a JSON file beside this one says. Raises `FileError`."""
    if not (beside := next(source.beside(), None)):
        return {}
    with blaming_the_file("JSON"), beside.open() as file:
        data = file.stream.read(_LARGEST_DESCRIPTION + 1)
    if len(data) > _LARGEST_DESCRIPTION:
        request.note("the JSON file beside it is too large for a description, and was not used.")
        return {}
    document = parsed(data.decode(encoding_of(data), "replace"), f"{beside.label.name} beside it")
    request.note("the JSON file beside it was read too.")
    return flattened(document) if isinstance(document, dict) else {"its list": document}


def read(request: Request) -> Iterator[RawRecording | FileError]:
    if is_own_table(as_text(request.file.start)):
        raise NoRecordingError("holds readings, faults or a baseline, and not samples.")
    stream = request.file.stream
    data = stream.read(MOST_BYTES + 1)
    text = data.decode(request.settings.encoding or encoding_of(data), "replace").strip()
    if re.match(r"\{[^\n]*\}[ \t\r]*\n\s*\{", text):
        del data, text
        stream.seek(0)
        return recordings_of_records(_lines(request), request, {})
    if len(data) > MOST_BYTES:
        raise _too_large()
    document, about = parsed(text), dict[str, Any]()
    if isinstance(document, dict) and (table := _table_in(document)):
        document, about = table
    if _are_records(document) and not any(map(_is_nested, document[0].values())):
        records = (
            Record(f"record {n}", flattened(each), n / len(document)) for n, each in enumerate(document, 1)
        )
        return recordings_of_records(records, request, about)
    variables = Variables(request)
    for count, (key, value) in enumerate(_leaves((), document)):
        if count > _MOST_VARIABLES:
            raise FileError(f"has over {_MOST_VARIABLES} named values, which is the limit.")
        if isinstance(value, np.ndarray):
            variables.add(key or ("",), value)
        elif key:
            variables.describe(key[:-1], {key[-1]: value})
    return variables.raw_recordings()


def _lines(request: Request) -> Iterator[Record | FileError]:
    for first, lines in line_chunks(request):
        for number, line in enumerate(lines, first):
            try:
                if line.strip():
                    if not isinstance(value := parsed(line, f"line {number}"), dict):
                        raise damaged("is no JSON object", f"line {number}")
                    yield Record(f"line {number}", flattened(value), request.file.done)
            except FileError as error:
                yield error


def _are_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, dict) for each in value)


def _is_nested(value: Any) -> bool:
    return _are_records(value) or (isinstance(value, list) and bool(value) and isinstance(value[0], list))


def _table_in(document: dict[str, Any]) -> tuple[list[dict[str, Any]], dict[str, Any]] | None:
    """Its records and what stands beside them, for one list of plain records or any of pandas's orients."""
    values, names, rows = list(document.values()), document.get("columns"), document.get("data")
    if (
        isinstance(index := document.get("index"), list)
        and isinstance(names, list)
        and isinstance(rows, list)
    ):
        if len(index) != len(rows) or any(
            not isinstance(row, list) or len(row) != len(names) for row in rows
        ):
            raise damaged("its `index`, `columns` and `data` differ in size")
        return [
            _label(str(at)) | dict(zip(map(str, names), row, strict=True))
            for at, row in zip(index, rows, strict=True)
        ], {}
    if values and all(
        isinstance(each, dict) and set(map(type, each.values())) <= _NUMBER_TYPES for each in values
    ):
        if len(values[0]) > len(values):  # by column
            return [
                _label(at) | {name: each.get(at) for name, each in document.items()} for at in values[0]
            ], {}
        return [_label(at) | each for at, each in document.items()], {}
    rest = {name: value for name, value in document.items() if name != "schema"}
    lists = [name for name, value in rest.items() if _are_records(value)]
    if len(lists) == 1 and not any(isinstance(each, list | dict) for each in rest[lists[0]][0].values()):
        records = rest.pop(lists[0])
        if not any(map(is_waveform, (about := flattened(rest)).values())):
            return records, about
    return None


def _label(text: str) -> dict[str, float | str]:
    """pandas's index counts the rows, unless it is a date or has decimals."""
    if not re.fullmatch(r"-?[0-9]+(\.[0-9]*)?(e-?[0-9]+)?", text):
        return {"time": text}
    return {"time" if not text.isdigit() or float(text) > UNDATED_S else "index": float(text)}


def _array(value: Any) -> np.ndarray | None:
    """Of a list of numbers, or of equal lists of them. A null is a missing sample."""
    if not (isinstance(value, list) and value):
        return None
    if len(value) >= _FEWEST_IN_A_LIST and str in set(map(type, value)):
        with suppress(ValueError, TypeError):  # numbers in quotes
            return np.array(
                [_PLAIN.number(each) if isinstance(each, str) else each for each in value], np.float64
            )
    is_table = all(isinstance(row, list) and len(row) == len(value[0]) for row in value)
    if not (types := set(map(type, chain.from_iterable(value) if is_table else value))) <= _NUMBER_TYPES:
        return None
    try:
        return np.array(value, np.int64 if types == {int} else np.float64)
    except OverflowError:
        raise damaged("has a whole number of over 64 bits") from None


def _leaves(key: Key, value: Any) -> Iterator[tuple[Key, Any]]:
    if isinstance(value, dict) and topic("".join(key[-1:])) != "unit":
        for name, inner in value.items():
            yield from _leaves((*key, name), _with_its_unit(inner))
    elif (array := _array(value)) is not None:
        yield key, array
    elif isinstance(value, list) and value and not any(isinstance(each, list | dict) for each in value):
        yield key, np.array(list(map(str, value)), object)
    elif isinstance(value, list) and any(isinstance(each, list | dict) for each in value):
        for number, each in enumerate(value, 1):
            part = f"({number})" if isinstance(each, dict) else f"{{{number}}}"
            yield from _leaves((*key[:-1], "".join(key[-1:]) + part), each)
    elif value is not None:
        yield key, value
