"""Which files the user's paths mean, and which of them make up each asset."""

import glob
import os
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from edgecm.archive.assets import AssetBy, into_assets
from edgecm.archive.formats import SUFFIXES, first_text, is_own_table
from edgecm.archive.names import natural, without_dates
from edgecm.archive.problems import Remarks, blaming_the_file, some
from edgecm.archive.reader import Archive, with_channels_joined
from edgecm.archive.recording import Recording
from edgecm.archive.settings import ArchiveSettings
from edgecm.archive.source import JSON_SUFFIXES, Source, plain_name, zip_file
from edgecm.common.errors import FileError, InputError, first_problem
from edgecm.common.files import LEARNED, reading

_HIDDEN = re.compile(r"\.|~\$|__MACOSX$|thumbs\.db$|desktop\.ini$", re.IGNORECASE)
_PAPERS = re.compile(r"readme|licen[cs]e", re.IGNORECASE)
# Beside folders of recordings, so few files are more likely lists and notes.
_MOST_STRAYS = 3


class Listing:
    """The files under some paths. None of them is one of the `outputs`."""

    def __init__(self, paths: Iterable[Path], outputs: Iterable[Path | None] = ()) -> None:
        self._outputs = {path.resolve() for path in outputs if path}
        self._passed_over: list[str] = []
        self._seen: set[Path] = set()
        self._paths = list(paths)
        self.sources = [source for path in self._paths for source in self._given(path)]
        if not self.sources:
            raise InputError("no file or folder was given.")

    def assets(self, settings: ArchiveSettings, by: AssetBy | None = None) -> dict[str, Archive]:
        archives = into_assets(self._recordings(settings), settings, by)
        for name, archive in archives.items():
            archive.asset, archive.n_assets = name, len(archives)
        self._tell(next(iter(archives.values())))
        return archives

    def joined(self, settings: ArchiveSettings, asset: str | None = None) -> Archive:
        """All the files as one asset's."""
        archive = Archive(with_channels_joined(self._recordings(settings), settings), settings)
        archive.asset = asset or archive.asset
        return self._tell(archive)

    def one_asset(self, settings: ArchiveSettings) -> Archive:
        """Several paths are the user's word that they belong together, but a farm's folder is not."""
        if len(self._paths) > 1:
            return self.joined(settings)
        if len(assets := self.assets(settings)) > 1:
            raise InputError(f"{self._paths[0]}: holds several assets ({some(list(assets))}). Name one.")
        return next(iter(assets.values()))

    def one_by_one(self, settings: ArchiveSettings, remarks: Remarks) -> Iterator[Archive]:
        """An archive for each file, so that they may differ in anything."""
        for number, source in enumerate(self._recordings(settings)):
            start = {"start": (settings.start or 0) + number * settings.every} if settings.every else {}
            archive = Archive([source], settings.model_copy(update=start), remarks=remarks)
            yield archive if number else self._tell(archive)

    def _recordings(self, settings: ArchiveSettings) -> list[Source]:
        """The SCADA table may lie among them."""
        table = settings.scada and settings.scada.resolve()
        if not (sources := [each for each in self.sources if not table or each.label.resolve() != table]):
            raise InputError(f"{settings.scada}: is the --scada table. Give the recordings too.")
        return sources

    def _tell(self, archive: Archive) -> Archive:
        if self._passed_over:
            archive.remarks.note(f"Not read as recordings: {some(self._passed_over)}.")
        return archive

    def _given(self, path: Path) -> list[Source]:
        if not os.path.lexists(path) and re.search(r"[*?\[]", str(path)):
            matches = sorted(map(Path, glob.glob(str(path), recursive=True)), key=natural)  # noqa: PTH207
            if not (found := [source for each in matches for source in self._at(each, not each.is_dir())]):
                raise InputError(f"{path}: matches no recording.")
            return self._without_descriptions(found)
        with reading(path):
            path.stat()
        if not (path.is_dir() or path.is_file()):
            raise InputError(f"{path}: is a pipe or a device. Save it as a file first.")
        if path.resolve() in self._outputs:
            raise InputError(f"{path}: is both an input and an output. Choose another --out.")
        is_new = path.resolve() not in self._seen
        if not (found := self._at(path, True)) and is_new:
            others = (
                f" It has {some(self._passed_over)}; name a file to read it anyway."
                if self._passed_over
                else ""
            )
            raise InputError(f"{path}: holds no file of a known kind.{others}")
        return self._pruned(self._without_descriptions(found))

    def _at(self, path: Path, is_named: bool) -> list[Source]:
        if (real := path.resolve()) in self._seen:
            return []
        self._seen.add(real)
        if path.is_dir():
            return self._in_folder(path)
        if real in self._outputs:
            if is_own_table(first_text(Source(path))):
                return []
            raise InputError(f"{path}: would be read as a recording and then replaced. Choose another --out.")
        return self._in_zip(path) if path.suffix.lower() == ".zip" else [Source(path, is_named=is_named)]

    def _in_folder(self, folder: Path) -> list[Source]:
        with reading(folder):
            entries = sorted((each for each in folder.iterdir() if not is_hidden(each.name)), key=natural)
        sources = []
        for each in entries:
            # A broken link must be told.
            if each.is_dir() or (is_recording(each.name, ".zip") and (each.is_file() or not each.exists())):
                sources += self._at(each, False)
            elif each.resolve() not in self._outputs and each.suffix != LEARNED:
                self._passed_over.append(each.name)
        return sources

    def _without_descriptions(self, sources: list[Source]) -> list[Source]:
        """A JSON file may describe a recording. Others beside recordings of any other format are results."""
        if not any(each.suffix in JSON_SUFFIXES for each in sources):
            return sources
        descriptions = {beside.label for each in sources for beside in each.beside()}
        sources = [each for each in sources if each.label not in descriptions]
        if others := [each for each in sources if each.suffix not in JSON_SUFFIXES]:
            self._passed_over += [each.label.name for each in sources if each.suffix in JSON_SUFFIXES]
        return others or sources

    def _pruned(self, sources: list[Source]) -> list[Source]:
        """Where a folder has both files and folders, the lesser part is results, lists or notes."""
        homes = [without_dates(source.label.parent) for source in sources]
        counts, dropped = Counter(homes), set[Path]()
        for home in sorted(counts):
            inner = [other for other in counts if home in other.parents]
            if inner and home not in dropped and counts[home] >= sum(counts[other] for other in inner):
                dropped.update(inner)
                self._passed_over += [other.name for other in inner]
            elif inner and counts[home] <= _MOST_STRAYS:
                dropped.add(home)
                self._passed_over += [
                    each.label.name for each, its in zip(sources, homes, strict=True) if its == home
                ]
        return [source for source, home in zip(sources, homes, strict=True) if home not in dropped]

    def _in_zip(self, path: Path) -> list[Source]:
        try:
            with blaming_the_file("zip"):
                members: Sequence[zipfile.ZipInfo] = zip_file(path).infolist()
        except FileError as error:
            raise InputError(f"{path}: {error.cause.partition('. Repair')[0]}.") from None
        sources = []
        for member in sorted(members, key=lambda member: natural(member.filename)):
            source = Source(path, member.filename)
            if not (member.is_dir() or any(map(is_hidden, source.label.relative_to(path).parts))):
                if is_recording(source.label.name):
                    sources.append(source)
                else:
                    self._passed_over.append(source.label.name)
        return sources


