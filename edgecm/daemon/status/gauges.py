"""The gauges of each channel: its status, and the indicators of its last block."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple, Self

from edgecm.common.exposition import MetricFamily
from edgecm.common.units import Doubles
from edgecm.daemon.state.channel_status import ChannelStatus
from edgecm.model.health import HEALTHS, STATES, ZONES
from edgecm.model.indicators import FIELDS, FURTHER_METRICS, IMPACTS_METRIC
from edgecm.model.reading import Reading, further_values, nested
from edgecm.model.status import TIERS
from edgecm.monitor.channel import Monitor

LABELS = "asset", "channel"


class Latest(NamedTuple):
    """Values that never change, so the server's thread may read them while the worker goes on."""

    reading: Reading
    centres_hz: Callable[[], Doubles]
    atom_use: Doubles
    of_parts: Mapping[str, float]
    """The components' indicators, which only some blocks have."""

    @classmethod
    def of(cls, reading: Reading, monitor: Monitor) -> Self:
        of_parts = monitor.parts.values if monitor.parts else {}
        centres_hz = partial(monitor.dictionary.centre_frequencies_hz, monitor.rate_hz)
        return cls(reading, centres_hz, monitor.atom_use, of_parts)


def channel_gauges(
    asset: str, statuses: Sequence[ChannelStatus], latest: Mapping[str, Latest]
) -> Iterator[MetricFamily]:
    heard = {
        each.channel: last for each in statuses if not each.silent and (last := latest.get(each.channel))
    }
    yield from _of_last_blocks(asset, heard)
    yield from _of_statuses(asset, statuses)
    (channels := MetricFamily("edgecm_channels", "Channels that are watched or awaited.")).add(
        [], len(statuses)
    )
    yield channels


def _gauge(name: str, text: str, *labels: str) -> MetricFamily:
    return MetricFamily(f"edgecm_{name}", text, *LABELS, *labels)


def _of_last_blocks(asset: str, heard: Mapping[str, Latest]) -> Sequence[MetricFamily]:
    indicators = {name: _gauge(str(each.metric), each.meaning) for name, each in FIELDS.items()}
    indicators["impacts_hz"] = _gauge(*IMPACTS_METRIC)
    further = {key: _gauge(label, text, label) for key, (label, text) in FURTHER_METRICS.items()}
    centres = _gauge("atom_centre_frequency_hertz", "Mean frequency of an atom.", "atom")
    uses = _gauge("atom_use_ratio", "An atom's share of recent atom events.", "atom")
    states = _gauge("state", "1 for the state of the last block.", "state")
    for channel, latest in heard.items():
        labels, reading = (asset, channel), latest.reading
        for field, family in indicators.items():
            family.add(labels, getattr(reading, field))
        for key, values in nested({**latest.of_parts, **further_values(vars(reading))}).items():
            for name, value in values.items():
                further[key].add((*labels, name), value)
        states.add_choice(labels, STATES, reading.state)
        centres_hz = latest.centres_hz()
        for atom, (centre_hz, use) in enumerate(
            zip(centres_hz.tolist(), latest.atom_use.tolist(), strict=True)
        ):
            centres.add(of_atom := (asset, channel, str(atom)), centre_hz)
            uses.add(of_atom, use)
    return *indicators.values(), *further.values(), centres, uses, states


def _of_statuses(asset: str, statuses: Sequence[ChannelStatus]) -> Sequence[MetricFamily]:
    healths = _gauge("health", "1 for the channel's health.", "health")
    words = _gauge("status", "1 for the one word that sums the channel up.", "status")
    silent = _gauge("silent", "1 if the channel's blocks are overdue.")
    seen = _gauge("last_block_timestamp_seconds", "When the last block was handled.")
    judged = _gauge("last_judged_timestamp_seconds", "When a block was last compared with limits.")
    progress = _gauge("commissioning_ratio", "How much of commissioning is done.")
    notes = _gauge("commissioning_notes", "Warnings about the data that set the limits.")
    shares = _gauge("judged_ratio", "The share of about the last week's running that was judged.")
    learned = _gauge("learned_states", "Operating states learned since commissioning.")
    drifts = _gauge("drift_decibels", "The reference less commissioning's level.", "indicator")
    damaged = _gauge("part", "1 for the component that a warning points to.", "part", "fault")
    zones = _gauge("zone", "1 for the zone of absolute severity.", "zone")
    for status in statuses:
        labels = asset, status.channel
        healths.add_choice(labels, HEALTHS, status.present_health)
        words.add_choice(labels, TIERS, status.label)
        silent.add(labels, bool(status.silent))
        seen.add(labels, status.seen_at)
        judged.add(labels, status.judged_at)
        done, total = status.progress or (1, 1)
        progress.add(labels, done / total)
        notes.add(labels, len(status.notes))
        if status.judged_share is not None:
            shares.add(labels, status.judged_share)
            learned.add(labels, status.n_learned_states)
        for name, drift_db in status.drift_db.items():
            drifts.add((*labels, name), drift_db)
        if status.part:
            damaged.add((*labels, status.part, status.fault or ""), 1)
        if status.zone and not status.silent:
            zones.add_choice(labels, ZONES, status.zone)
    return healths, words, silent, seen, judged, progress, notes, shares, learned, drifts, damaged, zones
