"""The closing summary of a replay."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from edgecm.common.terminal import table, time_text
from edgecm.model.health import Health
from edgecm.model.reading import Reading


@dataclass
class _ChannelCounts:
    """One channel's counts, and the blocks at which its health first got worse."""

    states: Counter[str] = field(default_factory=Counter)
    unjudged: Counter[str] = field(default_factory=Counter)
    first: dict[Health, tuple[int, Reading]] = field(default_factory=dict)
    health: Health = "unknown"

    def add(self, reading: Reading) -> None:
        self.health = reading.health
        self.first.setdefault(reading.health, (self.states.total(), reading))
        if reading.health == "alarm":
            self.first.setdefault("warning", self.first["alarm"])
        self.states[reading.state] += 1
        if reading.sensor_fault:
            self.unjudged[f"sensor fault ({reading.sensor_fault})"] += 1
        elif reading.truncated or reading.state == "idle":
            self.unjudged["truncated" if reading.truncated else "idle"] += 1
        elif reading.state == "monitoring" and reading.score is None:
            self.unjudged["in a new operating state, or too short"] += 1

    def when(self, health: Health) -> str:
        if health not in self.first:
            return "-"
        number, reading = self.first[health]
        return f"{time_text(reading.time)} (block {number})"


class ReplaySummary:
    """With several assets, a channel is named with its asset."""

    def __init__(self, has_several_assets: bool) -> None:
        self._tallies: dict[str, _ChannelCounts] = defaultdict(_ChannelCounts)
        self._has_several_assets = has_several_assets

    @property
    def is_empty(self) -> bool:
        return not self._tallies

    def add(self, reading: Reading) -> None:
        self._tallies[self._name(reading)].add(reading)

    def text(self) -> str:
        rows: list[Sequence[object]] = [
            ("channel", "blocks", "monitored", "health at end", "first warning", "first alarm"),
        ]
        warnings, notes = [], []
        for channel, channel_verdict in self._tallies.items():
            counts = channel_verdict.states.total(), channel_verdict.states["monitoring"]
            rows.append(
                (
                    channel,
                    *counts,
                    channel_verdict.health,
                    channel_verdict.when("warning"),
                    channel_verdict.when("alarm"),
                )
            )
            if "warning" in channel_verdict.first:
                warnings.append(channel_verdict.first["warning"][1])
            if channel_verdict.unjudged:
                kinds = ", ".join(f"{count} {what}" for what, count in channel_verdict.unjudged.items())
                notes.append(f"{channel}: blocks left out: {kinds}.")
        warnings.sort(key=lambda reading: reading.time)
        causes = [f"{self._name(reading)} warned because {reading.reason}." for reading in warnings]
        return "\n".join([table(rows), *causes, *notes])

    def _name(self, reading: Reading) -> str:
        return f"{reading.asset} {reading.channel}" if self._has_several_assets else reading.channel
