"""Files that each hold one channel of the same recording."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest

from edgecm.archive.axes import is_time_name
from edgecm.archive.channels import is_other_quantity
from edgecm.archive.raw import Column, RawRecording
from edgecm.archive.scales import name_and_unit
from edgecm.archive.source import Source
from edgecm.archive.topics import topic
from edgecm.common.errors import FileError

_CHANNEL = re.compile(
    r"(?i)(?<![a-z])(?:ch(?:an(?:nel)?)?|kanal|ai)[ _-]?\d{1,3}(?!\d)|(?<![a-z\d])[xyz](?![a-z\d])"
)


def bundled(files: Sequence[Source], are_simultaneous: Callable[[Iterable[Source]], bool]) -> list[Source]:
    """If the names differ in a word like `ch2` or `x`, and every recording has the same such words."""
    groups: dict[tuple[object, str], dict[str, Source]] = defaultdict(dict)
    for file in files:
        name = file.label.name
        if not (found := list(_CHANNEL.finditer(name, 0, len(name) - len(file.suffix)))):
            return list(files)
        last = found[-1]
        groups[file.label.parent, f"{name[: last.start()]}/{name[last.end() :]}"][last[0]] = file
    n_channels = max(map(len, groups.values()), default=0)
    if n_channels < 2 or 2 * sum(len(each) == n_channels for each in groups.values()) < len(groups):
        return list(files)
    if not are_simultaneous(max(groups.values(), key=len).values()):
        return list(files)
    return [replace(next(iter(each.values())), channels=tuple(each.items())) for each in groups.values()]


def together(
    files: Sequence[tuple[str, Iterator[RawRecording | FileError]]], note: Callable[[str], object]
) -> Iterator[RawRecording | FileError]:
    """Each file's channel is called by the word in its name."""
    for found in zip_longest(*(each for _, each in files)):
        if None in found:
            raise FileError("its channels' files differ in their number of recordings. Pass --asset-by file.")
        if error := next((raw for raw in found if isinstance(raw, FileError)), None):
            yield error
            continue
        raws = [raw for raw in found if isinstance(raw, RawRecording)]
        times = [raw.stamp.seconds for raw in raws if raw.stamp]
        if times and max(times) - min(times) > 1:
            raise FileError("the files of its channels differ in their times. Pass --asset-by file.")
        if len({raw.rpm for raw in raws} - {None}) > 1:
            note("its channels' files state different speeds, and the first was used. See --rpm.")
        columns = [
            each for (word, _), raw in zip(files, raws, strict=True) for each in _renamed(raw, word, raws[0])
        ]
        yield replace(raws[0], columns=columns, bad_rows=[each for raw in raws for each in raw.bad_rows])


def _renamed(raw: RawRecording, word: str, first: RawRecording) -> Iterator[Column]:
    """Each keeps its own time column, and the speed is the first file's."""
    signals = [each for each in raw.columns if not (each.clock or topic(each.name) == "rpm")]
    signals = [each for each in signals if not is_time_name(name_and_unit(each.name)[0])]
    for column in raw.columns:
        name, unit = name_and_unit(column.name)
        if column in signals[-1:] and (len(signals) == 1 or not name) and not is_other_quantity(name):
            name = word
        elif column in signals and name:
            name = f"{word} {name}"
        if raw is first or topic(column.name) != "rpm":
            yield replace(column, name=name, unit=column.unit or unit, rate_hz=column.rate_hz or raw.rate_hz)
