"""Files that arrive in a folder become blocks, each once, also across a kill."""

import asyncio
import json
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Protocol, TypeVar

from pydantic import TypeAdapter

from edgecm.common.errors import InputError, OperationError
from edgecm.common.log import Throttle, logger
from edgecm.daemon.backlog import Backlog
from edgecm.daemon.intake import FrameIntake
from edgecm.daemon.state.file_table import FileRows, read_file_rows
from edgecm.daemon.state.folder import StateFolder
from edgecm.daemon.state.registry import ChannelRegistry
from edgecm.daemon.status.metrics import Metrics
from edgecm.wire.fields import RejectedError
from edgecm.wire.frames import Frame

_LOOK_EVERY_S = 0.1
_MOST_TRIES, _MOST_SUSPECTS = 5, 100

_Result = TypeVar("_Result")


class ArrivedFile(NamedTuple):
    number: int
    name: str
    blocks_done: Mapping[str, int]
    """Each channel's, from before a restart or before the file grew."""
    frames: Iterator[list[Frame]]


class FileFeed(Protocol):
    """A watched folder. Reading files is for the layers above the daemon."""

    @property
    def n_waiting(self) -> int: ...

    def resume(self, rows: dict[int, bytes] | None, monitored_until: float | None) -> None: ...

    def next_file(self) -> ArrivedFile | None: ...

    def record(self, file: ArrivedFile, blocks: Mapping[str, int], outcome: str | None) -> None:
        """`outcome` is `monitored` or `bad`, or `None` while the file is under way."""

    def take_rows(self) -> FileRows | None:
        """The list of files, if it has changed since this was last asked."""


class FolderIntake:
    """One file is under way at a time. How far it has come is saved in one transaction with the monitors."""

    def __init__(
        self,
        feed: FileFeed,
        folder: StateFolder,
        registry: ChannelRegistry,
        intake: FrameIntake,
        backlog: Backlog,
        metrics: Metrics,
    ) -> None:
        self._feed, self._intake, self._backlog, self._metrics = feed, intake, backlog, metrics
        self._tries, self._throttle = _TryCounter(folder.path / "reading.json"), Throttle()
        self._file: ArrivedFile | None = None
        self._n_cut, self._seqs = Counter[str](), Counter[str]()
        self._unsaved: FileRows | None = None
        times = {name: status.time for name, status in registry.statuses.items() if status.time is not None}
        for name, time in times.items():
            registry.monitors[name].resume_after(time)
        with folder.connect() as database:
            feed.resume(read_file_rows(database), max(times.values(), default=None))
        intake.wants_block = self._wants_block

    async def run(self) -> None:
        """Runs until cancelled."""
        while True:
            if not (file := await _on_a_thread(self._feed.next_file)):
                await asyncio.sleep(_LOOK_EVERY_S)
                continue
            self._file, self._n_cut = file, Counter()
            seqs_before = self._seqs.copy()
            if cause := await self._read(file):
                # A gap in its channels, so that no part of a block waits for the next file.
                self._seqs.update(list(self._seqs - seqs_before))
                self._throttle.warn("a bad file is passed over", file=file.name, cause=cause)
            await self._backlog.emptied()
            self._record(outcome := "bad" if cause else "monitored")
            self._file = None
            self._metrics.files.labels(outcome).inc()

    def prepare_save(self) -> FileRows | None:
        """Call this while no monitor is at work, and `saved` once the rows are on disk."""
        self._record(None)
        if rows := self._feed.take_rows():
            self._unsaved = rows._replace(
                changed=rows.changed | (self._unsaved.changed if self._unsaved else set())
            )
        return self._unsaved

    def saved(self) -> None:
        self._unsaved = None

    async def _read(self, file: ArrivedFile) -> str | None:
        """Returns what is wrong with it."""
        if self._tries.start(file.name) > _MOST_TRIES:
            return f"the daemon has died {_MOST_TRIES} times in a row while it read this file"
        cause = None
        try:
            while frames := await _on_a_thread(lambda: next(file.frames, None)):
                for frame in frames:
                    self._seqs[frame.channel] += 1
                    try:
                        self._intake.accept(replace(frame, seq=self._seqs[frame.channel]))
                    except RejectedError as error:
                        self._intake.reject(error)
                        cause = str(error)
                if self._backlog.full:
                    # A long file is under way for long, and any power cut would count against it.
                    self._tries.end(file.name)
                    await self._backlog.room()
        except (InputError, OperationError, OSError) as error:
            cause = str(error)
        except Exception as error:  # a defect met in one file must not stop the others
            logger.error("a file's reader failed", file=file.name, exc_info=error)
            cause = repr(error)
        finally:
            self._tries.end(file.name)
        return cause

    def _wants_block(self, channel: str) -> bool:
        assert self._file
        self._n_cut[channel] += 1
        return self._n_cut[channel] > self._file.blocks_done.get(channel, 0)

    def _record(self, outcome: str | None) -> None:
        """A block that has left the backlog has been monitored by the time of the next save."""
        if file := self._file:
            taken = Counter(
                {name: n_cut - self._backlog.n_waiting(name) for name, n_cut in self._n_cut.items()}
            )
            self._feed.record(file, taken | Counter(file.blocks_done), outcome)


class _TryCounter:
    """A file that crashes a format's library, or needs too much memory, must not stop every start.

    The files that were being read when the daemon died are kept as JSON, each with how often that happened.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._counts: dict[str, int] = {}
        with suppress(OSError, ValueError):
            self._counts = TypeAdapter(dict[str, int]).validate_python(json.loads(path.read_text()))

    def start(self, name: str) -> int:
        """Returns the number of this try."""
        count = self._counts.pop(name, 0) + 1
        self._counts = dict([*self._counts.items(), (name, count)][-_MOST_SUSPECTS:])
        self._write()
        return count

    def end(self, name: str) -> None:
        if self._counts.pop(name, None):
            self._write()

    def _write(self) -> None:
        with suppress(OSError):
            self._path.write_text(json.dumps(self._counts)) if self._counts else self._path.unlink()


async def _on_a_thread(work: Callable[[], _Result]) -> _Result:
    """Unlike a pool's thread, one that hangs on a dead share does not hold up the exit."""
    result: Future[_Result] = Future()

    def run() -> None:
        if result.set_running_or_notify_cancel():
            try:
                result.set_result(work())
            except Exception as error:
                result.set_exception(error)

    threading.Thread(target=run, name="watch", daemon=True).start()
    return await asyncio.wrap_future(result)
