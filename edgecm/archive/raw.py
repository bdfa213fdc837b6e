"""What a format's reader is given, and what it gives back, before any meaning is put on it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from edgecm.archive.samples import Samples
from edgecm.archive.settings import ArchiveSettings
from edgecm.archive.source import Opened
from edgecm.common.dates import Stamp
from edgecm.common.errors import FileError


@dataclass(frozen=True)
class Request:
    """For a `preview`, only the time and the columns of the first recording are wanted."""

    file: Opened
    settings: ArchiveSettings
    note: Callable[[str], object]
    preview: bool = False

    def check_spectrum(self, evidence: str, place: str = "") -> None:
        if not self.settings.waveform:
            raise FileError(
                f"holds a spectrum, and not a waveform: {evidence}. Export the time signal; if this is one, "
                "pass --waveform.",
                place,
            )


@dataclass(eq=False)
class Column:
    name: str
    """Empty if the file gives none."""
    values: Samples
    unit: str | None = None
    rate_hz: float | None = None
    clock: Literal["date", "day"] | None = None
    """For a column that the file marks as times, and that now holds seconds."""
    aliases: tuple[str, ...] = ()
    full_scale: float | None = None
    """The counts in one FS."""
    sensitivity: tuple[float, str] | None = None
    """The file's own calibration."""
    missing: tuple[float, ...] = ()
    """The fill values that the file declares."""
    number: int = 0
    """Its place in the file's table, from 1."""


@dataclass
class RawRecording:
    """Columns that belong together. They can be read only until the next raw recording is asked for."""

    columns: list[Column]
    place: str = ""
    """Where in the file, if that has several recordings."""
    stamp: Stamp | None = None
    rpm: float | None = None
    rate_hz: float | None = None
    """For the columns that have none of their own."""
    is_loose: bool = False
    """Whether the columns are variables that may have nothing to do with each other."""
    is_row: bool = False
    done: float = 1
    """The share of the file that lies before this recording's end."""
    bad_rows: list[FileError] = field(default_factory=list)
    """Rows that --skip-bad let through as missing samples."""
    conditions: dict[str, float] = field(default_factory=dict)
    """Those of --condition that it has as single numbers."""
