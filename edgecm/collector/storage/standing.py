"""The latest that is known of a channel, though its messages come late and out of order."""

from dataclasses import dataclass, field
from typing import Any, Self

from pydantic_core import from_json, to_json

from edgecm.ranking.order import N_GAPS
from edgecm.wire.messages import AVERAGED, Message

_STAMP = ("id", "time", "order")
_KEPT = {
    "reading": (*_STAMP, "state", "health", "reason", *AVERAGED),
    "health": (*_STAMP, "health", "reason"),
    **dict.fromkeys(("baseline", "limits", "atoms"), _STAMP),
}


def supersedes(new: Message, old: Message | None) -> bool:
    """A daemon's `order` outlasts a clock that is set back. Time outlasts a state folder that is restored.

    A daemon with another state folder always takes over, while a replay of last year's archive does not.
    """
    if old is None:
        return True
    if new.get("order") and (not old.get("order") or new["order"][0] != old["order"][0]):
        return True
    if new.get("order"):
        return bool(new["order"][1] > old["order"][1] or new["time"] > old["time"])
    return bool(new["time"] >= old["time"])


@dataclass
class Standing:
    latest: dict[str, Message] = field(default_factory=dict)
    """Some fields of the latest message of each kind. `health` may come from a reading."""
    since: float | None = None
    gaps_s: list[float] = field(default_factory=list)
    commissioned_at: float | None = None
    """The time of the last reading in commissioning."""
    has_limits: bool = False

    @classmethod
    def loads(cls, text: str) -> Self:
        return cls(**from_json(text))

    def dumps(self) -> str:
        return to_json(vars(self)).decode()

    @property
    def reading(self) -> Message:
        return self.latest.get("reading", {})

    @property
    def health(self) -> str:
        return str(self.latest.get("health", {}).get("health", "unknown"))

    @property
    def reason(self) -> str:
        """A change of health overtakes a backlog of readings, whose reasons are then out of date."""
        source = self.reading if self.reading.get("health") == self.health else self.latest.get("health", {})
        return str(source.get("reason", ""))

    def take(self, message: Message) -> None:
        """Each message is taken once."""
        kind = message["kind"]
        if kind in ("reading", "health") and supersedes(message, self.latest.get("health")):
            if message["health"] != self.health:
                self.since = message["time"]
            self.latest["health"] = _part(message, "health")
        if kind != "health" and kind in _KEPT and supersedes(message, self.latest.get(kind)):
            if kind == "reading":
                self._take_reading(message)
            self.latest[kind] = _part(message, kind)

    def _take_reading(self, reading: Message) -> None:
        if self.reading and (gap_s := reading["time"] - self.reading["time"]) > 0:
            self.gaps_s = [*self.gaps_s[1 - N_GAPS :], round(gap_s)]
        if reading["state"] == "commissioning":
            self.commissioned_at, self.has_limits = reading["time"], False
        elif reading["state"] == "monitoring":
            self.has_limits = True
        if self.commissioned_at is not None and reading["time"] < self.commissioned_at:
            self.commissioned_at = None  # the clock has been set back past it


def _part(message: Message, kind: str) -> dict[str, Any]:
    return {name: message.get(name) for name in _KEPT[kind]}
