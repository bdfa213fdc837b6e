"""Which files make up an archive, in what order, and at what times."""

import os
import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from edgecm.archive.npy import read_npy
from edgecm.archive.recording import MAX_CHANNELS, Recording
from edgecm.archive.text import Decimal, read_numbers
from edgecm.errors import InputError
from edgecm.files import reading
from edgecm.units import RateHz, Seconds

# In a folder, these endings are recordings, and so are names with no ending or a numeric one.
_RECORDING_SUFFIX = re.compile(r"|\.(npy|txt|csv|tsv|dat|asc|\d+)", re.IGNORECASE)
_NOT_RECORDINGS = re.compile(r"\.|~\$|readme|licen[cs]e", re.IGNORECASE)
_TIME_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-._]?(\d\d)[-._]?(\d\d)[-._T ]?(\d\d)[-._:]?(\d\d)[-._:]?(\d\d)(?!\d)"
)


class ArchiveSettings(BaseModel):
    """What files do not say for themselves."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    rate: RateHz | None = Field(None, description="The files' sample rate.")
    channel: tuple[Annotated[str, "NAME"], ...] = Field((), description="Use only this channel; repeatable.")
    every: Seconds | None = Field(
        None, gt=0, le=1e8, description="Time from one file to the next, in place of any in their names."
    )
    decimal: Decimal | None = Field(None, description="The decimal mark, where a text file leaves doubt.")


class Archive:
    """The recordings of one asset. Iterating reads them one at a time, in order, and raises `InputError`."""

    def __init__(self, paths: Iterable[Path], settings: ArchiveSettings, ignore: Iterable[Path] = ()) -> None:
        self._passed_over: list[Path] = []
        self._overlapping: list[Path] = []
        self._ignore = {path.resolve() for path in ignore}
        self._settings = settings
        found = {file.resolve(): file for path in paths for file in self._files_in(path)}
        if not found:
            raise InputError("no file or folder was given.")
        self._times = {file: _time_in_name(file) for file in found.values()}
        self.files = _ordered(self._times, settings.every is not None)
        if settings.rate is None:
            raise InputError(f"{self.files[0]}: does not state its sample rate. Pass --rate HZ.")
        self._rate_hz = settings.rate

    def __iter__(self) -> Iterator[Recording]:
        every_s, names = self._settings.every, None
        start = end = self._times[self.files[0]] or 0.0
        for number, path in enumerate(self.files):
            channels = self._read(path)
            if names is not None and channels.keys() != set(names):
                raise InputError(
                    f"{path}: has the channels {', '.join(channels)}, but {self.files[0].name} has "
                    f"{', '.join(names)}. Choose with --channel, or give the files separately."
                )
            names = list(channels)
            named = self._times[path]
            time = start + number * every_s if every_s else end if named is None else named
            if every_s and time < end - 1e-3:
                raise InputError(f"{path}: would start before the last file ends. Check --every and --rate.")
            if named is not None and time < end - 1:  # names give the time to the second
                self._overlapping.append(path)
            recording = Recording(path, time, self._rate_hz, channels)
            end = time + recording.n_samples / self._rate_hz
            yield recording

    def notes(self) -> list[str]:
        """What the user should know of how the files were taken, once they have been read."""
        notes = []
        if self._passed_over:
            notes.append(f"Not read as recordings: {_some(self._passed_over)}.")
        if self._overlapping:
            notes.append(
                f"These start before the previous file ends; check --rate: {_some(self._overlapping)}."
            )
        if len(self.files) > 1 and self._times[self.files[0]] is None:
            spacing = "" if self._settings.every else ", end to end (see --every)"
            notes.append(
                f"The names give no year-first time, so the files were taken from 0{spacing}: "
                f"{_some(self.files)}."
            )
        return notes

    def _files_in(self, path: Path) -> list[Path]:
        with reading(path):
            path.stat()
            if not path.is_dir():
                if path.resolve() in self._ignore:
                    raise InputError(f"{path}: is both an input and the output. Choose another --out.")
                return [path]
            entries = sorted(path.iterdir(), key=_natural)
        files = []
        for entry in entries:
            if (
                entry.is_dir()
                or _NOT_RECORDINGS.match(entry.name)
                or not _RECORDING_SUFFIX.fullmatch(entry.suffix)
            ):
                if not entry.name.startswith(".") and entry.resolve() not in self._ignore:
                    self._passed_over.append(entry)
            elif entry.resolve() in self._ignore:
                raise InputError(
                    f"{entry}: would be read as a recording and then replaced. Choose another --out."
                )
            else:
                files.append(entry)
        if not files:
            inner = next((entry for entry in entries if entry.is_dir()), None)
            hint = f" Subfolders are not searched; name one, such as {inner}." if inner else ""
            raise InputError(f"{path}: holds no .npy or numeric text file.{hint}")
        return files

    def _read(self, path: Path) -> dict[str, NDArray[Any]]:
        if path.suffix.lower() == ".npy":
            table = read_npy(path)
            names = [""] * table.shape[1]
        else:
            table, names = read_numbers(path, self._settings.decimal)
        if table.shape[1] > MAX_CHANNELS:
            raise InputError(
                f"{path}: has {table.shape[1]} columns, and the limit is {MAX_CHANNELS}. A column must be a "
                "channel, and a row a sample."
            )
        first = 0
        while first < table.shape[1] - 1 and _only_rises(table[:, first]):
            first += 1
        names = [" ".join(name.split()) or f"ch{number}" for number, name in enumerate(names[first:], 1)]
        if len(set(names)) < len(names) or not all(name.isprintable() and len(name) <= 128 for name in names):
            raise InputError(f"{path}: channel names must differ, and have at most 128 printable characters.")
        channels = dict(zip(names, table.T[first:], strict=True))
        for name in self._settings.channel:
            if name not in channels:
                raise InputError(f"--channel {name}: {path} has only {', '.join(channels)}.")
        return {name: channels[name] for name in self._settings.channel or channels}


def read_archive(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    rate_hz: float | None = None,
    *,
    channels: Iterable[str] = (),
    every_s: float | None = None,
) -> Iterator[Recording]:
    """Read .npy files, numeric text and folders of them, one recording at a time, in time order.

    Raises:
        InputError: naming the file and the cause.
    """
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    names = (channels,) if isinstance(channels, str) else tuple(channels)
    settings = ArchiveSettings(rate=rate_hz, channel=names, every=every_s)
    return iter(Archive([Path(path) for path in given], settings))


def _some(paths: list[Path]) -> str:
    more = f" and {len(paths) - 3} more" if len(paths) > 3 else ""
    return ", ".join(path.name for path in paths[:3]) + more


def _only_rises(column: NDArray[Any]) -> bool:
    """Whether a column is a time or an index, which vibration never resembles."""
    start = column[:4096]
    n_rises = int((start[1:] > start[:-1]).sum())
    return n_rises >= min(16, max(len(start) - 1, 4)) and not (start[1:] < start[:-1]).any()


def _time_in_name(path: Path) -> float | None:
    if match := _TIME_IN_NAME.search(path.name):
        year, month, day, hour, minute, second = map(int, match.groups())
        try:
            return datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
        except ValueError:
            pass
    return None


def _natural(path: Path) -> list[str | int]:
    parts = re.split(r"([0-9]+)", str(path))
    return [int(part) if number % 2 else part.casefold() for number, part in enumerate(parts)]


def _ordered(times: dict[Path, float | None], has_every: bool) -> list[Path]:
    files = list(times)
    untimed = [file for file in files if times[file] is None]
    if not untimed:
        files.sort(key=lambda file: times[file] or 0)
        for earlier, later in pairwise(files):
            if times[earlier] == times[later]:
                raise InputError(
                    f"{later}: has the same time as {earlier.name}. If they are different sensors, give each "
                    "sensor's files separately."
                )
        return files
    if len(untimed) < len(files) and not has_every:
        raise InputError(
            f"{untimed[0]}: has no time in its name, though other files do. Leave it out, or pass --every."
        )
    # A shell lists 10 before 2, so numbered files are put in order. Any other order is the user's own.
    numbered = len({tuple(_natural(file)[::2]) for file in files}) == 1
    return sorted(files, key=_natural) if numbered else files
