"""What is wrong with a file, and what the user should know of how files were taken."""

import errno
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from edgecm.common.errors import FileError, InputError, OperationError

REPAIR = "Repair the file, or pass --skip-bad to go on without it."
_MOST_LISTED = 1000


class NoRecordingError(FileError):
    """An intact file of another kind. One that only lies in a folder is passed over, with a note."""


class NoNumbersError(FileError):
    """A note among recordings, if its name ends unlike theirs. Otherwise it is what is left of one."""


class NoSuchChannelError(FileError):
    """Other recordings in the same file may have it."""


def damaged(cause: str, place: str = "") -> FileError:
    return FileError(f"{cause}. {REPAIR}", place)


@contextmanager
def blaming_the_file(kind: str) -> Iterator[None]:
    """The formats' libraries raise errors of every type at damage."""
    try:
        yield
    except (InputError, OperationError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise OperationError(
                f"{tempfile.gettempdir()} has no room to unpack a file. Set TMPDIR to a larger disk."
            ) from None
        if isinstance(error, OSError) and error.strerror and error.filename:
            raise damaged(f"cannot be read ({error.strerror})") from None
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise damaged(f"is not a whole {kind} file ({detail})") from None


def some(names: Sequence[object], total: int | None = None, most: int = 3) -> str:
    more = (total or len(names)) - min(len(names), most)
    return ", ".join(map(str, names[:most])) + (f" and {more} more" if more else "")


class Remarks:
    """Notes, each said once for all the files that it concerns, and the list of what was skipped."""

    def __init__(self) -> None:
        self.skipped: list[str] = []
        self.n_skipped = 0
        self._notes: dict[str, tuple[list[str], int, str]] = {}

    def note(self, text: str, file: str = "") -> None:
        if text in self._notes or len(self._notes) < _MOST_LISTED:
            names, count, last = self._notes.get(text, ([], 0, ""))
            self._notes[text] = (
                ([*names, file][:3], count + 1, file) if file != last else (names, count, last)
            )

    def skip(self, error: InputError) -> None:
        self.n_skipped += 1
        if len(self.skipped) < _MOST_LISTED:
            self.skipped.append(str(error).removesuffix(REPAIR).strip())

    def notes(self) -> list[str]:
        return [
            f"{some(names, count)}: {text}" if names else text
            for text, (names, count, _) in self._notes.items()
        ]

    def lines(self) -> list[str]:
        more = self.n_skipped - len(self.skipped)
        rest = [f"Skipped {more} more."] if more else []
        return [*self.notes(), *(f"Skipped {cause}" for cause in self.skipped), *rest]
