"""The files in a watched folder that are whole, in their order. It scans, as shares send no events."""

import fcntl
import os
import re
import signal
import statistics
import sys
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from edgecm.archive.formats import SELF_DELIMITING
from edgecm.archive.listing import is_hidden, is_recording
from edgecm.archive.names import dated_file
from edgecm.archive.settings import ArchiveSettings
from edgecm.archive.source import JSON_SUFFIXES, Source, plain_name
from edgecm.common.errors import FileError
from edgecm.model.channel import matches

# In multiples of the settling time: how long later files wait for one that is still being written, and how
# long a file waits if there is a sign that its writer has only paused.
_FOR_AN_EARLIER, _IN_DOUBT = 12, 60
_SHORT_SHARE, _SMALLEST_JSON = 0.9, 2048


class FileVersion(NamedTuple):
    """A file as it is at one moment. `name` is its path within the folder."""

    name: str
    size: int
    mtime_ns: int


class _Waiting(NamedTuple):
    named_time: float | None
    sorted_name: str
    pattern: str
    """The name without its numbers."""
    first_seen: float
    unchanged_since: float


class Arrivals:
    def __init__(
        self,
        folder: Path,
        settings: ArchiveSettings,
        patterns: Collection[str],
        settle_s: float,
        left_out: Collection[Path],
    ) -> None:
        self.folder = folder
        self._settings, self._patterns, self._settle_s = settings, patterns, settle_s
        self._left_out = {os.path.relpath(path.resolve(), folder.resolve()) for path in left_out}
        self._waiting: dict[FileVersion, _Waiting] = {}
        self._ordered: deque[FileVersion] = deque()
        self._sizes: deque[int] = deque(maxlen=5)
        self._scanned_at = 0.0

    def __len__(self) -> int:
        return len(self._waiting)

    def files(self, on_error: Callable[[OSError], object]) -> Iterator[FileVersion]:
        """All that may be recordings. JSON files describe those of any other format, or are too small."""
        in_json, has_others = [], False
        for file in self._scanned(on_error):
            if not plain_name(file.name).lower().endswith(JSON_SUFFIXES):
                has_others = True
                yield file
            elif not has_others and file.size >= _SMALLEST_JSON:
                in_json.append(file)
        yield from () if has_others else in_json

    def _scanned(self, on_error: Callable[[OSError], object]) -> Iterator[FileVersion]:
        """In sub-folders too. Links to folders are not followed."""
        folders = [""]
        while folders:
            prefix = folders.pop()
            try:
                with os.scandir(self.folder / prefix) as entries:
                    for entry in entries:
                        if is_hidden(entry.name) or (name := prefix + entry.name) in self._left_out:
                            continue
                        if entry.is_dir(follow_symlinks=False):
                            folders.append(f"{name}/")
                        elif self._is_wanted(name, entry.name) and (status := _regular(entry)):
                            yield FileVersion(name, status.st_size, status.st_mtime_ns)
            except OSError as error:
                on_error(error)

    def update(self, new: Collection[FileVersion], now: float) -> None:
        """`new` are all the files that were not yet dealt with in a scan that began `now`."""
        by_name = {file.name: each for file, each in self._waiting.items()}
        waiting, seen_at = {}, time.monotonic()
        for file in new:
            if not (found := self._waiting.get(file)):
                changed = by_name.get(file.name)
                found = (
                    changed._replace(unchanged_since=seen_at) if changed else self._first_sight(file, seen_at)
                )
            waiting[file] = found
        self._waiting, self._scanned_at = waiting, now
        by_number = self._settings.order == "name" or len({each.pattern for each in waiting.values()}) == 1

        def place(file: FileVersion) -> tuple[float, str]:
            each = waiting[file]
            return each.named_time or (0 if by_number else file.mtime_ns / 1e9), each.sorted_name

        self._ordered = deque(sorted(waiting, key=place))

    def take(self) -> FileVersion | None:
        """The next whole file, if the last scan has shown one."""
        while self._ordered:
            file = self._ordered.popleft()
            if self._is_whole(file, is_last=not self._ordered):
                del self._waiting[file]
                self._sizes.append(file.size)
                return file
            if self._scanned_at < self._waiting[file].first_seen + _FOR_AN_EARLIER * self._settle_s:
                self._ordered.clear()
        return None

    def named_time(self, name: str) -> float | None:
        try:
            named = dated_file(Source(self.folder / name), self._settings.date_order)
        except FileError:  # reading it will say what is wrong
            return None
        return named.time if named else None

    def _first_sight(self, file: FileVersion, now: float) -> _Waiting:
        padded = re.sub(r"\d+", lambda digits: digits[0].zfill(12), file.name.casefold())
        return _Waiting(
            self.named_time(file.name), padded, sys.intern(re.sub(r"\d+", "", file.name)), now, now
        )

    def _is_wanted(self, name: str, last_part: str) -> bool:
        is_chosen = not self._patterns or matches(name, self._patterns) or matches(last_part, self._patterns)
        return is_chosen and is_recording(last_part, ".zip")

    def _is_whole(self, file: FileVersion, *, is_last: bool) -> bool:
        """Text that is cut short looks like a short recording, so the newest must have the usual size."""
        quiet_s, path = self._scanned_at - self._waiting[file].unchanged_since, self.folder / file.name
        if not self._settle_s <= quiet_s < _IN_DOUBT * self._settle_s:
            return quiet_s >= self._settle_s
        is_short = bool(self._sizes) and file.size < _SHORT_SHARE * statistics.median(self._sizes)
        may_be_cut = is_short and is_last and path.suffix.lower() not in SELF_DELIMITING
        return not (may_be_cut or (is_last and not file.size) or _is_open_for_writing(path))


def _regular(entry: os.DirEntry[str]) -> os.stat_result | None:
    try:
        return entry.stat() if entry.is_file() else None
    except OSError:  # it has just gone
        return None


def _is_open_for_writing(path: Path) -> bool:
    """Linux grants no read lease on such a file. It tells only the owner, and only of local writers."""
    try:
        with path.open("rb") as file:
            # With the default signal, a writer that opens the file would end this process.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        return _has_local_leases(path)
    except OSError:
        pass
    return False


def _has_local_leases(path: Path) -> bool:
    """NFS and SMB refuse every lease that their server has not granted them."""
    try:
        device = path.stat().st_dev
        mounts = [
            line.split() for line in Path("/proc/self/mountinfo").read_text(errors="replace").splitlines()
        ]
    except OSError:
        return False
    kinds = (
        fields[fields.index("-") + 1]
        for fields in mounts
        if fields[2] == f"{os.major(device)}:{os.minor(device)}"
    )
    return not next(kinds, "").startswith(("nfs", "cifs", "smb"))
