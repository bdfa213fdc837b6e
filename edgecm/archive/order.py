"""The order of one asset's files."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from edgecm.archive.dates import DAY_S, time_in_name
from edgecm.archive.problems import FileError, Remarks
from edgecm.archive.settings import ArchiveSettings
from edgecm.archive.source import Source

# Numbered files keep their order if their clock goes back in no more than one in so many.
_FILES_TO_A_JUMP = 5


class Order(NamedTuple):
    files: list[Source]
    named_times: Mapping[Source, float]
    """Empty, unless the names give the times."""
    is_by_time: bool


def natural(name: object) -> list[str | int]:
    """2 comes before 10."""
    parts = re.split(r"([0-9]+)", str(name))
    return [int(part) if number % 2 else part.casefold() for number, part in enumerate(parts)]


def put_in_order(
    files: Sequence[Source],
    own_times: Mapping[Source, float],
    settings: ArchiveSettings,
    remarks: Remarks,
    refuse: Callable[[Source, FileError], object],
) -> Order:
    """By the dates in the files, else by those in their names, else by the names. `refuse` may return."""
    # A shell lists 10 before 2, so numbered files are put in order. Any other order is the user's own.
    is_numbered = len({tuple(natural(file.label)[::2]) for file in files}) == 1
    by_name = sorted(files, key=lambda file: natural(file.label))
    files = by_name if is_numbered or settings.order == "name" else list(files)
    own_are_whole = len(set(own_times.values())) == len(files)
    named = {} if own_are_whole else _named_times(files, settings)
    if len(set(own_times.values())) == 1 < len(own_times):
        own_times = {}  # a template's date, or an export's
    uses_names = len(named) == len(files) or (bool(named) and not own_times)
    times = named if uses_names else own_times
    named = named if uses_names else {}
    if not times or (len(times) < len(files) and (settings.every or settings.order == "name")):
        return Order(files, {}, False)
    if settings.order == "name":
        return Order(files, named, False)
    for file in files:
        if file not in times:
            refuse(file, FileError("has no time, though other files do. Leave it out, or pass --every."))
    files = [file for file in files if file in times]
    if is_numbered and not uses_names and (n_jumps := sum(times[b] <= times[a] for a, b in pairwise(files))):
        is_glitch = n_jumps * _FILES_TO_A_JUMP <= len(files) and times[files[-1]] > times[files[0]]
        if is_glitch and not settings.order:
            remarks.note(
                "The files were taken in the order of their numbers. For their times', pass --order time."
            )
            return Order(files, {}, False)
        remarks.note(
            "The files were taken in the order of their times. For their numbers', pass --order name."
        )
    kept: list[Source] = []
    for file in sorted(files, key=times.__getitem__):
        if kept and times[file] == times[kept[-1]]:
            cause = (
                f"has the same time as {kept[-1].label.name}. If they are different sensors, give "
                "each sensor's "
                "files separately; if different turbines, pass --asset-by file; if copies, --skip-bad."
            )
            refuse(file, FileError(cause))
        else:
            kept.append(file)
    return Order(kept, named, True)


def _named_times(files: Sequence[Source], settings: ArchiveSettings) -> dict[Source, float]:
    times = {}
    for file in files:
        try:
            time = time_in_name(file.label.name, settings.date_order)
            if time is None and re.match(r"\D*\d\d[-._:h]?\d\d[-._:m]?\d\d(?!\d)", file.label.name):
                # The folders may give the day, and the name the time.
                parts = file.label.absolute().parts
                day = "-".join(parts[-4:-1]) if re.fullmatch(r"\d\d", parts[-2]) else parts[-2]
                time = time_in_name(day + "T" + re.sub(r"^\D*", "", parts[-1]), settings.date_order)
        except FileError as error:
            raise error.of(file.label) from None
        if time is not None:
            times[file] = time
    days = [time for time in times.values() if time % DAY_S == 0]
    return {} if len(set(days)) < len(days) == len(times) else times  # a day's files, with a counter
