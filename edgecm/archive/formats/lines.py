"""Text as lines, in any encoding and with any line ends, a megabyte at a time."""

import io
import re
import unicodedata
from collections.abc import Iterator

from edgecm.archive.problems import damaged
from edgecm.archive.raw import Request
from edgecm.common.files import encoding_of

Chunk = tuple[int, list[str]]
"""The first line's number, and the lines."""

_CHUNK_CHARACTERS = 2**20
_LONGEST_LINE = 2**26
_AFTER_A_TIME = re.compile(r"^(\d\d:\d\d:\d\d\.\d+) -> (?=(.{0,99}))", re.MULTILINE)
_PAIRS = re.compile(r"^-?\d++,\d++(?:,-?\d++,\d++)++$", re.MULTILINE)
_UNDECODED = re.compile("[\udc80-\udcff]")


def line_chunks(request: Request) -> Iterator[Chunk]:
    found, given = encoding_of(request.file.start), request.settings.encoding
    is_marked = found != "utf-8-sig" or request.file.start.startswith(b"\xef\xbb\xbf")
    encoding = given if given and not is_marked else found
    stream = io.TextIOWrapper(request.file.stream, encoding, "surrogateescape")
    request.file.cleanup.callback(stream.detach)
    number, n_skipped = 1, request.settings.skip_rows
    while text := stream.read(
        _CHUNK_CHARACTERS // 16 if request.preview or number == 1 else _CHUNK_CHARACTERS
    ):
        rest = stream.readline(_LONGEST_LINE)
        lines = _as_a_table(_plain(text + rest, request), request).removesuffix("\n").split("\n")
        if len(rest) == _LONGEST_LINE:
            raise damaged(f"has a line of over {_LONGEST_LINE} characters", f"line {number + len(lines) - 1}")
        if kept := lines[max(n_skipped + 1 - number, 0) :]:
            yield number + len(lines) - len(kept), kept
        number += len(lines)


def _as_a_table(text: str, request: Request) -> str:
    if " -> " in text[:2000]:  # a serial monitor's time before each line
        text = _AFTER_A_TIME.sub(
            lambda line: line[1] + next((each for each in ";\t," if each in line[2]), " "), text
        )
    if request.settings.decimal == "comma":  # also between the numbers, so that each has one
        text = _PAIRS.sub(lambda line: re.sub(r"(\d),(\d+),?", r"\1,\2;", line[0])[:-1], text)
    return text


def _plain(text: str, request: Request) -> str:
    if text.isascii():
        return text
    if _UNDECODED.search(text):
        request.note("is not UTF-8, and was read as cp1252. If names look wrong, pass --encoding.")
        text = text.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\ufeff", "")
