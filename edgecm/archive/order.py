"""The order of one asset's files."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from edgecm.archive.names import Named, dated_file, natural
from edgecm.archive.problems import Remarks
from edgecm.archive.sequence import stray_time
from edgecm.archive.settings import ArchiveSettings
from edgecm.archive.source import Source
from edgecm.common.errors import FileError

# Numbered files keep their order if their clock goes back in no more than one in so many.
_FILES_TO_A_JUMP = 5


class Order(NamedTuple):
    files: list[Source]
    named_times: Mapping[Source, float]
    """Empty, unless the names give the times."""
    is_by_time: bool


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
    found = {} if own_are_whole else {file: dated_file(file, settings.date_order) for file in files}
    names = {file: name for file, name in found.items() if name}
    if len(names) == len(files) and _are_counted(list(names.values())):
        files = sorted(by_name, key=lambda file: names[file].day or 0)
        firsts = {names[file].day or 0: file for file in reversed(files)}
        return Order(files, {file: day for day, file in firsts.items()}, False)
    named = {file: name.time for file, name in names.items()}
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
            own = [times[file] for file in files]
            mended = {file: stray_time(own, at) for at, file in enumerate(files)}
            return Order(files, {file: mended[file] or times[file] for file in files}, False)
        remarks.note(
            "The files were taken in the order of their times. For their numbers', pass --order name."
        )
    kept: list[Source] = []
    for file in sorted(files, key=times.__getitem__):
        if kept and times[file] == times[kept[-1]]:
            cause = (
                f"has the same time as {kept[-1].label.name}. If they are different sensors or "
                "turbines, pass --asset-by name or file; if one is a copy, --skip-bad."
            )
            refuse(file, FileError(cause))
        else:
            kept.append(file)
    return Order(kept, named, True)


def _are_counted(names: Sequence[Named]) -> bool:
    """Whether the names have a day and a counter, which may look like a time of day."""
    if any(name.day is None for name in names):
        return False
    if all(name.time == name.day for name in names):
        return len({name.day for name in names}) < len(names)
    numbers = sorted({name.digits for name in names if name.digits is not None})
    if any(number % 100 >= 60 for number in numbers):
        return True
    return len(numbers) > 2 and numbers[0] <= 1 and numbers == [*range(numbers[0], numbers[-1] + 1)]
