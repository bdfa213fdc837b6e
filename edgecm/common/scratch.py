"""Scratch folders. A process that is killed cannot remove its own, so the next one does."""

import fcntl
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PREFIX = ".edgecm-scratch-"
_TIME_TO_LOCK_S = 5


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """By default in the temporary folder. It is locked while in use. Raises `OSError`."""
    parent = parent or Path(tempfile.gettempdir())
    for old in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError), _locked(old) as status:
            if status.st_uid == os.geteuid() and abs(time.time() - status.st_mtime) > _TIME_TO_LOCK_S:
                shutil.rmtree(old)
    with tempfile.TemporaryDirectory(prefix=_PREFIX, dir=parent) as name, _locked(Path(name), must=False):
        yield Path(name)


@contextmanager
def _locked(folder: Path, *, must: bool = True) -> Iterator[os.stat_result]:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        with suppress(*(() if must else (OSError,))):  # some network file systems lock no folder
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield os.fstat(descriptor)
    finally:
        os.close(descriptor)
