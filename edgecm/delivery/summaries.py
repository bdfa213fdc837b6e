"""Readings become messages for the collector."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from edgecm.delivery.waveform_schedule import DAY_S, WaveformSchedule
from edgecm.model.health import Health, State
from edgecm.model.indicators import STANDARD, Indicator
from edgecm.model.limits import Limits, OperatingState, Reference
from edgecm.model.message import Message
from edgecm.model.part_limits import PartLimit
from edgecm.model.reading import FINDINGS, Reading
from edgecm.model.waveform import Purpose
from edgecm.monitor.baseline import Baseline
from edgecm.monitor.channel import Monitor
from edgecm.wire.evidence import MOST_SENT, metadata_of, packed_samples, quantised_samples

_ATOMS_EVERY_S = _STATES_EVERY_S = 6 * 3600
_DRIFT_EVERY_S, _PARTS_EVERY_S = 86400, 3600
_ACCEPTANCES_TOLD = 5
_ATOM_SCALE = 2**-15  # no sample of an atom exceeds 1, so each takes three bytes at most


class Learned(NamedTuple):
    """What a channel knows after a block."""

    baseline: Baseline | None = None
    limits: Limits | None = None
    atoms: Sequence[NDArray[Any]] = ()
    indicators: Collection[Indicator] = ()
    reference: Reference = Reference()
    states: Sequence[OperatingState] = ()
    acceptances: Sequence[Mapping[str, Any]] = ()
    part_limits: Mapping[str, PartLimit] | None = None
    part_names: Collection[str] = ()

    @classmethod
    def of(cls, monitor: Monitor) -> Self:
        atoms = monitor.dictionary.atoms if monitor.limits else ()
        since_commissioning = monitor.reference, monitor.learned_states, monitor.acceptances
        return cls(
            monitor.baseline,
            monitor.limits,
            atoms,
            monitor.indicators.values(),
            *since_commissioning,
            *((monitor.parts.limits, monitor.parts.indicators) if monitor.parts else ()),
        )


class _Means:
    """Of the values under each name. One that has only been `None` stays so."""

    def __init__(self) -> None:
        self.means: dict[str, float | None] = {}
        self._counts: Counter[str] = Counter()

    def add(self, values: Mapping[str, float | None]) -> None:
        means, counts = self.means, self._counts
        for name, value in values.items():
            if value is None:
                means.setdefault(name)
            else:
                counts[name] += 1
                mean = means.get(name) or 0.0
                means[name] = mean + (value - mean) / counts[name]


class _Summary:
    """Running means of one channel's readings, apart for each state so idle blocks dilute no mean."""

    def __init__(self, first: Reading) -> None:
        self.first = self.last = first
        self.signal_s = 0.0
        self._states: Counter[State] = Counter()
        self._latest: dict[State, Reading] = {}
        self._means: dict[tuple[State, str], _Means] = defaultdict(_Means)
        self._n_truncated = 0

    def add(self, reading: Reading, indicators: Mapping[str, float | None]) -> None:
        self.last = self._latest[reading.state] = reading
        self.signal_s += reading.duration_s
        self._states[reading.state] += 1
        self._n_truncated += reading.truncated
        self._means[reading.state, "indicators"].add(indicators)
        self._means[reading.state, "conditions"].add(reading.conditions)
        self._means[reading.state, "others"].add({"rpm": reading.rpm, "score": reading.score})

    def body(self) -> Message:
        state = self._states.most_common(1)[0][0]
        indicators = self._means[state, "indicators"].means
        return {
            "state": state,
            "health": self.last.health,
            "reason": self._latest[state].reason,
            **{name: indicators[name] for name in STANDARD},
            **self._means[state, "others"].means,
            "truncated": self._n_truncated > 0,
            "duration_s": self.signal_s,
            "blocks": self._states.total(),
            "states": dict(self._states),
            "indicators": dict(indicators),
            "conditions": dict(self._means[state, "conditions"].means),
            **_findings(self.last),
            "zone": self._latest[state].zone,
        }


@dataclass
class _Published:
    """What the collector has been told of one channel, and what is gathered to tell it."""

    health: Health = "unknown"
    learned: Learned = Learned()  # noqa: RUF009 (it is a tuple)
    summary: _Summary | None = None
    time: float | None = None
    """That of the last block."""
    atoms_time: float | None = None
    waveforms: WaveformSchedule = field(default_factory=WaveformSchedule)
    in_reference: Learned = Learned()  # noqa: RUF009 (it is a tuple)
    """What the last `reference` message had."""
    reference_time: float = 0
    of_parts: _Means = field(default_factory=_Means)
    """The components' indicators. They are many, so a stream's go only with some of its readings."""
    parts_time: float = -np.inf


