"""Which files of a watched folder have been monitored, whatever they have been renamed to since."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import msgpack

from edgecm.archive.arrivals import FileVersion
from edgecm.archive.problems import blaming_the_file
from edgecm.archive.source import Source
from edgecm.common.errors import FileError

_HEAD_BYTES, _TAIL_BYTES = 2**16, 2**12
# A share that is not mounted looks empty. So files that have gone are forgotten only as new ones come.
_MOST_GONE, _FORGOTTEN_FOR_A_NEW_ONE = 10_000, 2
_MOST_COMPARED = 20


class Fingerprint:
    """A file's first bytes, unpacked, and its last as they are stored. Raises `OSError`."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())  # opening it makes a share tell the truth
            self.size, self.mtime_ns = status.st_size, status.st_mtime_ns
            self.tail = _digest(os.pread(file.fileno(), _TAIL_BYTES, max(self.size - _TAIL_BYTES, 0)))
        try:
            with blaming_the_file("compressed"), Source(path).open() as opened:
                self._head = opened.stream.read(_HEAD_BYTES)
        except FileError:
            self._head = b""
        self.n_head = len(self._head)

    def head(self, n_bytes: int) -> bytes:
        """Without the very start, where a format that grows keeps its length."""
        return _digest(self._head[n_bytes // 4 : n_bytes])


class ListedFile(NamedTuple):
    name: str
    size: int
    mtime_ns: int
    n_head: int = 0
    head: bytes = b""
    tail: bytes = b""
    is_done: bool = False
    start: float | None = None
    """The time that its first recording was given."""
    blocks: dict[str, int] = {}  # noqa: RUF012 (it is never changed)
    """Each channel's that have been monitored."""

    @property
    def version(self) -> FileVersion:
        return FileVersion(*self[:3])


class FileList:
    """Entries are kept packed, by their numbers, since there may be hundreds of thousands."""

    def __init__(self, packed: dict[int, bytes]) -> None:
        self.packed = packed
        self.changed: set[int] = set()
        self._next_number = max(packed, default=0) + 1
        self._numbers, self._unfinished = dict[int, int](), set[int]()
        for number in packed:
            self._index(number, self[number])
        self._gone: dict[int, None] = {}
        self._clues: dict[str | int, list[int]] | None = None

    def __getitem__(self, number: int) -> ListedFile:
        name, *rest = msgpack.unpackb(self.packed[number])
        return ListedFile(os.fsdecode(name), *rest)

    def put(self, number: int | None, entry: ListedFile) -> int:
        if number is None:
            number, self._next_number = self._next_number, self._next_number + 1
            n_forgotten = min(max(len(self._gone) - _MOST_GONE, 0), _FORGOTTEN_FOR_A_NEW_ONE)
            for old in list(islice(self._gone, n_forgotten)):
                self._remove(old)
        elif number in self.packed:
            self._remove(number)
        values: list[Any] = [os.fsencode(entry.name), *entry[1:]]
        self.packed[number] = msgpack.packb(values)
        self._index(number, entry)
        self.changed.add(number)
        return number

    def new_among(self, present: Iterable[FileVersion]) -> Iterator[FileVersion]:
        """Those of a whole scan that are not done. It also notes which entries' files have gone."""
        gone = dict.fromkeys(sorted(self.packed))
        for file in present:
            gone.pop(number := self._numbers.get(hash(file), 0), None)
            if not number or number in self._unfinished:
                yield file
        self._clues = self._clues if gone.keys() == self._gone.keys() else None
        self._gone = gone

    def identify(self, file: FileVersion, fingerprint: Fingerprint) -> tuple[int | None, ListedFile]:
        """Its entry as it should now be, and that entry's number if the file is known.

        Equal content alone does not make it the same file, since a dead sensor's are all alike.
        """
        n_head = fingerprint.n_head
        fresh = ListedFile(*file, n_head, fingerprint.head(n_head), fingerprint.tail)
        if number := self._numbers.get(hash(file)):
            return number, self[number]
        for number in self._candidates(file):
            old = self[number]
            if old.n_head and old.head != fingerprint.head(old.n_head):
                continue
            is_renamed = (
                old.mtime_ns == file.mtime_ns
                and old.name != file.name
                and (old.n_head or old.size == file.size)
            )
            if is_renamed or (old.size, old.tail) == (file.size, fingerprint.tail):
                return number, fresh._replace(is_done=old.is_done, start=old.start, blocks=old.blocks)
            if old.n_head and file.size > old.size:  # it has grown
                return number, fresh._replace(start=old.start, blocks=old.blocks)
        return None, fresh

    def _candidates(self, file: FileVersion) -> Iterator[int]:
        """Entries whose files have gone, and had this one's time of change or its name. The latest first."""
        if self._clues is None:
            self._clues = {}
            for number in self._gone:
                for clue in _clues_of(self[number].version):
                    self._clues.setdefault(clue, []).append(number)
        for clue in _clues_of(file):
            numbers = self._clues.get(clue, [])
            latest = numbers if isinstance(clue, int) else numbers[-_MOST_COMPARED:]
            yield from (number for number in reversed(latest) if number in self._gone)

    def _index(self, number: int, entry: ListedFile) -> None:
        self._numbers[hash(entry.version)] = number
        if not entry.is_done:
            self._unfinished.add(number)

    def _remove(self, number: int) -> None:
        self._numbers.pop(hash(self[number].version), None)
        self._unfinished.discard(number)
        self._gone.pop(number, None)
        del self.packed[number]
        self.changed.add(number)


def _clues_of(file: FileVersion) -> tuple[int, str]:
    return file.mtime_ns, PurePath(file.name).name


def _digest(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=8).digest()
