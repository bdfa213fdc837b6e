"""Every channel that a state folder knows: its monitor, its status, and what is still to be saved."""

import hashlib
import json
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from edgecm.common.errors import InputError, OperationError
from edgecm.common.log import logger
from edgecm.common.sqlite import READ_ERRORS, is_damage
from edgecm.daemon.settings import SILENT_AFTER_S, DaemonSettings
from edgecm.daemon.state.channel_status import ChannelStatus, SilenceTimer
from edgecm.daemon.state.file import Transaction, write_states
from edgecm.daemon.state.file_table import FileRows
from edgecm.daemon.state.folder import Filed, StateFolder
from edgecm.model.indicators import CONDITION_PREFIX
from edgecm.model.limits import Limits
from edgecm.model.machine import Machine
from edgecm.model.reading import Reading
from edgecm.monitor.baseline import Baseline, baseline_for
from edgecm.monitor.channel import Monitor

SAVE_ERRORS = (OSError, InputError, OperationError, *READ_ERRORS)
_SAVES_PER_SPARE = 10  # it would wear the flash as much again to write it every time
_ACCEPTANCES_SHOWN = 5
_LAST_BLOCK = ("reason", "state", "zone", "score", "time", "seen_at", "judged_at", "every_s", "pauses_s")


class ChannelRegistry:
    """With no `settings`, each channel keeps those that it was saved with."""

    def __init__(self, folder: StateFolder, settings: DaemonSettings | None = None) -> None:
        self.monitors: dict[str, Monitor] = {}
        self.statuses: dict[str, ChannelStatus] = {}
        self.is_saved = True
        """Whether the last attempt to save the state worked."""
        self._folder, self._settings = folder, settings
        self._machine = settings.described_machine() if settings else None
        self._asset = asset = settings.asset if settings else None
        self._silent_after_s = settings.silent_after if settings else SILENT_AFTER_S
        self._timers = {
            name: SilenceTimer(self._silent_after_s) for name in (settings.named_channels if settings else ())
        }
        self._saves_to_spare = 0
        self._spare_is_behind = True
        self._imported: dict[str, str | None] = {}
        self._unsaved: set[str] = set()
        self._superseded: Filed = {}

        in_file = folder.load_baselines()
        for name, state in folder.load_states().items():
            last = ChannelStatus(**state["standing"])
            monitor = restored(state, settings, asset or last.asset, name, self._machine)
            self.monitors[name], self._imported[name] = monitor, state["imported"]
            self.statuses[name] = _status_keeping(last, monitor)
            self._timers[name] = SilenceTimer(self._silent_after_s, last)
            self._unsaved.add(name)  # it may have come from the spare; if not, nothing is written
        for name in in_file.keys() - self.monitors.keys():
            baseline, limits = in_file[name]
            self._install(self._new(name, baseline.rate_hz, baseline, limits))
        self._filed = self._to_file(self.monitors)
        self._file_is_stale = _fingerprints(self._filed) != _fingerprints(in_file)

    def current(self) -> list[ChannelStatus]:
        """The watched channels as they stand now, with those that `--channel` awaits. Any thread may ask."""
        statuses, settings = self.statuses.copy(), self._settings
        if not settings:
            return list(statuses.values())
        return [
            timer.applied_to(statuses.get(name) or _awaited(settings, name))
            for name, timer in self._timers.copy().items()
            if settings.selects(name)
        ]

    def start(self, name: str, rate_hz: float, given: Baseline | None) -> Monitor:
        """Give a channel a new monitor, with the baseline that `--baseline` has for it."""
        self._imported[name] = _fingerprint(given) if given else None
        return self._install(self._new(name, rate_hz, given))

    def import_baselines(self, given: Mapping[str, Baseline]) -> None:
        """Apply `--baseline` to the saved channels. It acts once, so a restart does not undo a rebaseline."""
        wanted: Filed = {}
        for name, monitor in self.monitors.items():
            baseline = baseline_for(given, name)
            if baseline and (not self._settings or self._settings.selects(name)):
                if is_new_baseline(baseline, monitor, self._imported.get(name)):
                    wanted[name] = baseline, None
                self._imported[name] = _fingerprint(baseline)
        if wanted:
            kept_as = self.rebaseline(list(wanted), wanted)
            logger.warning("--baseline replaces what was learned", channels=list(wanted), kept_as=kept_as)

    def rebaseline(self, names: Sequence[str], instead: Filed) -> str | None:
        """Commission these channels again, or give them `instead`. Returns the file that keeps the old.

        Raises:
            InputError, OSError: for a channel or baseline that does not fit, or if the old cannot be kept.
                Nothing has changed then.
        """
        new = []
        for name in names:
            try:
                new.append(self._new(name, self.monitors[name].rate_hz, *instead.get(name, (None, None))))
            except InputError as error:
                raise InputError(f"channel {name}: {str(error).rstrip('.')}.") from None
        old = self._to_file({name: self.monitors[name] for name in names})
        kept_as = self._folder.keep_replaced(old) if old else None
        for monitor in new:
            self._refile(self._install(monitor))
        return kept_as

    def accept(self, name: str, note: str, *, undo: bool) -> None:
        """See `Monitor.accept`. No monitor may be at work."""
        monitor = self.monitors[name]
        if undo:
            monitor.undo_accept()
            cause = monitor.alarm_state.cause if monitor.alarm_state.is_raised else ""
            reason = "; ".join(filter(None, ["the acceptance was undone", cause]))
        else:
            monitor.accept(note)
            reason = ": ".join(filter(None, ["the present state was accepted as healthy", note]))
        self.statuses[name] = replace(
            _status_keeping(self.statuses[name], monitor), reason=reason, score=None
        )
        self._unsaved.add(name)
        self._saves_to_spare = 0

    def record(self, monitor: Monitor, reading: Reading) -> bool:
        """Note that a monitor has taken a block. True if a crash should not be let undo what that changed."""
        name, before = monitor.channel, self.statuses[monitor.channel]
        timer = self._timers[name]
        timer.hear(judged=reading.score is not None)
        self.statuses[name] = _after(reading, before, _status_of(monitor), timer)
        self._unsaved.add(name)
        if reading.health != before.health:
            self._saves_to_spare = 0
        baseline, limits = self._filed.get(name, (None, None))
        if monitor.baseline is baseline and monitor.limits is limits:
            return reading.health != before.health
        if baseline and limits:
            self._superseded[name] = baseline, limits
        self._refile(monitor)
        return True

    def prepare_save(
        self, shared: Transaction | None = None, files: FileRows | None = None, *, last: bool = False
    ) -> Callable[[], None]:
        """Copy what has changed, while no monitor is at work, and return the function that writes it.

        The state and the `files` go into the `shared` transaction, if there is one. The function raises one
        of `SAVE_ERRORS` if it fails; call `save_failed` then.
        """
        states = {
            name: self.monitors[name].state()
            | {"standing": asdict(self.statuses[name]), "imported": self._imported.get(name)}
            for name in self._unsaved
        }
        filed, superseded = dict(self._filed) if self._file_is_stale else None, dict(self._superseded)
        self._unsaved, self._file_is_stale = set(), False
        self._spare_is_behind |= bool(states)
        self._saves_to_spare -= 1
        if to_spare := self._spare_is_behind and (last or self._saves_to_spare <= 0):
            self._spare_is_behind, self._saves_to_spare = False, _SAVES_PER_SPARE

        def write() -> None:
            try:
                write_all()
            except READ_ERRORS as error:
                if is_damage(error):  # the next save fills the new file from memory
                    self._folder.repair(error, {})
                raise

        def write_all() -> None:
            if states or shared or superseded or files:
                with shared or self._folder.transaction() as database:
                    if superseded:
                        self._folder.keep_replaced(superseded)
                        for name in superseded:
                            del self._superseded[name]
                    write_states(database, states)
                    if files:
                        files.write(database)
            if to_spare:
                self._folder.save_spare()
            if filed is not None:
                self._folder.save_baselines(filed)

        return write

    def save_failed(self) -> None:
        self._unsaved, self._file_is_stale = set(self.monitors), True
        self._saves_to_spare, self.is_saved = 0, False

    def _new(
        self, name: str, rate_hz: float, baseline: Baseline | None, limits: Limits | None = None
    ) -> Monitor:
        old = self.monitors.get(name)
        settings = self._settings or (old.settings if old else None)
        asset = self._asset or (old.asset if old else "asset")
        monitor = Monitor(
            rate_hz,
            settings and settings.within_nyquist(rate_hz)[0],
            asset=asset,
            channel=name,
            machine=self._machine if self._settings or not old else old.machine,
        )
        if baseline:
            monitor.rebaseline(baseline, limits)
        return monitor

    def _install(self, monitor: Monitor) -> Monitor:
        self.monitors[monitor.channel], self.statuses[monitor.channel] = monitor, _status_of(monitor)
        self._timers.setdefault(monitor.channel, SilenceTimer(self._silent_after_s))
        self._unsaved.add(monitor.channel)
        self._saves_to_spare = 0
        return monitor

    def _refile(self, monitor: Monitor) -> None:
        """Have the baseline file hold what this monitor has now, which may be nothing."""
        self._filed.pop(monitor.channel, None)
        self._filed |= self._to_file({monitor.channel: monitor})
        self._file_is_stale, self._saves_to_spare = True, 0

    @staticmethod
    def _to_file(monitors: Mapping[str, Monitor]) -> Filed:
        return {name: (each.baseline, each.limits) for name, each in monitors.items() if each.baseline}


