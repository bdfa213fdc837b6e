"""The daemon's Prometheus metrics."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from typing import get_args

import numpy as np
from numpy.typing import NDArray
from prometheus_client import CollectorRegistry, Counter, Histogram, Info, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from edgecm.daemon.state.channel_status import ChannelStatus
from edgecm.model.conditions import WHY_IGNORED, WhyIgnored
from edgecm.model.health import HEALTHS, STATES, ZONES
from edgecm.model.indicators import FIELDS, FURTHER_METRICS, IMPACTS_METRIC
from edgecm.model.reading import Reading, SensorFault, further_values, nested
from edgecm.model.status import TIERS
from edgecm.monitor.channel import Monitor
from edgecm.wire.sequence import Break

_Reader = Callable[[], float | Mapping[str, float] | None]

_LABELS = ["asset", "channel"]
_OUTCOMES = ("coded", "truncated", "idle", "sensor_fault", "shed", "error")
_REJECTIONS = (
    "malformed",
    "version",
    "oversized",
    "unreadable",
    "rate",
    "repeat",
    "non_finite",
    "channel_limit",
    "key",
)


@dataclass(frozen=True)
class _Latest:
    """Values that never change, so the server's thread may read them while the worker goes on."""

    reading: Reading
    centres_hz: Callable[[], NDArray[np.float64]]
    atom_use: NDArray[np.float64]
    of_parts: Mapping[str, float]
    """The components' indicators, which only some blocks have."""


