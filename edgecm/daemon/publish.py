"""Readings become messages for the collector."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

from edgecm.monitor.baseline import Baseline
from edgecm.monitor.limits import Limits
from edgecm.monitor.reading import Health, Reading, State
from edgecm.wire.messages import AVERAGED


def _envelope(kind: str, reading: Reading) -> dict[str, Any]:
    return {"kind": kind, "asset": reading.asset, "channel": reading.channel, "time": reading.time}


class _Summary:
    """Running sums of one channel's readings, apart for each state so idle blocks dilute no mean."""

    def __init__(self, first: Reading) -> None:
        self.first = self.last = first
        self.signal_s = 0.0
        self._states: Counter[State] = Counter()
        self._latest: dict[State, Reading] = {}
        self._sums: dict[tuple[State, str], float] = defaultdict(float)
        self._counts: Counter[tuple[State, str]] = Counter()
        self._n_truncated = 0

    def add(self, reading: Reading) -> None:
        self.last = self._latest[reading.state] = reading
        self.signal_s += reading.duration_s
        self._states[reading.state] += 1
        self._n_truncated += reading.truncated
        for name in AVERAGED:
            if (value := getattr(reading, name)) is not None:
                self._sums[reading.state, name] += value
                self._counts[reading.state, name] += 1

    def body(self) -> dict[str, Any]:
        state = self._states.most_common(1)[0][0]
        counts = {name: self._counts[state, name] for name in AVERAGED}
        return {
            **_envelope("reading", self.first),
            "state": state,
            "health": self.last.health,
            "reason": self._latest[state].reason,
            **{name: self._sums[state, name] / count if count else None for name, count in counts.items()},
            "truncated": self._n_truncated > 0,
            "duration_s": self.signal_s,
            "blocks": self._states.total(),
            "states": dict(self._states),
        }


class Publisher:
    """Sums up each channel's readings every `every_s` of signal time, and hands the messages to `send`."""

    def __init__(self, every_s: float, send: Callable[[dict[str, Any]], None]) -> None:
        self._every_s, self._send = every_s, send
        self._open: dict[str, _Summary] = {}
        self._health: dict[str, Health] = {}
        self._baselines: dict[str, Baseline] = {}
        self._limits: dict[str, Limits] = {}

    def add(self, reading: Reading, baseline: Baseline | None, limits: Limits | None = None) -> None:
        """Take a reading, and the baseline and limits that its channel has after it."""
        channel = reading.channel
        if channel in self._open and abs(reading.time - self._open[channel].first.time) >= self._every_s:
            self.flush(channel)
        if channel not in self._open:
            self._open[channel] = _Summary(reading)
        summary = self._open[channel]
        summary.add(reading)

        new_baseline = baseline is not None and baseline is not self._baselines.get(channel)
        new_limits = limits is not None and limits is not self._limits.get(channel)
        new_health = reading.health != self._health.get(channel, "unknown")
        span_s = max(reading.time + reading.duration_s - summary.first.time, summary.signal_s)
        if span_s >= self._every_s or new_health or (new_limits and reading.state == "commissioning"):
            self.flush(channel)
        if baseline and new_baseline:
            self._baselines[channel] = baseline
            self._send(_envelope("baseline", reading) | baseline.as_dict())
        if limits and new_limits:
            self._limits[channel] = limits
            self._send(_envelope("limits", reading) | limits.model_dump(mode="json"))
        if new_health:
            self.tell_health(reading.asset, channel, reading.time, reading.health, reading.reason)

    def tell_health(self, asset: str, channel: str, time: float, health: Health, reason: str) -> None:
        self.flush(channel)
        self._health[channel] = health
        self._send(
            {
                "kind": "health",
                "asset": asset,
                "channel": channel,
                "time": time,
                "health": health,
                "reason": reason,
            }
        )

    def flush(self, channel: str | None = None) -> None:
        """Send what has been summed so far, for one channel or for all."""
        for name in list(self._open) if channel is None else [channel]:
            if name in self._open:
                self._send(self._open.pop(name).body())