def restored(
    state: Mapping[str, Any], settings: DaemonSettings | None, asset: str, name: str, machine: Machine | None
) -> Monitor:
    """A channel goes on without the bands that its own rate cannot show."""
    if settings and isinstance(rate_hz := state.get("rate_hz"), float):
        settings = settings.within_nyquist(rate_hz)[0]
    return Monitor.restore(
        state, settings, asset=asset, channel=name, machine=machine if settings else "saved"
    )


def is_new_baseline(given: Baseline, monitor: Monitor, imported: str | None) -> bool:
    """Whether `--baseline` is neither what the channel has, nor what it has been given before."""
    return _fingerprint(given) not in (imported, monitor.baseline and _fingerprint(monitor.baseline))


def _awaited(settings: DaemonSettings, channel: str) -> ChannelStatus:
    return ChannelStatus(
        asset=settings.asset,
        channel=channel,
        health="unknown",
        since=None,
        reason="no frame of this name has come",
        progress=(0, settings.commission),
        every_s=0,
        speeds_seen=[],
        notes=[],
    )


def _status_of(monitor: Monitor) -> ChannelStatus:
    limits = monitor.limits
    return ChannelStatus(
        asset=monitor.asset,
        channel=monitor.channel,
        health=monitor.alarm_state.health,
        since=monitor.alarm_state.since,
        reason="waiting for the first block",
        progress=monitor.progress,
        every_s=monitor.settings.block / monitor.rate_hz,
        speeds_seen=limits.speeds_seen if limits else [],
        notes=limits.notes if limits else [],
        impacts_hz=monitor.alarm_state.impacts_hz,
        part=monitor.alarm_state.part,
        fault=monitor.alarm_state.fault,
        machine_notes=monitor.parts.notes if monitor.parts else (),
        judged_share=monitor.judged_share,
        conditions=[axis.removeprefix(CONDITION_PREFIX) for axis in limits.axes if axis != "rpm"]
        if limits
        else [],
        n_learned_states=len(monitor.learned_states),
        drift_db=monitor.reference.drift_db,
        acceptances=monitor.acceptances[-_ACCEPTANCES_SHOWN:],
    )


