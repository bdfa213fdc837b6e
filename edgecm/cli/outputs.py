"""Checks that a command's results destroy nothing."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from edgecm.archive.formats import SUFFIXES, first_text, is_own_table
from edgecm.archive.source import Source
from edgecm.common.errors import InputError
from edgecm.common.extras import require
from edgecm.common.files import check_writable


def check_distinct(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None]) -> None:
    """`outputs` are by their flags."""
    taken = {path.resolve() for path in inputs if path}
    for flag, path in outputs.items():
        if path and path.resolve() in taken:
            raise InputError(f"{flag} {path}: is also given as another file. Choose a new name.")
        taken |= {path.resolve()} if path else set()


def check_picture(path: Path | None, flag: str) -> None:
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{flag} {path}: the name must end in .png, .svg or .pdf.")
    if path:
        require("plots")


def check_results(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None]) -> None:
    """Before the work, and not after it."""
    check_distinct(outputs, inputs)
    check_picture(outputs.get("--plot"), "--plot")
    for flag, path in outputs.items():
        check_replaceable(path, flag)
        if path and path.is_dir():
            raise InputError(f"{flag} {path}: is a folder. Give the name of a file.")
        if path and str(path) != "-":
            check_writable(path.parent, f"{flag} {path}")


def check_replaceable(path: Path | None, flag: str) -> None:
    """A shell's pattern after the flag would make the first recording the output."""
    if not (path and path.is_file() and (source := Source(path)).suffix in (*SUFFIXES, ".zip")):
        return
    start = first_text(source)
    if not is_own_table(start) and (any(map(str.isdigit, start)) or not start.strip().isprintable()):
        raise InputError(f"{path}: may be a recording, and would be replaced. Choose another {flag}.")
