"""Logging for the long-running commands."""

import os
import sys
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any, Literal

import structlog
from pydantic import BaseModel, Field

logger: structlog.typing.FilteringBoundLogger = structlog.get_logger()


class LogSettings(BaseModel):
    log_level: Literal["debug", "info", "warning", "error"] = Field("info", description="Least level to log.")
    log_format: Literal["text", "json"] = Field("text", description="How log lines are written.")


class _StandardError:
    """A log that has lost its reader or its disk must not stop the monitoring."""

    def info(self, line: str) -> None:
        with suppress(OSError):
            os.write(2, f"{line}\n".encode(errors="backslashreplace"))

    debug = warning = error = info


def configure_logging(settings: LogSettings) -> None:
    """Send the log to standard error. Only commands call this; the library leaves logging as it is."""
    text = structlog.dev.ConsoleRenderer(
        colors=sys.stderr.isatty(), sort_keys=False, exception_formatter=structlog.dev.plain_traceback
    )
    as_json: list[Any] = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="%Y-%m-%dT%H:%M:%SZ"),
            *(as_json if settings.log_format == "json" else [text]),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(settings.log_level),
        logger_factory=lambda *_: _StandardError(),
    )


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
