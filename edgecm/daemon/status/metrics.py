"""The daemon's Prometheus metrics."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, Info, ProcessCollector

from edgecm.common.exposition import Exposition, MetricFamily
from edgecm.daemon.state.channel_status import ChannelStatus
from edgecm.daemon.status.gauges import LABELS, Latest, channel_gauges
from edgecm.model.conditions import WHY_IGNORED
from edgecm.model.reading import Reading, SensorFault
from edgecm.monitor.channel import Monitor
from edgecm.wire.sequence import Break

_Reader = Callable[[], float | Mapping[str, float] | None]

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


class ChannelCounter:
    """A counter for each channel, or with a `label`, for each channel and each of its `values`."""

    def __init__(self, name: str, text: str, label: str = "", values: Sequence[str] = ("",)) -> None:
        self._name, self._text, self._label, self._values = f"edgecm_{name}_total", text, label, values
        self._counts: dict[str, dict[str, int]] = {}

    def add(self, channel: str, value: str = "", *, count: int = 1) -> None:
        self.start(channel)[value] += count

    def start(self, channel: str) -> dict[str, int]:
        if channel not in self._counts:
            self._counts[channel] = dict.fromkeys(self._values, 0)
        return self._counts[channel]

    def family(self, asset: str) -> MetricFamily:
        family = MetricFamily(self._name, self._text, *LABELS, *filter(None, [self._label]))
        for channel, counts in self._counts.copy().items():
            for value, count in counts.items():
                family.add((asset, channel, value) if self._label else (asset, channel), count)
        return family


class Metrics:
    """Counters are raised as things happen. Gauges are made at each scrape, unless null or stale."""

    def __init__(self, asset: str, statuses: Callable[[], Sequence[ChannelStatus]]) -> None:
        self._asset, self._statuses = asset, statuses
        self._latest: dict[str, Latest] = {}
        self._watched: list[tuple[str, str, _Reader, str]] = []
        self.blocks = ChannelCounter("blocks", "Blocks, by what became of them.", "outcome", _OUTCOMES)
        self._faults = ChannelCounter(
            "sensor_faults", "Blocks unfit to code, by cause.", "cause", get_args(SensorFault)
        )
        self.breaks = ChannelCounter(
            "stream_breaks", "Breaks in the stream, by cause.", "cause", get_args(Break)
        )
        self.missing = ChannelCounter("frames_missing", "Frames that `seq` skipped.")
        self.incomplete = ChannelCounter("snapshots_incomplete", "Snapshots whose promised end did not come.")
        self.dropped = ChannelCounter("samples_dropped", "Samples that fell in no block.")
        self.ignored = ChannelCounter(
            "conditions_ignored", "Conditions that were not used.", "cause", WHY_IGNORED
        )
        self._of_channels = [each for each in vars(self).values() if isinstance(each, ChannelCounter)]

        registry = CollectorRegistry()
        self.exposition = Exposition(self._families, registry)
        ProcessCollector(registry=registry)
        about = Info("edgecm_daemon", "The daemon's asset and version.", registry=registry)
        about.info({"asset": asset, "version": version("edgecm")})

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"edgecm_{name}", text, labels, registry=registry)

        self.files = counter(
            "watched_files", "Files of the watched folder, by what became of them.", "outcome"
        )
        self.rejected = counter("frames_rejected", "Frames whose samples were not used.", "reason")
        self.failed_saves = counter("state_save_failures", "Failures to save the state.")
        self._block_seconds = Histogram(
            "edgecm_block_duration_seconds",
            "Time spent on one block.",
            buckets=(0.001, 0.0015, 0.002, 0.003, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1),
            registry=registry,
        )
        for reason in _REJECTIONS:
            self.rejected.labels(reason)
        for outcome in ("monitored", "bad"):
            self.files.labels(outcome)

    def add_channel(self, channel: str) -> None:
        """Start the channel's counters at zero, or Prometheus would miss their first increase."""
        for counter in self._of_channels:
            counter.start(channel)

    def watch(self, name: str, text: str, value: _Reader, label: str = "kind") -> None:
        """Serve `value()`, unless that is `None`: as a counter if `name` ends in `_total`, else as a gauge.

        A mapping gives one series for each value of `label`.
        """
        self._watched.append((name, text, value, label))

    def record(self, reading: Reading, monitor: Monitor, seconds: float) -> None:
        self._latest[reading.channel] = Latest.of(reading, monitor)
        self._block_seconds.observe(seconds)
        if reading.sensor_fault:
            self._faults.add(reading.channel, reading.sensor_fault)
        coded = "truncated" if reading.truncated else "coded"
        self.blocks.add(reading.channel, reading.state if reading.state in _OUTCOMES else coded)

    def forget(self, channel: str) -> None:
        """Stop serving the last block's indicators, which belong to a baseline that is gone."""
        self._latest.pop(channel, None)

    def _families(self) -> Iterator[MetricFamily]:
        # The counters come first, so that the gauges are at least as new as the blocks that are counted.
        yield from [counter.family(self._asset) for counter in self._of_channels]
        yield from channel_gauges(self._asset, self._statuses(), self._latest)
        for name, text, read, label in self._watched:
            if isinstance(found := read(), Mapping):
                family = MetricFamily(name, text, label)
                for key, number in found.items():
                    family.add([key], number)
            else:
                (family := MetricFamily(name, text)).add([], found)
            yield family
