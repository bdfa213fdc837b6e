"""A list of labelled recordings, and their windows as examples."""

import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgecm.analysis.windows import Gates, WindowSize, windows
from edgecm.archive.listing import Listing
from edgecm.archive.problems import Remarks
from edgecm.archive.reader import Archive
from edgecm.archive.settings import ArchiveSettings
from edgecm.archive.source import Source
from edgecm.common.errors import InputError
from edgecm.common.tables import TableRow, read_rows
from edgecm.common.units import MAX_RATE_HZ, MIN_RATE_HZ
from edgecm.diagnosis.classify.model import Recipe
from edgecm.diagnosis.classify.steps import Examples
from edgecm.model.channel import UNPRINTABLE

MOST_LABELS = 50
_MOST_FILES, _LONGEST_LABEL = 20_000, 100
_OPTIONAL = ("rate", "rpm", "group", "channel")
_WHAT = "a manifest: a CSV file with the columns path, label and rate"


class Entry(NamedTuple):
    """One file. A row that names a folder or a pattern gives one for each of its files."""

    row: TableRow
    source: Source
    label: str
    group: str
    """As the manifest gives it, or empty."""
    settings: ArchiveSettings

    @property
    def identity(self) -> str:
        return os.path.realpath(self.source.label)


def read_manifest(path: Path, flags: ArchiveSettings) -> list[Entry]:
    """A row's cells beat the `flags`. Raises `InputError`, which names the line."""
    entries: list[Entry] = []
    spellings: dict[str, str] = {}
    for row in read_rows(path, ("path", "label"), _WHAT, code_page=flags.encoding):
        if not entries:
            _check_columns(row)
        label, group, settings = (
            _one_form(row.text("label")),
            _one_form(row.optional("group")),
            _settings(row, flags),
        )
        if len(label) > _LONGEST_LABEL or UNPRINTABLE.search(label):
            raise row.error(f"`label` must be one line of up to {_LONGEST_LABEL} printable characters")
        if (usual := spellings.setdefault(label.casefold(), label)) != label:
            raise row.error(f"`label` is {label!r}, and {usual!r} above. Spell it one way")
        entries += [Entry(row, source, label, group, settings) for source in _sources(row, path.parent)]
        if len(entries) > _MOST_FILES or len(spellings) > MOST_LABELS:
            raise row.error(f"a manifest may have {_MOST_FILES} files and {MOST_LABELS} labels at most")
    if not entries:
        raise InputError(f"{path}: lists no recording.")
    _check_repeats(entries)
    return entries


def _one_form(text: str) -> str:
    """A Mac writes an accent apart from its letter, and a spreadsheet may put in a no-break space."""
    return unicodedata.normalize("NFKC", text)


def _check_columns(row: TableRow) -> None:
    """Columns of the user's own are ignored, but a misspelt `group` would make the test too easy unseen."""
    absent = [name for name in _OPTIONAL if name not in row.cells]
    for name in row.cells.keys() - {"path", "label", *_OPTIONAL}:
        meant = [known for known in absent if known in re.split("[^a-z]", name)]
        for known in meant or get_close_matches(name, absent, 1, 0.8):
            raise row.error(
                f"the column `{name[:40]}` would not be read. Call it `{known}`, or something unlike that"
            )


def _settings(row: TableRow, flags: ArchiveSettings) -> ArchiveSettings:
    rate_hz, rpm, channel = row.number("rate"), row.number("rpm"), row.optional("channel")
    if rate_hz < MIN_RATE_HZ or rate_hz > MAX_RATE_HZ or abs(rpm) > 1e7:
        raise row.error(f"`rate` must be from {MIN_RATE_HZ} to {MAX_RATE_HZ:.0f} Hz, and `rpm` a speed")
    numbers = {name: abs(value) for name, value in (("rate", rate_hz), ("rpm", rpm)) if not math.isnan(value)}
    return flags.model_copy(update=numbers | ({"channel": (channel,)} if channel else {}))


def _sources(row: TableRow, folder: Path) -> list[Source]:
    """A relative path starts from the manifest's folder, or else from the working one."""
    text = row.text("path")
    if "\0" in text or len(text) > 4000:
        raise row.error("`path` is no name of a file")
    homes = [home / spelling for spelling in (text, text.replace("\\", "/")) for home in (folder, Path())]
    with row.blamed():
        return Listing([next(filter(os.path.exists, homes), homes[0])]).sources


def _check_repeats(entries: Sequence[Entry]) -> None:
    seen: dict[str, list[Entry]] = {}
    for entry in entries:
        for other in seen.setdefault(entry.identity, []):
            channels = entry.settings.channel, other.settings.channel
            if not all(channels) or channels[0] == channels[1]:
                raise entry.row.error(f"{entry.source.label} is listed twice")
            if entry.group != other.group:
                raise entry.row.error(
                    f"{entry.source.label} is in two groups, so it could not be held out whole"
                )
        seen[entry.identity].append(entry)


def lowest_rate_and_length(entries: Sequence[Entry]) -> tuple[float, float]:
    """In hertz and seconds, of each file's first recording."""
    firsts = []
    for entry in entries:
        with entry.row.blamed():
            for recording in Archive([entry.source], entry.settings, remarks=Remarks()):
                firsts.append((recording.rate_hz, recording.duration_s))
                break
    if not firsts:
        raise entries[0].row.error("names no recording that can be read, and no other line does")
    return min(rate_hz for rate_hz, _ in firsts), min(duration_s for _, duration_s in firsts)


class LabelledWindows(NamedTuple):
    examples: Examples
    features: list[str]
    speeds: list[float]
    notes: list[str]


def gather(
    entries: Sequence[Entry],
    size: WindowSize,
    gates: Gates,
    recipe: Recipe,
    on_progress: Callable[[float], object],
) -> LabelledWindows:
    """Each channel of a file gives examples of its own. A file with no group is a group by itself."""
    rows, labels, groups, speeds, remarks = [], [], [], [], Remarks()
    for entry in entries:
        for features, rpm in _measured(entry, size, gates, recipe, remarks, on_progress):
            rows.append(list(features.values()))
            labels.append(entry.label)
            groups.append(f"group {entry.group}" if entry.group else entry.identity)
            speeds += [rpm] if rpm else []
    notes, found = remarks.lines(), set(labels)
    for entry in (entry for entry in entries if entry.label not in found):
        cause = " ".join([f"no recording labelled {entry.label!r} has a usable window.", *notes[:3]])
        raise entry.row.error(cause.removesuffix("."))
    return LabelledWindows(
        Examples(np.array(rows), np.array(labels), np.array(groups)), list(features), speeds, notes
    )


def _measured(
    entry: Entry,
    size: WindowSize,
    gates: Gates,
    recipe: Recipe,
    remarks: Remarks,
    on_progress: Callable[[float], object],
) -> Iterator[tuple[dict[str, float], float | None]]:
    channels = dict[str, None]()
    with entry.row.blamed():
        archive = Archive([entry.source], entry.settings, remarks=remarks)
        for recording in archive:
            channels |= dict.fromkeys(recording.channels)
            for window in windows(archive, recording, size, gates, on_progress):
                yield from (
                    (recipe.features_of(each, size.rate_hz, window.rpm), window.rpm)
                    for each in window.channels.values()
                )
    if len(channels) > 1:
        text = f"its {len(channels)} channels were all used. To choose one, add a `channel` column."
        remarks.note(text, entry.source.label.name)