def _status_keeping(last: ChannelStatus, monitor: Monitor) -> ChannelStatus:
    return replace(_status_of(monitor), **{key: getattr(last, key) for key in _LAST_BLOCK})


def _after(
    reading: Reading, before: ChannelStatus, status: ChannelStatus, timer: SilenceTimer
) -> ChannelStatus:
    now, gap_s = time.time(), reading.time - (reading.time if before.time is None else before.time)
    return replace(
        status,
        reason=reading.reason,
        state=reading.state,
        zone=reading.zone or before.zone,
        score=reading.score,
        time=reading.time,
        seen_at=now,
        judged_at=before.judged_at if reading.score is None else now,
        every_s=max(gap_s, reading.duration_s),
        pauses_s=timer.pauses_s,
    )


def _fingerprint(baseline: Baseline) -> str:
    atoms, settings = baseline.dictionary.atoms, baseline.settings.coding().model_dump()
    digest = hashlib.sha256(
        json.dumps([float(baseline.rate_hz), settings, [len(atom) for atom in atoms]]).encode()
    )
    for atom in atoms:
        digest.update(atom.astype("<f8").tobytes())
    return digest.hexdigest()


def _fingerprints(filed: Filed) -> dict[str, tuple[str, Limits | None]]:
    return {name: (_fingerprint(baseline), limits) for name, (baseline, limits) in filed.items()}