class Metrics(Collector):
    """Counters are raised as things happen. Gauges are made at each scrape, unless null or stale."""

    def __init__(self, asset: str, statuses: Callable[[], Sequence[ChannelStatus]]) -> None:
        self._asset, self._statuses = asset, statuses
        self._latest: dict[str, _Latest] = {}
        self._watched: list[tuple[str, str, _Reader, str]] = []
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        about = Info("edgecm_daemon", "The daemon's asset and version.", registry=self.registry)
        about.info({"asset": asset, "version": version("edgecm")})

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"edgecm_{name}", text, labels, registry=self.registry)

        self._blocks = counter("blocks", "Blocks, by what became of them.", *_LABELS, "outcome")
        self._faults = counter("sensor_faults", "Blocks unfit to code, by cause.", *_LABELS, "cause")
        self._breaks = counter("stream_breaks", "Breaks in the stream, by cause.", *_LABELS, "cause")
        self._missing = counter("frames_missing", "Frames that `seq` skipped.", *_LABELS)
        self._incomplete = counter(
            "snapshots_incomplete", "Snapshots whose promised end did not come.", *_LABELS
        )
        self.files = counter(
            "watched_files", "Files of the watched folder, by what became of them.", "outcome"
        )
        self._dropped = counter("samples_dropped", "Samples that fell in no block.", *_LABELS)
        self._ignored = counter("conditions_ignored", "Conditions that were not used.", *_LABELS, "cause")
        self.rejected = counter("frames_rejected", "Frames whose samples were not used.", "reason")
        self.failed_saves = counter("state_save_failures", "Failures to save the state.")
        self._block_seconds = Histogram(
            "edgecm_block_duration_seconds",
            "Time spent on one block.",
            buckets=(0.001, 0.0015, 0.002, 0.003, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1),
            registry=self.registry,
        )
        for reason in _REJECTIONS:
            self.rejected.labels(reason)
        for outcome in ("monitored", "bad"):
            self.files.labels(outcome)

    def add_channel(self, channel: str) -> None:
        """Start the channel's counters at zero, or Prometheus would miss their first increase."""
        for counter, values in (
            (self._blocks, _OUTCOMES),
            (self._faults, get_args(SensorFault)),
            (self._breaks, get_args(Break)),
            (self._ignored, WHY_IGNORED),
        ):
            for value in values:
                counter.labels(self._asset, channel, value)
        self.count_losses(channel, 0, 0)
        self._incomplete.labels(self._asset, channel)

    def watch(self, name: str, text: str, value: _Reader, label: str = "kind") -> None:
        """Serve `value()`, unless that is `None`: as a counter if `name` ends in `_total`, else as a gauge.

        A mapping gives one series for each value of `label`.
        """
        self._watched.append((name, text, value, label))

    def count_block(self, channel: str, outcome: str) -> None:
        self._blocks.labels(self._asset, channel, outcome).inc()

    def count_break(self, channel: str, cause: Break) -> None:
        self._breaks.labels(self._asset, channel, cause).inc()

    def count_ignored_conditions(self, channel: str, cause: WhyIgnored, count: int) -> None:
        self._ignored.labels(self._asset, channel, cause).inc(count)

    def count_incomplete(self, channel: str) -> None:
        self._incomplete.labels(self._asset, channel).inc()

    def count_losses(self, channel: str, n_frames: int, n_samples: int) -> None:
        self._missing.labels(self._asset, channel).inc(n_frames)
        self._dropped.labels(self._asset, channel).inc(n_samples)

    def record(self, reading: Reading, monitor: Monitor, seconds: float) -> None:
        centres_hz = partial(monitor.dictionary.centre_frequencies_hz, monitor.rate_hz)
        self._latest[reading.channel] = _Latest(
            reading, centres_hz, monitor.atom_use, monitor.parts.values if monitor.parts else {}
        )
        self._block_seconds.observe(seconds)
        if reading.sensor_fault:
            self._faults.labels(self._asset, reading.channel, reading.sensor_fault).inc()
        coded = "truncated" if reading.truncated else "coded"
        self.count_block(reading.channel, reading.state if reading.state in _OUTCOMES else coded)

    def forget(self, channel: str) -> None:
        """Stop serving the last block's indicators, which belong to a baseline that is gone."""
        self._latest.pop(channel, None)

    def collect(self) -> Iterator[Metric]:
        def gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(name, text, labels=[*_LABELS, *labels])

        indicators = {name: gauge(f"edgecm_{each.metric}", each.meaning) for name, each in FIELDS.items()}
        indicators["impacts_hz"] = gauge(f"edgecm_{IMPACTS_METRIC[0]}", IMPACTS_METRIC[1])
        shares = gauge("edgecm_judged_ratio", "The share of about the last week's running that was judged.")
        states_learned = gauge("edgecm_learned_states", "Operating states learned since commissioning.")
        drifts = gauge("edgecm_drift_decibels", "The reference less commissioning's level.", "indicator")
        damaged = gauge("edgecm_part", "1 for the component that a warning points to.", "part", "fault")
        zones = gauge("edgecm_zone", "1 for the zone of absolute severity.", "zone")
        further = {
            key: gauge(f"edgecm_{label}", text, label) for key, (label, text) in FURTHER_METRICS.items()
        }
        states = gauge("edgecm_state", "1 for the state of the last block.", "state")
        seen = gauge("edgecm_last_block_timestamp_seconds", "When the last block was handled.")
        progress = gauge("edgecm_commissioning_ratio", "How much of commissioning is done.")
        healths = gauge("edgecm_health", "1 for the channel's health.", "health")
        notes = gauge("edgecm_commissioning_notes", "Warnings about the data that set the limits.")
        judged = gauge("edgecm_last_judged_timestamp_seconds", "When a block was last compared with limits.")
        centres = gauge("edgecm_atom_centre_frequency_hertz", "Mean frequency of an atom.", "atom")
        uses = gauge("edgecm_atom_use_ratio", "An atom's share of recent atom events.", "atom")
        labelled_statuses = gauge("edgecm_status", "1 for the one word that sums the channel up.", "status")
        silent = gauge("edgecm_silent", "1 if the channel's blocks are overdue.")
        statuses = self._statuses()
        for status in statuses:
            labels = [self._asset, status.channel]
            silent.add_metric(labels, bool(status.silent))
            present = status.label
            for word in TIERS:
                labelled_statuses.add_metric([*labels, word], word == present)
            for health in HEALTHS:
                healths.add_metric([*labels, health], health == status.present_health)
            done, total = status.progress or (1, 1)
            progress.add_metric(labels, done / total)
            notes.add_metric(labels, len(status.notes))
            if status.part:
                damaged.add_metric([*labels, status.part, status.fault or ""], 1)
            for zone in ZONES if status.zone and not status.silent else ():
                zones.add_metric([*labels, zone], zone == status.zone)
            if status.judged_share is not None:
                shares.add_metric(labels, status.judged_share)
                states_learned.add_metric(labels, status.n_learned_states)
            for name, drift_db in status.drift_db.items():
                drifts.add_metric([*labels, name], drift_db)
            for family, moment in ((seen, status.seen_at), (judged, status.judged_at)):
                if moment:
                    family.add_metric(labels, moment)
            if status.silent or not (latest := self._latest.get(status.channel)):
                continue
            for field, family in indicators.items():
                if (value := getattr(latest.reading, field)) is not None:
                    family.add_metric(labels, value)
            for key, values in nested({**latest.of_parts, **further_values(vars(latest.reading))}).items():
                for name, value in values.items():
                    further[key].add_metric([*labels, name], value)
            for state in STATES:
                states.add_metric([*labels, state], state == latest.reading.state)
            for atom, centre_hz in enumerate(latest.centres_hz()):
                centres.add_metric([*labels, str(atom)], centre_hz)
                uses.add_metric([*labels, str(atom)], latest.atom_use[atom])
        yield from (*indicators.values(), *further.values(), centres, uses, states)
        yield from (
            healths,
            labelled_statuses,
            silent,
            seen,
            judged,
            progress,
            notes,
            shares,
            states_learned,
            drifts,
            damaged,
            zones,
        )
        yield GaugeMetricFamily("edgecm_channels", "Channels that are watched or awaited.", len(statuses))
        for name, text, read, label in self._watched:
            kind, found = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily, read()
            if isinstance(found, Mapping):
                series = kind(name, text, labels=[label])
                for key, number in found.items():
                    series.add_metric([key], number)
                yield series
            else:
                yield kind(name, text, found)
