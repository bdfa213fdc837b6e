"""The record of what analysts have accepted as healthy, and the means to undo it."""

from collections.abc import Mapping
from typing import Any

from edgecm.common.errors import InputError

_MOST_LOGGED, _MOST_UNDONE = 50, 3


class AcceptanceLog:
    def __init__(self, state: Mapping[str, Any] | None = None) -> None:
        self.entries: list[dict[str, Any]] = list(state["entries"]) if state else []
        """Oldest first. Each has `time` by the signal's clock, `note`, `health`, `cause` and `is_undone`."""
        self._before: list[dict[str, Any]] = list(state["before"]) if state else []

    def add(self, entry: Mapping[str, Any], before: dict[str, Any]) -> None:
        self.entries = [*self.entries[1 - _MOST_LOGGED :], {**entry, "is_undone": False}]
        self._before = [*self._before[1 - _MOST_UNDONE :], before]

    def check_undo(self) -> None:
        if not self._before:
            raise InputError("there is no acceptance that can be undone")

    def undo(self) -> dict[str, Any]:
        """Returns what was kept with the latest acceptance that still stands."""
        self.check_undo()
        at = max(at for at, entry in enumerate(self.entries) if not entry["is_undone"])
        self.entries = [
            entry | {"is_undone": True} if n == at else entry for n, entry in enumerate(self.entries)
        ]
        return self._before.pop()

    def close(self) -> None:
        """The limits have been set again, so the earlier ones cannot come back."""
        self._before = []

    def state(self) -> dict[str, Any]:
        return {"entries": self.entries, "before": list(self._before)}
