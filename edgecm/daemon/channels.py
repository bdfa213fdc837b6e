"""The daemon's channels: which monitor each one gets, and keeping them across restarts."""

import sqlite3
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from edgecm.daemon.settings import DaemonSettings
from edgecm.daemon.state import StateFolder
from edgecm.errors import InputError
from edgecm.log import logger
from edgecm.monitor.baseline import Baseline, baseline_for, same_rate
from edgecm.monitor.blocks import Blocker
from edgecm.monitor.channel import Monitor
from edgecm.wire.fields import RejectedError
from edgecm.wire.sequence import Sequence

SAVE_ERRORS = (OSError, sqlite3.Error, InputError)


@dataclass
class Channel:
    """`rate_is_set` is false until a whole block has come, so one stray frame cannot fix a wrong rate."""

    monitor: Monitor
    rate_is_set: bool
    sequence: Sequence = field(default_factory=Sequence)
    blocker: Blocker = field(init=False)

    def __post_init__(self) -> None:
        self.blocker = Blocker(self.monitor.settings, self.monitor.rate_hz)


class Channels:
    """Opens a channel at its first frame: from saved state, else a given baseline, else from nothing."""

    def __init__(self, settings: DaemonSettings, given: Mapping[str, Baseline], folder: StateFolder) -> None:
        self.open: dict[str, Channel] = {}
        self._settings, self._given, self._folder = settings, given, folder
        self._unsaved: set[str] = set()
        self._baselines_unsaved = False
        self._saved = self._load()

    def get(self, name: str, rate_hz: float) -> Channel:
        """The channel for a frame at `rate_hz`. Raises `RejectedError`."""
        settings, channel = self._settings, self.open.get(name)
        if channel and same_rate(rate_hz, channel.monitor.rate_hz):
            return channel
        if not channel and len(self.open) >= settings.max_channels:
            raise RejectedError("channel_limit", f"channel {name}: --max-channels is {settings.max_channels}")

        saved, baseline = self._saved.get(name), baseline_for(self._given, name)
        known = channel.monitor if channel and channel.rate_is_set else saved or baseline
        expected_hz = known.rate_hz if known else settings.rate
        if expected_hz and not same_rate(rate_hz, expected_hz):
            source = "its dictionary is for" if known else "--rate is"
            raise RejectedError(
                "rate", f"channel {name}: the rate is {rate_hz:g} Hz, but {source} {expected_hz:g} Hz"
            )

        monitor = saved or Monitor(rate_hz, settings, baseline, asset=settings.asset, channel=name)
        if not channel:
            _announce(monitor, resumed=saved is not None, missed_baseline=bool(self._given))
        self.open[name] = Channel(monitor, rate_is_set=expected_hz is not None)
        return self.open[name]

    def changed(self, monitor: Monitor) -> bool:
        """Note that a monitor has taken a block. True if it has a new baseline, to be saved at once."""
        self._unsaved.add(monitor.channel)
        self._saved[monitor.channel] = monitor
        is_new = monitor.baseline is not None and monitor.channel not in self._baselines
        if monitor.baseline and is_new:
            self._baselines[monitor.channel] = monitor.baseline
            self._baselines_unsaved = True
        return is_new

    def prepare_save(self) -> Callable[[], None]:
        """Copy what has changed, while no monitor is at work, and return the function that writes it.

        That function raises one of `SAVE_ERRORS` if it fails; call `save_failed` then.
        """
        states = {name: self._saved[name].state() for name in self._unsaved}
        baselines = dict(self._baselines) if self._baselines_unsaved else {}
        self._unsaved, self._baselines_unsaved = set(), False

        def write() -> None:
            if states:
                self._folder.save_states(states)
            if baselines:
                self._folder.save_baselines(baselines)

        return write

    def save_failed(self) -> None:
        self._unsaved, self._baselines_unsaved = set(self._saved), True

    def _load(self) -> dict[str, Monitor]:
        settings, asset = self._settings, self._settings.asset
        filed = self._folder.load_baselines()
        monitors = {
            name: Monitor.restore(state, settings, asset=asset, channel=name)
            for name, state in self._folder.load_states().items()
        }
        for name in filed.keys() - monitors.keys():
            monitors[name] = Monitor(filed[name].rate_hz, settings, filed[name], asset=asset, channel=name)

        replaced: dict[str, Baseline] = {}
        for name, monitor in monitors.items():
            given = baseline_for(self._given, name)
            if given and not (monitor.baseline and _same(given, monitor.baseline)):
                monitors[name] = Monitor(given.rate_hz, settings, given, asset=asset, channel=name)
                self._unsaved.add(name)
                replaced |= {name: monitor.baseline} if monitor.baseline else {}
        if replaced:
            kept_as = self._folder.keep_replaced(replaced)
            logger.warning("--baseline replaces saved baselines", channels=list(replaced), kept_as=kept_as)

        self._baselines = {name: monitor.baseline for name, monitor in monitors.items() if monitor.baseline}
        self._baselines_unsaved = bool(replaced) or self._baselines.keys() != filed.keys()
        return monitors


def _same(baseline: Baseline, other: Baseline) -> bool:
    return all(baseline.as_dict()[key] == other.as_dict()[key] for key in ("rate_hz", "settings", "atoms"))


def _announce(monitor: Monitor, *, resumed: bool, missed_baseline: bool) -> None:
    log = logger.bind(channel=monitor.channel)
    event = "channel resumed" if resumed else "channel opened"
    if monitor.baseline:
        log.info(event, rate_hz=monitor.rate_hz, state="monitoring")
        if note := monitor.baseline.mismatch(monitor.settings):
            log.warning(note)
        return
    to_go = max(monitor.settings.commission - monitor.n_commissioned, 1)
    hours = round(to_go * monitor.settings.block / monitor.rate_hz / 3600, 2)
    log.info(event, rate_hz=monitor.rate_hz, state="commissioning", blocks_to_go=to_go, running_hours=hours)
    if missed_baseline:
        log.warning("--baseline has no channel of this name, so it learns its own")
