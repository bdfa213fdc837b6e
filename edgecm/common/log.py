"""Logging for the long-running commands."""

import faulthandler
import os
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from typing import Any, Literal

import structlog
from pydantic import BaseModel, Field

logger: structlog.typing.FilteringBoundLogger = structlog.get_logger()


class LogSettings(BaseModel):
    log_level: Literal["debug", "info", "warning", "error"] = Field("info", description="Least level to log.")
    log_format: Literal["text", "json"] = Field("text", description="How log lines are written.")


class _StandardError:
    """A log that has lost its reader or its disk must not stop the monitoring."""

    def __init__(self, to_journal: bool) -> None:
        self.debug, self.info, self.warning, self.error = (
            partial(self._write, f"<{priority}>" if to_journal else "") for priority in (7, 6, 4, 3)
        )

    @staticmethod
    def _write(prefix: str, text: str) -> None:
        lines = "".join(f"{prefix}{line}\n" for line in text.split("\n"))
        with suppress(OSError):
            os.write(2, lines.encode(errors="backslashreplace"))


def _goes_to_journal() -> bool:
    """The variable alone does not tell, since a terminal that systemd started hands it down."""
    with suppress(OSError):
        stream = os.fstat(2)
        return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
    return False


def configure_logging(settings: LogSettings) -> None:
    """Send the log to standard error. Only commands call this; the library leaves logging as it is."""
    to_journal = _goes_to_journal()
    stamps: list[Any] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="%Y-%m-%dT%H:%M:%SZ"),
    ]
    if settings.log_format == "json":
        processors = [*stamps, structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    else:
        text = structlog.dev.ConsoleRenderer(
            0 if to_journal else 30,
            colors=os.isatty(2) and not os.environ.get("NO_COLOR"),
            sort_keys=False,
            exception_formatter=structlog.dev.plain_traceback,
        )
        processors = [text] if to_journal else [*stamps, text]  # the journal keeps time and level itself
    output = _StandardError(to_journal)
    structlog.configure(
        processors=processors,
        wrapper_class=structlog.make_filtering_bound_logger(settings.log_level),
        logger_factory=lambda *_: output,
    )
    faulthandler.enable(2)  # a watchdog's SIGABRT then logs where each thread stood


class Throttle:
    """Logs each kind of warning at most once a minute, and then says how many it held back."""

    def __init__(self, interval_s: float = 60, clock: Callable[[], float] = time.monotonic) -> None:
        self._interval_s = interval_s
        self._clock = clock
        self._kinds: dict[Hashable, tuple[float, int]] = {}

    def warn(self, event: str, kind: Hashable = None, /, **details: Any) -> None:
        """`event` and `kind` together must come from a bounded set, since each pair is remembered."""
        now = self._clock()
        due, held_back = self._kinds.get((event, kind), (now, 0))
        if now < due:
            self._kinds[event, kind] = due, held_back + 1
            return
        self._kinds[event, kind] = now + self._interval_s, 0
        logger.warning(event, **details, **({"held_back": held_back} if held_back else {}))
