"""One file of an archive, which may be compressed or lie in a zip file."""

import bz2
import gzip
import lzma
import os
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path, PurePosixPath
from typing import IO, Any

_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh91AY&SY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_COMPRESSED = (".gz", ".bz2", ".xz")
_START_BYTES = 4096
JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")


def plain_name(name: str) -> str:
    return name.rpartition(".")[0] if name.lower().endswith(_COMPRESSED) else name


def zip_file(path: Path) -> zipfile.ZipFile:
    """It stays open, because its index would else be read again for each of thousands of members."""
    status = path.stat()
    return _zip_file(path.resolve(), status.st_mtime_ns, status.st_size)


@lru_cache(2)
def _zip_file(path: Path, *_version: int) -> zipfile.ZipFile:
    return zipfile.ZipFile(path)


@dataclass(frozen=True)
class Source:
    """One that `is_named` was given by the user, and not only found in a folder."""

    path: Path
    member: str | None = None
    is_named: bool = False
    channels: tuple[tuple[str, "Source"], ...] = ()
    """Where a recording has a file for each channel: all of them, by the word that tells them apart."""

    def beside(self) -> Iterator["Source"]:
        """A JSON file of the same name, which describes this one."""
        name = plain_name(self.member or self.path.name)
        for each in dict.fromkeys([f"{name}.json", f"{os.path.splitext(name)[0]}.json"]):  # noqa: PTH122
            if each == name:
                continue
            if self.member is None and os.path.isfile(path := self.path.with_name(each)):  # noqa: PTH113 (a long name raises)
                yield Source(path)
            elif self.member is not None and each in zip_file(self.path).NameToInfo:
                yield Source(self.path, each)

    @cached_property
    def label(self) -> Path:
        """For messages. Nothing is ever opened or written by a member's name."""
        parts = PurePosixPath((self.member or "").replace("\\", "/")).parts
        return self.path.joinpath(*(part for part in parts if part.strip("/.")))

    @property
    def suffix(self) -> str:
        return Path(plain_name(self.label.name)).suffix.lower()

    @contextmanager
    def open(self) -> Iterator["Opened"]:
        with ExitStack() as cleanup:
            yield Opened(self, cleanup)


class Opened:
    """`stream` gives the unpacked bytes, of which `start` has the first. `cleanup` ends with the file."""

    def __init__(self, source: Source, cleanup: ExitStack) -> None:
        self.source, self.cleanup = source, cleanup
        self._stored: IO[bytes]
        if source.member is None:
            self._stored = cleanup.enter_context(source.path.open("rb"))
            self._size = os.fstat(self._stored.fileno()).st_size
        else:
            self._stored = cleanup.enter_context(zip_file(source.path).open(source.member))
            self._size = zip_file(source.path).getinfo(source.member).file_size
        self.stream = self._stored
        self.start = self._peek()
        for mark, unpack in _COMPRESSIONS.items():
            if self.start.startswith(mark):
                self.stream = cleanup.enter_context(unpack(self._stored))
                self.start = self._peek()
                break

    @property
    def done(self) -> float:
        return min(self._stored.tell() / max(self._size, 1), 1)

    def on_disk(self) -> IO[bytes]:
        """The unpacked bytes in a real file, for a library that seeks about."""
        if self.source.member is None and self.stream is self._stored:
            return self.stream
        return self.copied(self.stream)

    def copied(self, stream: IO[bytes]) -> IO[bytes]:
        copy = self.cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(stream, copy)
        copy.seek(0)
        return copy

    def _peek(self) -> bytes:
        start = self.stream.read(_START_BYTES)
        self.stream.seek(0)
        return start
