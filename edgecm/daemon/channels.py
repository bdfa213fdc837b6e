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
from edgecm.wire.frames import Frame
from edgecm.wire.sequence import Sequence

SAVE_ERRORS = (OSError, sqlite3.Error, InputError)
# A channel with no baseline may owe its rate to a stray first frame. It starts again at another rate that
# has lasted this many blocks without a break, and for longer than it has been commissioning.
_BLOCKS_TO_CHANGE_RATE = 32


@dataclass
class Channel:
    monitor: Monitor
    sequence: Sequence = field(default_factory=Sequence)
    blocker: Blocker = field(init=False)
    other_rate_hz: float = 0
    n_at_other_rate: int = 0

    def __post_init__(self) -> None:
        self.blocker = Blocker(self.monitor.settings, self.monitor.rate_hz)

    def outvoted_by(self, frame: Frame) -> bool:
        """Count a frame at another rate, and say whether that rate should now be the channel's."""
        if not same_rate(frame.rate_hz, self.other_rate_hz):
            self.other_rate_hz, self.n_at_other_rate = frame.rate_hz, 0
        self.n_at_other_rate += len(frame.samples)
        needed = max(_BLOCKS_TO_CHANGE_RATE, self.monitor.n_commissioned) * self.monitor.settings.block
        return self.monitor.baseline is None and self.n_at_other_rate > needed


class Channels:
    """Opens a channel at its first frame: from saved state, else a given baseline, else from nothing."""

    def __init__(
        self,
        settings: DaemonSettings,
        given: Mapping[str, Baseline],
        folder: StateFolder,
        on_open: Callable[[str], None],
    ) -> None:
        self._on_open = on_open
        self.open: dict[str, Channel] = {}
        self._settings, self._given, self._folder = settings, given, folder
        self._unsaved: set[str] = set()
        self._baselines_unsaved = False
        self._saved = self._load()

    def get(self, frame: Frame) -> Channel:
        """The channel that takes this frame. Raises `RejectedError`."""
        name, settings = frame.channel, self._settings
        if settings.rate and not same_rate(frame.rate_hz, settings.rate):
            raise _wrong_rate(frame, "--rate is", settings.rate)
        channel = self.open.get(name) or self._open(frame, self._saved.get(name))
        if same_rate(frame.rate_hz, channel.monitor.rate_hz):
            channel.n_at_other_rate = 0
            return channel
        if not channel.outvoted_by(frame):
            raise _wrong_rate(frame, "its dictionary is for", channel.monitor.rate_hz)
        logger.warning("commissioning starts again at another rate", channel=name, rate_hz=frame.rate_hz)
        return self._open(frame, None)

    def _open(self, frame: Frame, saved: Monitor | None) -> Channel:
        name, settings = frame.channel, self._settings
        if name not in self.open and len(self.open) >= settings.max_channels:
            raise RejectedError("channel_limit", f"channel {name}: --max-channels is {settings.max_channels}")
        baseline = baseline_for(self._given, name)
        if baseline and not same_rate(frame.rate_hz, baseline.rate_hz):
            raise _wrong_rate(frame, "--baseline is for", baseline.rate_hz)
        monitor = saved or Monitor(frame.rate_hz, settings, baseline, asset=settings.asset, channel=name)
        _announce(monitor, resumed=saved is not None, missed_baseline=bool(self._given))
        self._on_open(name)
        self.open[name] = Channel(monitor)
        return self.open[name]

    def changed(self, monitor: Monitor) -> bool:
        """Note that a monitor has taken a block. True if it has a new baseline, to be saved at once."""
        if monitor is not self.open[monitor.channel].monitor:  # replaced while it was at work
            return False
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

        self._check_rates(monitors)
        replaced: dict[str, Baseline] = {}
        for name, monitor in monitors.items():
            given = baseline_for(self._given, name)
            if given and not (monitor.baseline and _same(given, monitor.baseline)):
                monitors[name] = Monitor(given.rate_hz, settings, given, asset=asset, channel=name)
                self._unsaved.add(name)
                if monitor.baseline:
                    replaced[name] = monitor.baseline
                else:
                    logger.warning(
                        "--baseline ends commissioning", channel=name, blocks=monitor.n_commissioned
                    )
        if replaced:
            kept_as = self._folder.keep_replaced(replaced)
            logger.warning("--baseline replaces saved baselines", channels=list(replaced), kept_as=kept_as)

        self._baselines = {name: monitor.baseline for name, monitor in monitors.items() if monitor.baseline}
        self._baselines_unsaved = bool(replaced) or self._baselines.keys() != filed.keys()
        return monitors

    def _check_rates(self, saved: Mapping[str, Monitor]) -> None:
        """Refuse settings under which saved channels could take no frame, before anything is changed."""
        way_out = "If the DAQ has changed, move the state folder away."
        rate_hz, saved_hz = self._settings.rate, [m.rate_hz for m in saved.values() if m.baseline]
        if rate_hz and saved_hz and not any(same_rate(rate_hz, hz) for hz in saved_hz):
            raise InputError(f"--rate {rate_hz:g}: the saved baselines are for {saved_hz[0]:g} Hz. {way_out}")
        for name, monitor in saved.items():
            given = baseline_for(self._given, name)
            if given and not same_rate(given.rate_hz, monitor.rate_hz):
                raise InputError(
                    f"--baseline is for {given.rate_hz:g} Hz, but channel {name} has run at "
                    f"{monitor.rate_hz:g} Hz. {way_out}"
                )


def _wrong_rate(frame: Frame, source: str, expected_hz: float) -> RejectedError:
    detail = f"channel {frame.channel}: the rate is {frame.rate_hz:g} Hz, but {source} {expected_hz:g} Hz"
    return RejectedError("rate", detail)


def _same(baseline: Baseline, other: Baseline) -> bool:
    ours, theirs = baseline.as_dict(), other.as_dict()
    return all(ours[key] == theirs[key] for key in ("rate_hz", "settings", "atoms"))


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