class Publisher:
    """Sums up each channel's readings every `every_s` of signal time, and hands the messages to `send`."""

    def __init__(
        self,
        asset: str,
        every_s: float,
        send: Callable[[Message], None],
        tolerance: float = 1,
        waveform_every_s: float = DAY_S,
    ) -> None:
        self._asset, self._every_s, self._send, self._tolerance = asset, every_s, send, tolerance
        self._waveform_every_s = waveform_every_s
        self._channels: dict[str, _Published] = defaultdict(_Published)

    def add(
        self,
        reading: Reading,
        learned: Learned = Learned(),  # noqa: B008 (it is a tuple)
        samples: NDArray[np.float32] | None = None,
    ) -> None:
        """The block's `samples`, if given, are sent when the `WaveformSchedule` says so."""
        channel, time = reading.channel, reading.time
        told = self._channels[channel]
        if told.summary and abs(time - told.summary.first.time) >= self._every_s:
            self.flush(channel)
        summary = told.summary = told.summary or _Summary(reading)
        indicators, names = reading.indicators, learned.part_names
        if names:
            told.of_parts.add({name: indicators[name] for name in names if indicators[name] is not None})
            indicators = {name: each for name, each in indicators.items() if name not in names}
        summary.add(reading, indicators)

        before, told.learned, told.time = told.learned, learned, time
        baseline = None if learned.baseline is before.baseline else learned.baseline
        is_same = learned.limits is before.limits and learned.part_limits is before.part_limits
        limits = None if is_same else learned.limits
        new_health, health_before = reading.health != told.health, told.health
        span_s = max(time + reading.duration_s - summary.first.time, summary.signal_s)
        if span_s >= self._every_s or new_health or (limits and reading.state == "commissioning"):
            self.flush(channel)
        if baseline:
            self._tell("baseline", channel, time, baseline.as_dict())
        if limits:
            further = {
                each.name: each.description() for each in learned.indicators if each.name not in STANDARD
            }
            fields = limits.model_dump(mode="json") | {"tolerance": self._tolerance, "indicators": further}
            if learned.part_limits:
                fields["parts"] = {name: each.model_dump() for name, each in learned.part_limits.items()}
            self._tell("limits", channel, time, fields)
            told.in_reference, told.reference_time = Learned(), time
        every_s = _DRIFT_EVERY_S if learned.states is told.in_reference.states else _STATES_EVERY_S
        if limits or abs(time - told.reference_time) >= every_s:
            self._tell_reference(channel, time)
        if new_health:
            about = {"rpm": reading.rpm, "score": reading.score}
            self._tell_health(channel, time, reading.health, reading.reason, _findings(reading) | about)
        if new_health or told.atoms_time is None or abs(time - told.atoms_time) >= _ATOMS_EVERY_S:
            self._tell_atoms(channel)
        if samples is not None:
            progress = {"has_baseline": bool(learned.baseline), "has_limits": bool(learned.limits)}
            if purpose := told.waveforms.purpose(reading, health_before, self._waveform_every_s, **progress):
                self.tell_waveform(reading, samples, purpose)

    def tell_waveform(self, reading: Reading, samples: NDArray[np.float32], purpose: Purpose) -> None:
        fields = metadata_of(reading, len(samples)) | _findings(reading) | {"conditions": reading.conditions}
        if purpose == "evidence":
            kind, sent = "evidence", {"samples": packed_samples(samples[:MOST_SENT])}
        else:
            kind, sent = "waveform", quantised_samples(samples[:MOST_SENT]) | {"purpose": purpose}
        self._tell(kind, reading.channel, reading.time, fields | sent)

    def tell_result(self, channel: str, now: float, fields: Message) -> None:
        """Tell what became of a request. It is dated as by `renew`."""
        time = self._channels[channel].time if channel in self._channels else None
        self._tell("result", channel, now if time is None else time, fields)

    def renew(self, channel: str, now: float, health: Health, reason: str) -> None:
        """Tell of a rebaseline. It is dated by the signal's clock, if a block has shown that."""
        self.flush(channel)
        told = self._channels[channel]
        told.learned, told.waveforms = Learned(), WaveformSchedule()
        self._tell_health(channel, now if told.time is None else told.time, health, reason)

    def tell_acceptance(self, monitor: Monitor, now: float, reason: str) -> None:
        """Tell that a state has been accepted, or that this has been undone. It is dated as by `renew`."""
        self.flush(channel := monitor.channel)
        told, alarm_state = self._channels[channel], monitor.alarm_state
        if told.time is not None:  # or else it is told with the limits, at the first block
            told.learned = Learned.of(monitor)
            self._tell_reference(channel, told.time)
        time = now if told.time is None else told.time
        self._tell_health(channel, time, alarm_state.health, reason, _findings(alarm_state))

    def flush(self, channel: str) -> None:
        """Send what has been summed so far."""
        told = self._channels[channel]
        if not (summary := told.summary):
            return
        message, told.summary = self._reading(channel, summary), None
        is_stream = summary.signal_s > self._every_s / 2 > 0
        is_due = not is_stream or abs(message["time"] - told.parts_time) >= _PARTS_EVERY_S
        if told.of_parts.means and is_due and message["state"] in ("commissioning", "monitoring"):
            message["indicators"] |= {
                name: float(f"{mean:.4g}") for name, mean in told.of_parts.means.items()
            }
            told.of_parts, told.parts_time = _Means(), message["time"]
        self._send(message)

    def finish(self) -> None:
        """Send all that is gathered, and the atoms as they end."""
        for channel, told in self._channels.items():
            self.flush(channel)
            self._tell_atoms(channel)
            if told.time is not None:
                self._tell_reference(channel, told.time)

    def tell_end(self, channel: str) -> None:
        """Tell that a replay's archive is over, so that the collector awaits no more."""
        if (time := self._channels[channel].time) is not None:
            self._tell("end", channel, time, {})

    def memo(self) -> dict[str, Any]:
        """What `resume` needs if this is the last that a crash leaves."""
        channels = self._channels.items()
        return {
            "asset": self._asset,
            "health": {channel: told.health for channel, told in channels},
            "waveforms": {channel: told.waveforms.memo() for channel, told in channels},
            "unsent": [self._reading(channel, told.summary) for channel, told in channels if told.summary],
        }

    def resume(self, memo: Mapping[str, Any]) -> None:
        for body in memo["unsent"]:
            self._send(body)
        if memo["asset"] == self._asset:
            for channel, health in memo["health"].items():
                self._channels[channel].health = health
                self._channels[channel].waveforms = WaveformSchedule.resumed(
                    memo.get("waveforms", {}).get(channel, {})
                )

    def _reading(self, channel: str, summary: _Summary) -> Message:
        return self._message("reading", channel, summary.first.time, summary.body())

    def _tell_health(
        self, channel: str, time: float, health: Health, reason: str, findings: Message | None = None
    ) -> None:
        self._channels[channel].health = health
        self._tell("health", channel, time, {"health": health, "reason": reason, **(findings or {})})

    def _tell_reference(self, channel: str, time: float) -> None:
        """If it has changed. The states are large, so they are left out unless they have changed too."""
        told = self._channels[channel]
        now, before, told.reference_time = told.learned, told.in_reference, time
        fields = _rounded(now.reference) | {"acceptances": list(now.acceptances[-_ACCEPTANCES_TOLD:])}
        if now.states != before.states:
            fields["states"] = [state.model_dump() for state in now.states]
        is_same = _rounded(now.reference) == _rounded(before.reference) and "states" not in fields
        if now.limits and not (is_same and list(now.acceptances) == list(before.acceptances)):
            self._tell("reference", channel, time, fields)
        told.in_reference = now

    def _tell_atoms(self, channel: str) -> None:
        told = self._channels[channel]
        if told.learned.atoms and told.time is not None and told.time != told.atoms_time:
            told.atoms_time = told.time
            atoms = [np.rint(atom / _ATOM_SCALE).astype(int).tolist() for atom in told.learned.atoms]
            self._tell("atoms", channel, told.time, {"scale": _ATOM_SCALE, "atoms": atoms})

    def _tell(self, kind: str, channel: str, time: float, fields: Message) -> None:
        self._send(self._message(kind, channel, time, fields))

    def _message(self, kind: str, channel: str, time: float, fields: Message) -> Message:
        return {"kind": kind, "asset": self._asset, "channel": channel, "time": time, **fields}


def _findings(source: object) -> Message:
    return {name: getattr(source, name) for name in FINDINGS}


def _rounded(reference: Reference) -> Message:
    return {
        key: {name: round(db, 2) for name, db in each.items() if abs(db) >= 0.005} for key, each in reference
    }
