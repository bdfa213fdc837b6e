"""A folder's files as they arrive, read into the frames that a replay of them would cut."""

import threading
import time
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import msgpack

from edgecm.analysis.windows import frame_groups
from edgecm.archive.arrivals import Arrivals, FileVersion
from edgecm.archive.file_list import FileList, Fingerprint, ListedFile
from edgecm.archive.listing import Listing
from edgecm.archive.problems import REPAIR
from edgecm.archive.recording import OpenRecording
from edgecm.archive.settings import ArchiveSettings
from edgecm.common.errors import InputError, OperationError
from edgecm.common.log import Throttle, logger
from edgecm.common.terminal import counted, is_undated, time_text
from edgecm.daemon.state.file_table import FileRows
from edgecm.daemon.watch import ArrivedFile
from edgecm.wire.frames import Frame

_SCANNING_SHARE, _LONGEST_PAUSE_S = 0.1, 2
_TIMES = 0
"""The number of the row that has each channel's last recording: its own time, its start and its end."""
_MOST_NOTES = 200


class WatchedFolder:
    """`next_file` and a file's frames block, and belong to one thread at a time. The rest is for any."""

    def __init__(
        self,
        folder: Path,
        settings: ArchiveSettings,
        asset: str,
        patterns: Collection[str],
        settle_s: float,
        left_out: Collection[Path],
    ) -> None:
        self._arrivals = Arrivals(folder, settings, patterns, settle_s, left_out)
        self._settings, self._asset, self._pause_s = settings, asset, min(settle_s / 2, _LONGEST_PAUSE_S)
        self._list, self._lock, self._throttle = FileList({}), threading.Lock(), Throttle(600)
        self._times: dict[str, list[float]] = {}
        self._monitored_until: float | None = None
        self._bad: set[FileVersion] = set()
        """They are tried again if they change, and after a restart, which may have brought a missing flag."""
        self._notes: set[str] = set()
        self._scan_at = 0.0

    @property
    def n_waiting(self) -> int:
        return len(self._arrivals)

    def resume(self, rows: dict[int, bytes] | None, monitored_until: float | None) -> None:
        """With no list, what is older than the monitors' last block is taken as done."""
        if rows is None:
            self._monitored_until = monitored_until
        else:
            self._times = msgpack.unpackb(rows.pop(_TIMES)) if _TIMES in rows else {}
            self._list = FileList(rows)

    def next_file(self) -> ArrivedFile | None:
        if time.monotonic() >= self._scan_at:
            self._scan()
        while file := self._arrivals.take():
            try:
                fingerprint = Fingerprint(self._arrivals.folder / file.name)
            except OSError as error:
                self._cannot_read(error)
                continue
            if (fingerprint.size, fingerprint.mtime_ns) != file[1:]:
                return None
            with self._lock:
                number, entry = self._list.identify(file, fingerprint)
                number = self._list.put(number, entry)
            if not entry.is_done:
                return ArrivedFile(number, file.name, entry.blocks, self._frames(number, entry))
        return None

    def record(self, file: ArrivedFile, blocks: Mapping[str, int], outcome: str | None) -> None:
        with self._lock:
            entry = self._list[file.number]._replace(blocks=dict(blocks), is_done=outcome == "monitored")
            self._list.put(file.number, entry)
            if outcome == "bad":
                self._bad.add(entry.version)

    def take_rows(self) -> FileRows | None:
        with self._lock:
            changed, self._list.changed = self._list.changed, set()
            if not changed or self._monitored_until is not None:
                self._list.changed = changed
                return None
            return FileRows(self._list.packed | {_TIMES: msgpack.packb(self._times)}, changed | {_TIMES})

    def preview(self) -> Iterator[str]:
        """For `--check`: how the newest file reads. A bad one refuses no start."""
        present = list(self._arrivals.files(lambda _: None))
        yield f"{self._arrivals.folder} holds {counted(len(present), 'file')} of a known kind."
        if newest := max(present, key=lambda file: (file.mtime_ns, file.name), default=None):
            entry = ListedFile(*newest)
            try:
                frames = next(self._frames(self._list.put(None, entry), entry), [])
            except (InputError, OperationError) as error:
                yield f"The newest CANNOT BE READ: {error}"
                return
            for frame in frames:
                about = f"{frame.rate_hz:g} Hz, {frame.samples.std():.3g} g RMS, from {time_text(frame.time)}"
                yield f"  The newest, {newest.name}, has {frame.channel}: {about}."

    def _scan(self) -> None:
        started, errors = time.monotonic(), list[OSError]()
        present = list(self._arrivals.files(errors.append))
        for error in errors[:1]:
            self._cannot_read(error)
        if self._monitored_until is not None and (present or not errors):
            self._pass_over_earlier(present, self._monitored_until)
        with self._lock:
            new = list(self._list.new_among(present))
            self._bad.intersection_update(new)
        self._arrivals.update([file for file in new if file not in self._bad], started)
        self._scan_at = started + max(self._pause_s, (time.monotonic() - started) / _SCANNING_SHARE)

    def _pass_over_earlier(self, present: list[FileVersion], until: float) -> None:
        earlier = [
            file for file in present if (self._arrivals.named_time(file.name) or file.mtime_ns / 1e9) <= until
        ]
        with self._lock:
            for file in earlier:
                self._list.put(None, ListedFile(*file, is_done=True))
            self._monitored_until = None
        if earlier:
            logger.warning("files from before the last monitored block are passed over", files=len(earlier))

    def _cannot_read(self, error: OSError) -> None:
        self._throttle.warn(
            "cannot read in the watched folder", path=str(error.filename), cause=error.strerror
        )

    def _frames(self, number: int, entry: ListedFile) -> Iterator[list[Frame]]:
        try:
            archive = Listing([self._arrivals.folder / entry.name]).joined(self._settings, self._asset)
            yield from frame_groups(self._timed(iter(archive), number, entry))
        except InputError as error:
            raise InputError(str(error).removesuffix(REPAIR).strip()) from None
        for note in archive.remarks.lines():
            kind = note.replace(Path(entry.name).name, "")
            if kind not in self._notes and len(self._notes) < _MOST_NOTES and "end to end" not in note:
                self._notes.add(kind)
                logger.warning(note)

    def _timed(
        self, recordings: Iterator[OpenRecording], number: int, entry: ListedFile
    ) -> Iterator[OpenRecording]:
        """A file that is read again gets the times that it had."""
        own = start = None
        for recording in recordings:
            if own is None or start is None:
                own = recording.time
                start = self._start(recording, entry) if entry.start is None else entry.start
                with self._lock:
                    self._list.put(number, self._list[number]._replace(start=start))
            moved = recording if start == own else replace(recording, time=recording.time - own + start)
            with self._lock:
                for name in moved.channels:
                    self._times[name] = [own, moved.time, moved.time + moved.duration_s]
            yield moved

    def _start(self, first: OpenRecording, entry: ListedFile) -> float:
        """Its own time, or with none that of its last change. Files with one time are laid end to end."""
        last = max(
            (self._times[name] for name in first.channels if name in self._times),
            key=lambda each: each[1],
            default=None,
        )
        if self._settings.every:
            return last[1] + self._settings.every if last else first.time
        if is_undated(first.time):
            return max(entry.mtime_ns / 1e9, last[2] if last else 0)
        return last[2] if last and last[0] == first.time else first.time
