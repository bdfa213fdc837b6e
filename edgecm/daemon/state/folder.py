"""The state folder: what lets a daemon go on after a restart, even if one of its files is damaged."""

import fcntl
import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from edgecm.common.errors import InputError, OperationError, VersionError
from edgecm.common.files import replacing
from edgecm.common.log import logger
from edgecm.common.sqlite import READ_ERRORS, is_damage
from edgecm.daemon.state.file import (
    MAIN,
    SPARE,
    StateFile,
    States,
    copy_states,
    holds_state,
    in_memory,
    salvage_states,
    states_in,
    write_states,
)
from edgecm.daemon.state.waveforms import FOLDER
from edgecm.delivery import outbox
from edgecm.model.limits import Limits
from edgecm.monitor.baseline import Baseline, format_baselines, parse_with_limits

Filed = dict[str, tuple[Baseline, Limits | None]]

_OWN_FILES = ("state*.db", "spare*.db", "baseline*.json", "lock", FOLDER, f"{FOLDER}/*", f"{FOLDER}/*/*.npz")
_DRAFT, _RETRY_S = "state-new.db", 5
_DAMAGED_FILES_KEPT = 5  # a dying disk must not fill itself with them


class StateFolder:
    """Holds the folder's lock until closed. Channel names are kept as data, never as file names.

    `state.db` has each channel's monitor, and the outbox. `spare.db` has the monitors again, a little older.
    `baseline.json` repeats the baselines and limits, as a file to hand to a sister turbine and a last resort.
    """

    def __init__(self, folder: Path) -> None:
        self.path, self._baseline_file = folder, folder / "baseline.json"
        self._main, self._spare = StateFile(folder / MAIN), StateFile(folder / SPARE)
        self._stand_in: sqlite3.Connection | None = None
        self._stand_in_lock, self._write_stand_in_at = threading.RLock(), 0.0
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # A worn card turns read-only. The daemon then starts from what is there, and goes on from memory.
            is_worn = os.statvfs(folder).f_flag & os.ST_RDONLY and holds_state(folder)
            self._lock = (folder / "lock").open("r" if is_worn else "a")
        except OSError as error:
            raise InputError(f"--state-dir {folder}: cannot be used ({error.strerror}).") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            self._lock.close()
            raise InputError(
                f"--state-dir {folder}: is in use by another daemon. Give each its own."
            ) from None

    def close(self) -> None:
        """What root has made here goes to the folder's owner, whose daemon must be able to write it."""
        with suppress(OSError):
            if os.geteuid() == 0 != (owner := self.path.stat()).st_uid:
                for path in (path for pattern in _OWN_FILES for path in self.path.glob(pattern)):
                    is_inside = path.parent.resolve() == self.path.resolve() / path.parent.relative_to(
                        self.path
                    )
                    if is_inside and (path.is_dir() or path.lstat().st_nlink == 1):
                        os.lchown(path, owner.st_uid, owner.st_gid)
        self._lock.close()

    @property
    def damaged_files(self) -> list[Path]:
        own = self._main.path, self._spare.path, self._baseline_file
        return [path for each in own for path in self.path.glob(f"{each.stem}-damaged-[0-9]*{each.suffix}")]

    def load_states(self) -> States:
        """Each channel's last good parts. A damaged file is set aside, and what is whole in it is kept."""
        try:
            spare = self._load_spare()
            self._main.has_been_made = bool(spare)
            try:
                states = self._main.load()
            except READ_ERRORS as error:
                if not is_damage(error):
                    raise
                self.repair(error, spare)
                states = states_in(self._stand_in) if self._stand_in else self._main.load()
        except sqlite3.Error as error:
            raise OperationError(f"{self._main.path}: cannot be opened ({error}).") from None
        self._main.has_been_made = True
        return spare | states

    def repair(self, cause: Exception, spare: States) -> None:
        """Set `state.db` aside, and make another of `spare` and of all that is whole in the old one.

        If the disk takes no new file, that waits in memory, where it can be read but not changed.
        """
        try:
            with self._draft() as draft:
                n_saved, n_lost = self._salvage(draft, spare)
            kept_as = str(self._put_draft_in_place())
        except (OSError, sqlite3.OperationalError) as error:
            stand_in = in_memory()
            n_saved, n_lost = self._salvage(stand_in, spare)
            stand_in.execute("PRAGMA query_only = ON")
            self._stand_in, kept_as = stand_in, f"itself, until the disk takes a new one ({error})"
        logger.error(
            "state is damaged",
            cause=str(cause),
            kept_as=kept_as,
            messages_saved=n_saved,
            messages_lost="unknown" if n_lost is None else n_lost,
        )

    @contextmanager
    def connect(self) -> Iterator[sqlite3.Connection]:
        """To `state.db`. Any thread may."""
        with self._stand_in_lock:
            if stand_in := self._unwritten_stand_in():
                yield stand_in
                return
        with self._main.connect() as database:
            yield database

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self.connect() as database, database:
            yield database

    def _unwritten_stand_in(self) -> sqlite3.Connection | None:
        if self._stand_in and time.monotonic() >= self._write_stand_in_at:
            self._write_stand_in_at = time.monotonic() + _RETRY_S
            with suppress(OSError, sqlite3.Error):
                with self._draft() as draft:
                    self._stand_in.backup(draft)
                logger.info("the damaged state is replaced", kept_as=str(self._put_draft_in_place()))
                self._stand_in = None
        return self._stand_in

    def _salvage(self, new: sqlite3.Connection, spare: States) -> tuple[int, int | None]:
        """The messages that were saved and lost."""
        old_name = self._main.path if self._main.path.exists() else ":memory:"
        with closing(sqlite3.connect(old_name)) as old, new:
            write_states(new, spare)
            with suppress(*READ_ERRORS):
                old.execute("PRAGMA writable_schema = ON")  # or SQLite reads nothing of a truncated file
            with suppress(*READ_ERRORS):
                salvage_states(old, new)
            return outbox.salvage(old, new)

    @contextmanager
    def _draft(self) -> Iterator[sqlite3.Connection]:
        (path := self.path / _DRAFT).unlink(missing_ok=True)
        try:
            with StateFile(path).connect() as database:
                yield database
        except BaseException:
            with suppress(OSError):
                path.unlink()
            raise

    def _put_draft_in_place(self) -> Path:
        self._main.path.touch()
        kept_as = self._set_aside(self._main.path)
        (self.path / _DRAFT).replace(self._main.path)
        return kept_as

    def save_spare(self) -> None:
        """Bring `spare.db` up to the last commit. An error that `is_damage` is about `state.db`."""
        try:
            self._copy_to_spare()
        except READ_ERRORS as error:
            if not is_damage(error):
                raise
            self._load_spare()
            self._copy_to_spare()

    def _copy_to_spare(self) -> None:
        with self.connect() as main, self._spare.transaction() as spare:
            if not copy_states(main, spare):
                raise sqlite3.DatabaseError("a checksum is wrong")

    def _load_spare(self) -> States:
        try:
            return self._spare.load() if self._spare.path.exists() else {}
        except (VersionError, *READ_ERRORS) as error:
            if isinstance(error, VersionError):
                self._main.peek("standing")  # raises too, if a later release has been at work here
            elif not is_damage(error):
                raise OperationError(f"{self._spare.path}: cannot be opened ({error}).") from None
            kept_as = self._set_aside_if_possible(self._spare.path)
            logger.error("spare state is damaged", cause=str(error), kept_as=str(kept_as))
            return {}

    def load_baselines(self) -> Filed:
        """The contents of `baseline.json`. A damaged file is set aside, and counts as empty."""
        try:
            return parse_with_limits(self._baseline_file.read_text("utf-8"), self._baseline_file)
        except FileNotFoundError:
            return {}
        except VersionError:
            raise
        except (InputError, UnicodeError, OSError) as error:
            kept_as = self._set_aside_if_possible(self._baseline_file)
            logger.error("baseline file is damaged", cause=str(error), kept_as=str(kept_as))
            return {}

    def save_baselines(self, filed: Filed) -> None:
        if filed:
            _write_baselines(self._baseline_file, filed)
        else:
            self._baseline_file.unlink(missing_ok=True)

    def keep_replaced(self, filed: Filed) -> str:
        """Write baselines that are about to be replaced to a file of their own, and return its name."""
        path = _unused_name(self._baseline_file, "replaced")
        _write_baselines(path, filed)
        return str(path.absolute())

    def _set_aside_if_possible(self, path: Path) -> Path:
        """A read-only disk must not stop a start."""
        with suppress(OSError):
            return self._set_aside(path)
        return path

    def _set_aside(self, path: Path) -> Path:
        by_age = sorted(self.damaged_files, key=lambda each: each.stem.rpartition("-")[2].zfill(20))
        for old in by_age[: 1 - _DAMAGED_FILES_KEPT]:
            old.unlink()
        Path(f"{path}-journal").unlink(missing_ok=True)  # SQLite would play it into the file's successor
        return path.rename(_unused_name(path, "damaged"))


def _write_baselines(path: Path, filed: Filed) -> None:
    baselines = {channel: baseline for channel, (baseline, _) in filed.items()}
    limits = {channel: limits for channel, (_, limits) in filed.items() if limits}
    with replacing(path) as file:
        file.write(format_baselines(baselines, limits))


def _unused_name(path: Path, label: str) -> Path:
    number = time.time_ns() // 1_000_000
    while (unused := path.with_stem(f"{path.stem}-{label}-{number}")).exists():  # the clock may repeat itself
        number += 1
    return unused