def is_hidden(name: str) -> bool:
    return bool(_HIDDEN.match(name))


def is_recording(name: str, *further: str) -> bool:
    suffix = os.path.splitext(plain_name(name))[1].lower()  # noqa: PTH122 (a Path for each of 100,000 is slow)
    return not _PAPERS.match(name) and (suffix in (*SUFFIXES, *further, "") or suffix[1:].isdigit())


def read_archive(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    rate_hz: float | None = None,
    *,
    channels: Iterable[str] = (),
    every_s: float | None = None,
    **settings: Any,
) -> Iterator[Recording]:
    """Read one asset's files, folders or patterns, one whole recording at a time, in time order.

    `settings` are the further flags of `edgecm inspect`, such as `sensitivity="100mV/g"` or `skip_bad=True`.
    What the command would print as notes comes as a `UserWarning` each, after the last recording.

    Raises:
        InputError: naming the file and the cause.
    """
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    values: dict[str, Any] = {"rate": rate_hz, "channel": channels, "every": every_s} | settings
    for name in ("channel", "where", "rename", "unit", "sensitivity", "condition", "missing"):
        values[name] = (
            [values[name]] if isinstance(values.get(name), str | int | float) else list(values.get(name, ()))
        )
    try:
        checked = ArchiveSettings(**values)
    except ValidationError as error:
        raise InputError(" ".join(first_problem(error)).strip() + ".") from None
    return _loaded(Listing(map(Path, given)).one_asset(checked))


def _loaded(archive: Archive) -> Iterator[Recording]:
    yield from (recording.load() for recording in archive)
    for line in archive.remarks.lines():
        warnings.warn(line, stacklevel=2)
