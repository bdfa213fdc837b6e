"""Which files make up each asset, and what it is called."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

from edgecm.archive.names import series_of, take_turns, without_dates
from edgecm.archive.reader import Archive, first_glimpse, with_channels_joined
from edgecm.archive.settings import ArchiveSettings
from edgecm.archive.source import Source, plain_name

AssetBy = Literal["folder", "name", "file"]


def into_assets(
    sources: Sequence[Source], settings: ArchiveSettings, by: AssetBy | None
) -> dict[str, Archive]:
    folders: dict[Path, list[Source]] = defaultdict(list)
    for source in sources:
        folders[without_dates(source.label.parent, keeps_them=by == "folder")].append(source)
    if not by and all(len(each) == 1 and each[0].is_named for each in folders.values()):
        folders = {Path(os.path.commonpath(list(folders))): list(sources)}
    archives: dict[Path, Archive] = {}
    for folder, files in folders.items():
        for name, archive in _of_folder(folder, files, settings, by):
            while name in archives:
                name = name.with_name(f"{name.name}+")
            archives[name] = archive
    return dict(zip(_short_names(list(archives)), archives.values(), strict=True))


def _of_folder(
    folder: Path, files: list[Source], settings: ArchiveSettings, by: AssetBy | None
) -> Iterator[tuple[Path, Archive]]:
    first, is_lone = first_glimpse(files, settings), len(files) == 1 and files[0].is_named
    if by == "file" or (not by and (is_lone or (first.has_rows and not first.date))):
        for file in files:
            name = file.label.absolute().with_name(plain_name(file.label.name)).with_suffix("")
            yield name, Archive([file], settings, first if is_lone else None)
        return
    series = series_of(files, settings.date_order) if by != "folder" else {}
    if by == "name" or take_turns(series, settings.date_order):
        yield from ((folder / stem, Archive(its, settings)) for stem, its in series.items())
    else:
        yield folder, Archive(with_channels_joined(files, settings), settings, first)


def _short_names(paths: list[Path]) -> list[str]:
    """Each one's last part, with as many before it as tell them apart."""
    for n_parts in range(1, max(len(path.parts) for path in paths) + 1):
        names = ["/".join(path.parts[1:][-n_parts:]) for path in paths]
        names = ["".join(filter(str.isprintable, name))[-128:] or "asset" for name in names]
        if len(set(names)) == len(names):
            return names
    return [f"{name[-120:]} {number}" for number, name in enumerate(names, 1)]
