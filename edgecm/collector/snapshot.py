"""The fleet's view, which a large fleet has made ahead of the requests for it."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from sqlalchemy.exc import SQLAlchemyError

FleetView = dict[str, Any]

LARGE_FLEET = 2000
"""From this many channels, making the view takes over a tenth of a second."""
_EVERY_S, _LONGEST_S = 15, 60


class FleetSnapshot:
    """While entered, a large fleet's view is made on a thread. A smaller one's is made for each request."""

    def __init__(self, make: Callable[[], FleetView], every_s: float = _EVERY_S) -> None:
        self._make, self._every_s = make, every_s
        self._kept: tuple[float, FleetView] | None = None
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="snapshot", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join(5)

    def view(self) -> FleetView:
        """Others share it, so it must not be changed. Raises `SQLAlchemyError`."""
        kept = self._kept
        return kept[1] if kept and time.monotonic() - kept[0] < _LONGEST_S else self.fresh_view()

    def fresh_view(self) -> FleetView:
        made_at, view = time.monotonic(), self._make()
        is_large = sum(len(asset["channels"]) for asset in view["assets"]) >= LARGE_FLEET
        self._kept = (made_at, view) if is_large else None
        return view

    def _run(self) -> None:
        while True:
            with suppress(SQLAlchemyError):  # a request meets the same error, and reports it
                self.fresh_view()
            if self._stopped.wait(self._every_s):
                return
