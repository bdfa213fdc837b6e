"""The block that made a channel's health worse and the next few, kept on disk for a diagnosis."""

import hashlib
import re
import shutil
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgecm.common.files import replacing
from edgecm.model.health import Health, has_worsened
from edgecm.model.reading import Reading
from edgecm.wire.evidence import as_file, metadata_of

FOLDER = "evidence"

_BLOCKS = 4
_MOST_STAGED_BYTES = 32 * 2**20
_LEFT_FREE_BYTES = 16 * 2**20  # the state and the alarm itself matter more


class WaveformStore:
    """Each channel has a folder, and each block a file. What `prepare_save` returns may run on a thread."""

    def __init__(self, state_dir: Path, max_bytes: int) -> None:
        self._folder, self._max_bytes = state_dir / FOLDER, max_bytes
        self._n_wanted: dict[str, int] = {}
        self._staged: dict[Path, bytes] = {}

    def add(self, health_before: Health, reading: Reading, samples: NDArray[np.float32]) -> bool:
        """True if the block is to be kept."""
        channel = reading.channel
        if self._max_bytes and has_worsened(health_before, reading.health):
            self._n_wanted[channel] = _BLOCKS
        elif reading.state == "commissioning":  # after a rebaseline
            self._n_wanted.pop(channel, None)
        if not (self._n_wanted.get(channel) and reading.state == "monitoring"):
            return False
        self._n_wanted[channel] -= 1
        if sum(map(len, self._staged.values())) < _MOST_STAGED_BYTES:
            metadata = reading.as_dict() | metadata_of(reading, len(samples))
            self._staged[self._path(reading)] = as_file(metadata, samples)
        return True

    def prepare_save(self) -> Callable[[], None] | None:
        """What it returns raises `OSError`."""
        staged, self._staged = self._staged, {}
        return partial(self._save, staged) if staged else None

    def _path(self, reading: Reading) -> Path:
        """A channel's name is never a path. The hash keeps apart those that differ only in signs."""
        digest = hashlib.blake2b(reading.channel.encode(), digest_size=3).hexdigest()
        folder = f"{re.sub('[^A-Za-z0-9]+', '_', reading.channel)[:40]}_{digest}"
        date = datetime.fromtimestamp(max(reading.time, 0), UTC).strftime("%Y%m%dT%H%M%S.%f")[:-3]
        return self._folder / folder / f"{date}Z.npz"

    def _save(self, staged: dict[Path, bytes]) -> None:
        for path, data in staged.items():
            if len(data) > self._max_bytes:
                raise OSError("one block is larger than --evidence-mb")
            self._make_room(len(data))
            if shutil.disk_usage(self._folder.parent).free < len(data) + _LEFT_FREE_BYTES:
                raise OSError("the disk is nearly full")
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as file:
                file.buffer.write(data)

    def _make_room(self, n_bytes: int) -> None:
        """The channel that has the most gives up its oldest, so a restless one costs the others nothing."""
        by_channel: dict[Path, list[tuple[int, Path, int]]] = {}
        for path in self._folder.glob("*/*"):
            if path.suffix == ".part":  # left by a power cut
                path.unlink()
            elif path.suffix == ".npz":
                status = path.stat()
                by_channel.setdefault(path.parent, []).append((status.st_mtime_ns, path, status.st_size))
                n_bytes += status.st_size
        while n_bytes > self._max_bytes:
            files = min(filter(None, by_channel.values()), key=lambda files: (-len(files), min(files)))
            files.remove(oldest := min(files))
            _, path, size = oldest
            path.unlink()
            n_bytes -= size
            with suppress(OSError):
                path.parent.rmdir()
