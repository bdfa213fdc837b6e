"""Reading text as people save it, and writing files that are never left half done."""

import codecs
import csv
import json
import os
import sys
import tomllib
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TextIO

from edgecm.common.errors import InputError
from edgecm.common.scratch import scratch_folder

LEARNED = ".learned"
"""What `replay --out` adds to the name of the file that it writes beside the readings."""
FORMULA_STARTS = ("=", "+", "-", "@")
_MAX_TOML_BYTES = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to read `path` into an `InputError` that names it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error}).") from None


def encoding_of(start: bytes) -> str:
    """The encoding that a file's first bytes show: by its byte-order mark, by its zeros, or else UTF-8."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) >= 4 and start[1] == start[3] == 0 != start[0]:
        return "utf-16-le"
    if len(start) >= 4 and start[0] == start[2] == 0 != start[1]:
        return "utf-16-be"
    return "utf-8-sig"


def read_text(path: Path, max_bytes: int, kind: str) -> str:
    """Read a whole file in any Unicode encoding, with any line ends. `kind` says what it should be."""
    with reading(path), path.open("rb") as file:
        too_large = os.fstat(file.fileno()).st_size > max_bytes
        data = b"" if too_large else file.read(max_bytes + 1)  # a pipe or a device has no size
    if too_large or len(data) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes / 2**20:g} MiB for {kind}.")
    try:
        return data.decode(encoding_of(data)).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        if b"\0" in data:
            raise InputError(f"{path}: holds binary data, so it is not {kind}.") from None
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: is not UTF-8 text. If it is {kind}, save it as UTF-8."
        ) from None


def read_toml(path: Path, kind: str) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, _MAX_TOML_BYTES, kind))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}.") from None


def check_writable(folder: Path, setting: str) -> None:
    """Raises `InputError` unless this user can write in `folder`, or make it."""
    folder = folder.absolute()
    existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
        raise InputError(f"{setting}: {existing} is not a folder that this user can write to.")


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Write a text file that takes the place of `path` only once it is whole and on disk."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is a folder or a device. Give the name of a file.")
    path = path.resolve()
    with ExitStack() as cleanup:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            file, draft = _draft_in(path.parent, cleanup)
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror}).") from None
        yield file
        file.flush()
        os.fsync(file.fileno())
        if not draft:
            draft = path.with_name(f".edgecm-{uuid.uuid4().hex[:12]}.part")
            cleanup.callback(draft.unlink, missing_ok=True)
            # Any descriptor makes this linkat, which follows the link to the file where link does not.
            os.link(f"/proc/self/fd/{file.fileno()}", draft, src_dir_fd=file.fileno())
        draft.replace(path)


def _draft_in(folder: Path, cleanup: ExitStack) -> tuple[TextIO, Path | None]:
    """Where the file system can, it has no name until it is whole, so a kill leaves nothing."""
    draft = None
    try:
        Path("/proc/self/fd").stat()
        descriptor = os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
    except (OSError, AttributeError):
        draft = cleanup.enter_context(scratch_folder(folder)) / "draft"
        descriptor = os.open(draft, os.O_CREAT | os.O_WRONLY, 0o666)
    return cleanup.enter_context(os.fdopen(descriptor, "w", encoding="utf-8", newline="")), draft


@contextmanager
def row_writer(
    path: Path, columns: Sequence[str], flatten: Callable[[Mapping[str, Any]], Mapping[str, Any]] = dict
) -> Iterator[Callable[[Mapping[str, Any]], object]]:
    """Yield a function that writes one row: CSV or JSON Lines by the name, and `-` is standard output.

    For CSV, a row goes through `flatten` first.
    """
    suffix = path.suffix.lower()
    if str(path) == "-":
        yield lambda row: _write_json(sys.stdout, row)
    elif suffix == ".jsonl":
        with replacing(path) as file:
            yield lambda row: _write_json(file, row)
    elif suffix == ".csv":
        with replacing(path) as file:
            write = csv_writer(file, columns)
            yield lambda row: write(flatten(row))
    else:
        raise InputError(f"--out {path}: the name must end in .jsonl or .csv, or be - for standard output.")


def csv_writer(file: TextIO, columns: Sequence[str]) -> Callable[[Mapping[str, Any]], object]:
    """Write the header, and return a function that writes one row."""
    table = csv.writer(file)
    table.writerow(map(_cell, columns))
    return lambda row: table.writerow(map(_cell, map(row.get, columns)))


def _write_json(file: TextIO, row: Mapping[str, Any]) -> None:
    file.write(json.dumps(row, allow_nan=False) + "\n")


def _cell(value: Any) -> Any:
    if isinstance(value, bool | list | dict):
        return json.dumps(value)
    if isinstance(value, str) and value.lstrip().startswith(FORMULA_STARTS):
        return "'" + value  # or a spreadsheet would run it as a formula
    return value
