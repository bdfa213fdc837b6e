"""The latest that is known of a channel, though its messages come late and out of order."""

import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from pydantic_core import from_json, to_json

from edgecm.model.health import Health
from edgecm.model.indicators import CONDITION_PREFIX
from edgecm.model.message import Message
from edgecm.model.reading import FINDINGS, MOST_FURTHER, further_values
from edgecm.ranking.order import N_GAPS
from edgecm.wire.messages import AVERAGED

_STAMP = ("id", "time", "order")
_KEPT = {
    "reading": (*_STAMP, "state", "health", "reason", *AVERAGED, *FINDINGS),
    "health": (*_STAMP, "health", "reason", *FINDINGS),
    **dict.fromkeys(("baseline", "limits", "reference", "atoms"), _STAMP),
}


def supersedes(new: Message, old: Message | None) -> bool:
    """A daemon's `order` decides, since its clock may be set back while a backlog waits.

    A daemon with another state folder always takes over, while a replay of last year's archive does not.
    """
    if old is None:
        return True
    if not new.get("order"):
        return bool(new["time"] >= old["time"])
    return _origin(new) != _origin(old) or new["order"][1] > old["order"][1]


def _origin(message: Message | None) -> int | None:
    return message["order"][0] if message and message.get("order") else None


@dataclass
class ChannelSummary:
    latest: dict[str, Message] = field(default_factory=dict)
    """Some fields of the latest message of each kind. `health` may come from a reading."""
    since: float | None = None
    gaps_s: list[float] = field(default_factory=list)
    """Between the latest readings, by the signal's clock."""
    waits_s: list[float] = field(default_factory=list)
    """Between their arrivals, by the collector's. A batch is one arrival."""
    reading_came_at: float | None = None
    commissioned_at: float | None = None
    """The time of the last reading in commissioning."""
    baseline_digest: int | None = None
    baseline_at: float | None = None
    """When the present baseline was first used. A full outbox keeps that message longer than any reading."""
    monitored_at: float | None = None
    """The time of the last monitored reading since commissioning."""
    former_origin: int | None = None
    contested_at: float | None = None
    """When a state folder that had been replaced last spoke again, by the collector's clock."""
    further: dict[str, float | None] = field(default_factory=dict)
    """Every further indicator and condition that it has had, with its value in the latest reading."""
    zone: str | None = None
    """When it last ran."""
    replay_end: float | None = None
    """The time at which a replay has said that its archive ends."""

    @classmethod
    def loads(cls, text: str) -> Self:
        """A key that another version added is passed over, since two may share a database for a while."""
        return cls(**{name: value for name, value in from_json(text).items() if name in cls.__match_args__})

    def dumps(self) -> str:
        return to_json(vars(self)).decode()

    @property
    def reading(self) -> Message:
        return self.latest.get("reading", {})

    @property
    def health(self) -> Health:
        health: Health = self.latest.get("health", {}).get("health", "unknown")
        return health

    @property
    def reason(self) -> str:
        """A change of health overtakes a backlog of readings, whose reasons are then out of date."""
        source = self.reading if self.reading.get("health") == self.health else self.latest.get("health", {})
        return str(source.get("reason", ""))

    @property
    def findings(self) -> dict[str, Any]:
        """As of the last word on the health."""
        return {name: self.latest.get("health", {}).get(name) for name in FINDINGS}

    @property
    def has_limits(self) -> bool:
        return self.monitored_at is not None

    @property
    def is_live(self) -> bool:
        """Whether a daemon has the last word, and not a replay."""
        return _origin(self.latest.get("health")) is not None

    @property
    def is_finished(self) -> bool:
        """Whether it is a replay that has come to its end, so that no further message is due."""
        return (
            not self.is_live
            and self.replay_end is not None
            and self.replay_end >= self.reading.get("time", -1e12)
        )

    @property
    def track_start(self) -> float:
        """A start after the latest reading is from before the clock was set back."""
        starts = (at for at in (self.commissioned_at, self.baseline_at) if at is not None)
        return max((at for at in starts if at <= self.reading["time"]), default=-1e12)

    def take(self, message: Message, now: float) -> None:
        """Each message is taken once."""
        kind = message["kind"]
        if kind in ("reading", "health"):
            self._notice_restoring(message)
            self._take_health(message, now)
        if kind == "end":
            self.replay_end = max(message["time"], self.replay_end or -1e12)
        if kind == "reading":
            # A reading has a null for what does not apply. Components' indicators are in only some readings.
            given = message["indicators"] if isinstance(message.get("indicators"), dict) else None
            lasting = {
                name
                for name in self.further
                if given and name not in given and not name.startswith(CONDITION_PREFIX)
            }
            is_latest = supersedes(message, self.latest.get(kind))
            self.take_further(further_values(message), is_latest=is_latest, lasting=lasting)
        if kind != "health" and kind in _KEPT and supersedes(message, self.latest.get(kind)):
            if kind == "reading":
                self._take_reading(message, now)
            elif (
                kind == "baseline"
                and (digest := zlib.crc32(to_json(message["atoms"]))) != self.baseline_digest
            ):
                self.baseline_digest, self.baseline_at = digest, message["time"]
            self.latest[kind] = _part(message, kind)

    def take_further(
        self, values: Mapping[str, float], *, is_latest: bool, lasting: Collection[str] = ()
    ) -> None:
        for name in values:
            if len(self.further) < MOST_FURTHER:
                self.further.setdefault(name)
        if is_latest:
            self.further = {
                name: values.get(name, old if name in lasting else None) for name, old in self.further.items()
            }

    def _notice_restoring(self, message: Message) -> None:
        """No reading overtakes another, or a change of health. So if a later one has an earlier count, the
        state folder has come back from a backup, and the counts held here mean nothing any more."""
        old = self.latest.get(message["kind"])
        if old and message["time"] > old["time"] and not supersedes(message, old):
            for stamp in self.latest.values():
                stamp["order"] = None

    def _take_health(self, message: Message, now: float) -> None:
        if not supersedes(message, old := self.latest.get("health")):
            return
        if _origin(message) is not None and _origin(old) not in (None, _origin(message)):
            self.contested_at = now if _origin(message) == self.former_origin else self.contested_at
            self.former_origin = _origin(old)
        if message["health"] != self.health:
            self.since = message["time"]
        self.latest["health"] = _part(message, "health")

    def _take_reading(self, reading: Message, now: float) -> None:
        if (wait_s := now - (self.reading_came_at or now)) > 0:
            self.waits_s = [*self.waits_s[1 - N_GAPS :], round(wait_s)]
        self.reading_came_at = now
        if self.reading and (gap_s := reading["time"] - self.reading["time"]) > 0:
            self.gaps_s = [*self.gaps_s[1 - N_GAPS :], round(gap_s)]
        if reading["state"] in ("commissioning", "monitoring"):
            self.zone = reading.get("zone")
        if reading["state"] == "commissioning":
            self.commissioned_at, self.monitored_at = reading["time"], None
        elif reading["state"] == "monitoring":
            self.monitored_at = reading["time"]


def _part(message: Message, kind: str) -> dict[str, Any]:
    return {name: message.get(name) for name in _KEPT[kind]}
