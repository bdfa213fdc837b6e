"""Which files the user's paths mean, and which of them make up each asset."""

import glob
import os
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from edgecm.archive.formats import SUFFIXES, is_own_table, may_be_recording
from edgecm.archive.order import natural
from edgecm.archive.problems import FileError, blaming_the_file, some
from edgecm.archive.reader import Archive, first_glimpse
from edgecm.archive.recording import Recording
from edgecm.archive.settings import ArchiveSettings
from edgecm.archive.source import Source, plain_name, zip_file
from edgecm.errors import InputError, first_problem
from edgecm.files import reading

AssetBy = Literal["folder", "file"]

_HIDDEN = re.compile(r"\.|~\$|__MACOSX$|thumbs\.db$|desktop\.ini$", re.IGNORECASE)
_PAPERS = re.compile(r"readme|licen[cs]e", re.IGNORECASE)
_YEAR = re.compile(r"(19|20)\d\d([-_. ]?(\d\d|[Ww]\d\d|Q\d))*([-_T ][\d_.:-]+)?")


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
        """By default a folder is an asset, and so is an undated file with a recording in each row."""
        folders: dict[Path, list[Source]] = defaultdict(list)
        for source in self.sources:
            folders[_without_dates(source.label.absolute().parent)].append(source)
        if (
            not by
            and len(folders) > 1
            and all(len(each) == 1 and each[0].is_named for each in folders.values())
        ):
            folders = {Path(os.path.commonpath(list(folders))): self.sources}
        archives: dict[Path, Archive] = {}
        for folder, sources in folders.items():
            first = first_glimpse(sources, settings)
            is_lone = len(sources) == 1 and sources[0].is_named
            if by == "file" or (not by and (is_lone or (first.has_rows and not first.date))):
                for source in sources:
                    name = source.label.absolute().with_name(plain_name(source.label.name))
                    name = name if name.with_suffix("") in archives else name.with_suffix("")
                    archives[name] = Archive([source], settings, first if is_lone else None)
            else:
                archives[folder] = Archive(sources, settings, first)
        self._tell(next(iter(archives.values())))
        return dict(zip(_short_names(list(archives)), archives.values(), strict=True))

    def joined(self, settings: ArchiveSettings) -> Archive:
        """All the files as one asset's."""
        return self._tell(Archive(self.sources, settings))

    def one_asset(self, settings: ArchiveSettings) -> Archive:
        """Several paths are the user's word that they belong together, but a farm's folder is not."""
        if len(self._paths) > 1:
            return self.joined(settings)
        if len(assets := self.assets(settings)) > 1:
            raise InputError(f"{self._paths[0]}: holds several assets ({some(list(assets))}). Name one.")
        return next(iter(assets.values()))

    def _tell(self, archive: Archive) -> Archive:
        if self._passed_over:
            archive.remarks.note(f"Not read as recordings: {some(self._passed_over)}.")
        return archive

    def _given(self, path: Path) -> list[Source]:
        if not os.path.lexists(path) and re.search(r"[*?\[]", str(path)):
            matches = sorted(map(Path, glob.glob(str(path), recursive=True)), key=natural)  # noqa: PTH207
            if not (found := [source for each in matches for source in self._at(each, not each.is_dir())]):
                raise InputError(f"{path}: matches no recording.")
            return found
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
        return found

    def _at(self, path: Path, is_named: bool) -> list[Source]:
        if (real := path.resolve()) in self._seen:
            return []
        self._seen.add(real)
        if path.is_dir():
            return self._in_folder(path)
        if real in self._outputs:
            if is_own_table(Source(path)):
                return []
            raise InputError(f"{path}: would be read as a recording and then replaced. Choose another --out.")
        return self._in_zip(path) if path.suffix.lower() == ".zip" else [Source(path, is_named=is_named)]

    def _in_folder(self, folder: Path) -> list[Source]:
        with reading(folder):
            entries = sorted((each for each in folder.iterdir() if not _HIDDEN.match(each.name)), key=natural)
        files = [each for each in entries if not each.is_dir() and _is_recording(each.name, ".zip")]
        files = [each for each in files if each.is_file() or not each.exists()]  # a broken link must be told
        found = {each: self._at(each, False) for each in files}
        # Beside recordings, a folder that is no period's is more likely results than another turbine.
        has_own = any(may_be_recording(source) for sources in found.values() for source in sources[:1])
        for each in entries:
            if each.is_dir() and (not has_own or _without_dates(each.absolute()) != each.absolute()):
                found[each] = self._at(each, False)
            elif each not in found and each.resolve() not in self._outputs and each.suffix != ".learned":
                self._passed_over.append(each.name)
        if not has_own and any(found.get(each) for each in entries if each.is_dir()):
            found = {each: sources for each, sources in found.items() if each.is_dir()}
        return [source for each in entries for source in found.get(each, ())]

    def _in_zip(self, path: Path) -> list[Source]:
        try:
            with blaming_the_file("zip"):
                members: Sequence[zipfile.ZipInfo] = zip_file(path).infolist()
        except FileError as error:
            raise InputError(f"{path}: {error.cause.partition('. Repair')[0]}.") from None
        sources = []
        for member in sorted(members, key=lambda member: natural(member.filename)):
            source = Source(path, member.filename)
            if not (member.is_dir() or any(map(_HIDDEN.match, source.label.relative_to(path).parts))):
                if _is_recording(source.label.name):
                    sources.append(source)
                else:
                    self._passed_over.append(source.label.name)
        return sources


def _is_recording(name: str, *further: str) -> bool:
    suffix = Path(plain_name(name)).suffix.lower()
    return not _PAPERS.match(name) and (suffix in (*SUFFIXES, *further, "") or suffix[1:].isdigit())


def _without_dates(folder: Path) -> Path:
    """Folders like `2026-03` or `2026/03/01` are periods of one asset, and so are such zip files."""
    kept, in_year = [], False
    for part in Path(os.path.normpath(folder)).parts:
        name = re.sub(r"(?i)\.zip$", "", part)
        in_year = bool(_YEAR.fullmatch(name) or (in_year and re.fullmatch(r"\d\d?", name)))
        if not in_year:
            kept.append(name)
    return Path(*kept)


def _short_names(paths: list[Path]) -> list[str]:
    """Each one's last part, with as many before it as tell them apart."""
    for n_parts in range(1, max(len(path.parts) for path in paths) + 1):
        names = ["/".join(path.parts[1:][-n_parts:]) for path in paths]
        names = ["".join(filter(str.isprintable, name))[-128:] or "asset" for name in names]
        if len(set(names)) == len(names):
            return names
    return [f"{name[-120:]} {number}" for number, name in enumerate(names, 1)]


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
    values: dict[str, Any] = settings | {"rate": rate_hz, "channel": channels, "every": every_s}
    for name in ("channel", "rename", "unit", "sensitivity"):
        values[name] = [values[name]] if isinstance(values.get(name), str) else list(values.get(name, ()))
    try:
        checked = ArchiveSettings(**values)
    except ValidationError as error:
        raise InputError(" ".join(first_problem(error)) + ".") from None
    return _loaded(Listing(map(Path, given)).one_asset(checked))


def _loaded(archive: Archive) -> Iterator[Recording]:
    yield from (recording.load() for recording in archive)
    for line in archive.remarks.lines():
        warnings.warn(line, stacklevel=2)
