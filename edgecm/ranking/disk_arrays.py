"""Arrays in temporary files, so that a fleet's readings need not fit in memory."""

import mmap
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from edgecm.common.errors import OperationError

_SEGMENT_BYTES = 2**28  # sparse, so only what is written takes room
_USES_BETWEEN_RELEASES = 16


class DiskArrays:
    """What is `kept` is read through a mapping. The pages that this brings in are let go every few uses."""

    def __init__(self) -> None:
        self._segments: list[mmap.mmap] = []
        self._file: BinaryIO | None = None
        self._n_free = self._n_uses = 0

    def kept(self, values: NDArray[Any]) -> NDArray[Any]:
        """A read-only copy on disk. Raises `OperationError`."""
        with _writing():
            if not self._file or values.nbytes > self._n_free:
                self._file = self._new_segment(max(values.nbytes, _SEGMENT_BYTES))
            start = self._file.tell()
            # A write through the mapping would end in SIGBUS on a full disk.
            self._n_free -= self._file.write(values.tobytes().ljust(values.nbytes + -values.nbytes % 8))
            self._file.flush()
        return np.frombuffer(self._segments[-1], values.dtype, values.size, start).reshape(values.shape)

    def note_use(self, *, is_large: bool = False) -> None:
        self._n_uses += 1
        if is_large or self._n_uses % _USES_BETWEEN_RELEASES == 0:
            for segment in self._segments:
                segment.madvise(mmap.MADV_DONTNEED)

    def close(self) -> None:
        """Nothing more is kept. The files have no names, and go with the last of the arrays."""
        if self._file:
            self._file.close()

    def _new_segment(self, n_bytes: int) -> BinaryIO:
        self.close()
        file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as its mapping)
        self._n_free = file.truncate(n_bytes + 8) - 8
        self._segments.append(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        return file


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"{tempfile.gettempdir()}: cannot hold the readings ({error.strerror})"
        raise OperationError(f"{cause}. Set TMPDIR to a folder with room.") from None
