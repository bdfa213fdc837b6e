"""The daemon's channels: which frames each one takes, and which monitor it gets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from edgecm.common.errors import InputError
from edgecm.common.log import logger
from edgecm.common.units import same_rate
from edgecm.daemon.settings import DaemonSettings
from edgecm.daemon.state.registry import ChannelRegistry
from edgecm.monitor.baseline import Baseline, baseline_for
from edgecm.monitor.blocks import Blocker
from edgecm.monitor.channel import Monitor
from edgecm.wire.fields import RejectedError
from edgecm.wire.frames import Frame
from edgecm.wire.sequence import FrameSequence

# A channel with no baseline may owe its rate to a stray first frame. It starts again at another rate that
# has lasted this many blocks without a break, and for longer than it has been commissioning.
_BLOCKS_TO_CHANGE_RATE = 32


@dataclass
class LiveChannel:
    monitor: Monitor
    sequence: FrameSequence = field(default_factory=FrameSequence)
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
        progress = self.monitor.progress
        if self.monitor.baseline or not progress:
            return False
        return self.n_at_other_rate > max(_BLOCKS_TO_CHANGE_RATE, progress[0]) * self.monitor.settings.block


class LiveChannels:
    """Opens a channel at its first frame: from saved state, else a given baseline, else from nothing."""

    def __init__(
        self,
        settings: DaemonSettings,
        given: Mapping[str, Baseline],
        registry: ChannelRegistry,
        on_open: Callable[[str], None],
    ) -> None:
        self._on_open = on_open
        self.open: dict[str, LiveChannel] = {}
        self._settings, self._given, self._registry = settings, given, registry
        check_rates(settings, given, registry.monitors)
        registry.import_baselines(given)

    def get(self, frame: Frame) -> LiveChannel:
        """The channel that takes this frame. Raises `RejectedError`."""
        name, settings = frame.channel, self._settings
        if settings.rate and not same_rate(frame.rate_hz, settings.rate):
            raise _wrong_rate(frame, "--rate is", settings.rate)
        channel = self.open.get(name) or self._open(frame, self._registry.monitors.get(name))
        if same_rate(frame.rate_hz, channel.monitor.rate_hz):
            channel.n_at_other_rate = 0
            return channel
        if not channel.outvoted_by(frame):
            raise _wrong_rate(frame, "its dictionary is for", channel.monitor.rate_hz)
        logger.warning("commissioning starts again at another rate", channel=name, rate_hz=frame.rate_hz)
        return self._open(frame, None)

    def _open(self, frame: Frame, saved: Monitor | None) -> LiveChannel:
        name, settings = frame.channel, self._settings
        # Saved channels keep their places, so stray names can neither oust them nor pile up over restarts.
        known = self._registry.monitors
        if name not in known and sum(map(settings.selects, known)) >= settings.max_channels:
            raise RejectedError("channel_limit", f"channel {name}: --max-channels is {settings.max_channels}")
        baseline = baseline_for(self._given, name)
        if baseline and not same_rate(frame.rate_hz, baseline.rate_hz):
            raise _wrong_rate(frame, "--baseline is for", baseline.rate_hz)
        monitor = saved or self._registry.start(name, frame.rate_hz, baseline)
        _announce(monitor, resumed=saved is not None, missed_baseline=bool(self._given))
        for problem in settings.within_nyquist(monitor.rate_hz)[1]:
            logger.error("band refused", channel=name, cause=f"{problem} The channel goes on without it.")
        self._on_open(name)
        self.open[name] = LiveChannel(monitor)
        return self.open[name]

    def renew(self, name: str) -> None:
        """Go on with the monitor that the registry now has for this channel."""
        if old := self.open.get(name):
            self.open[name] = LiveChannel(self._registry.monitors[name], old.sequence)
            self._on_open(name)


def check_rates(
    settings: DaemonSettings, given: Mapping[str, Baseline], saved: Mapping[str, Monitor]
) -> None:
    """Refuse settings under which saved channels could take no frame, before anything is changed."""
    way_out = "If the DAQ has changed, move the state folder away."
    saved = {name: monitor for name, monitor in saved.items() if settings.selects(name)}
    rate_hz, saved_hz = settings.rate, [monitor.rate_hz for monitor in saved.values() if monitor.baseline]
    if rate_hz and saved_hz and not any(same_rate(rate_hz, hz) for hz in saved_hz):
        raise InputError(f"--rate {rate_hz:g}: the saved baselines are for {saved_hz[0]:g} Hz. {way_out}")
    if saved_hz:
        settings.check_rate(max(monitor.rate_hz for monitor in saved.values()))
    for name, monitor in saved.items():
        baseline = baseline_for(given, name)
        if baseline and not same_rate(baseline.rate_hz, monitor.rate_hz):
            raise InputError(
                f"--baseline is for {baseline.rate_hz:g} Hz, but channel {name} has run at "
                f"{monitor.rate_hz:g} Hz. {way_out}"
            )


def _wrong_rate(frame: Frame, source: str, expected_hz: float) -> RejectedError:
    detail = f"channel {frame.channel}: the rate is {frame.rate_hz:g} Hz, but {source} {expected_hz:g} Hz"
    return RejectedError("rate", detail)


def _announce(monitor: Monitor, *, resumed: bool, missed_baseline: bool) -> None:
    log = logger.bind(channel=monitor.channel)
    event = "channel resumed" if resumed else "channel opened"
    if monitor.progress:
        done, total = monitor.progress
        hours = round((total - done) * monitor.settings.block / monitor.rate_hz / 3600, 2)
        log.info(
            event,
            rate_hz=monitor.rate_hz,
            state="monitoring" if monitor.limits else "commissioning",
            blocks_to_go=total - done,
            running_hours=hours,
        )
    else:
        log.info(event, rate_hz=monitor.rate_hz, state="monitoring", health=monitor.alarm_state.health)
    if monitor.parts and not monitor.parts.indicators:
        log.warning("no shaft's `channels` in --machine match this channel, so no component is followed")
    if monitor.uncalibrated:
        log.info("new indicators are calibrated while the channel is ok", indicators=monitor.uncalibrated)
    if monitor.limits and monitor.limits.footing != monitor.settings.settings_signature():
        log.warning("the settings have changed, so the dictionary's limits are set again")
    if monitor.baseline and (note := monitor.baseline.mismatch(monitor.settings)):
        log.warning(note)
    if missed_baseline and not (monitor.baseline or resumed):
        log.warning("--baseline has no channel of this name, so it learns its own")
