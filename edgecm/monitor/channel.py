"""The streaming monitor of one channel."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from edgecm.common.errors import InputError
from edgecm.common.units import MAX_RATE_HZ, MIN_RATE_HZ, same_rate
from edgecm.model.conditions import ConditionFilter
from edgecm.model.indicators import ADAPTATION, CONDITION_PREFIX, DISTANCE, FIDELITY
from edgecm.model.limits import Limits, OperatingState, Reference
from edgecm.model.machine import Machine
from edgecm.model.reading import Reading, amended
from edgecm.monitor.alarms import RECORDING_S, AlarmState, persistence_step
from edgecm.monitor.baseline import Baseline
from edgecm.monitor.blocks import Block
from edgecm.monitor.commissioning.procedure import Commissioning, conditions_in
from edgecm.monitor.commissioning.renewal import renewed, uncalibrated
from edgecm.monitor.evaluator import AlarmEvaluator
from edgecm.monitor.impacts import ImpactDetector
from edgecm.monitor.indicators import indicators_for, indicators_of
from edgecm.monitor.indicators.dictionary import DictionaryTracker, DictionaryUpdate
from edgecm.monitor.indicators.smoothing import Smoother
from edgecm.monitor.judged_share import JudgedShare
from edgecm.monitor.measured import ConditionHold, Measured, checked_block, levels_of
from edgecm.monitor.parts.tracker import PartTracker
from edgecm.monitor.quality import assess
from edgecm.monitor.reference import HealthyReference
from edgecm.monitor.settings import MonitorSettings
from edgecm.monitor.zones import ZoneMeter
from edgecm.sparse.carry import Segment, StreamCoder
from edgecm.sparse.dictionary import Dictionary

_STATE_VERSION = 2
_USE_MEMORY_BLOCKS = 10
_HURRIED_BLOCKS = 1000  # after a missed deadline


class Monitor:
    """Turns one channel's blocks into readings (Martin-del-Campo, Sandin and Strömbergsson, 2021).

    Its first `settings.commission` usable blocks give it a baseline and limits. Given a baseline, it only
    sets limits, and takes the baseline's coding settings wherever `settings` leaves them unset.

    With a `machine`, it also follows each component that this channel measures, and gives the zone.

    Raises:
        InputError: if `rate_hz` is out of range, or not the baseline's, or too low for a band.
    """

    def __init__(
        self,
        rate_hz: float,
        settings: MonitorSettings | None = None,
        baseline: Baseline | None = None,
        *,
        asset: str = "asset",
        channel: str = "ch1",
        machine: Machine | None = None,
    ) -> None:
        if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            raise InputError(f"the rate must be from {MIN_RATE_HZ} to {MAX_RATE_HZ:g} Hz, not {rate_hz}")
        self.asset, self.channel, self.rate_hz = asset, channel, float(rate_hz)
        self.settings = settings or MonitorSettings()
        self.settings.check_rate(rate_hz)
        self.machine, self._general = machine, indicators_for(self.settings)
        self._zones = ZoneMeter([zone for zone in machine.zone if zone.has(channel)] if machine else [])
        self.indicators = self._general | indicators_of(machine, channel)
        """The description of each indicator that its readings have."""
        self.condition_filter, self._held_conditions = ConditionFilter(), ConditionHold()
        self.rebaseline(baseline)

    def rebaseline(self, baseline: Baseline | None = None, limits: Limits | None = None) -> None:
        """Forget the baseline, the limits and any alarm, and commission again, as after a repair.

        With a `baseline` it only calibrates. With that baseline's `limits` too, it monitors at once.

        Raises:
            InputError: if the baseline is for another rate or a longer block. Nothing has changed then.
        """
        if baseline and not same_rate(self.rate_hz, baseline.rate_hz):
            raise InputError(
                f"the rate is {self.rate_hz:g} Hz, but the baseline's is {baseline.rate_hz:g} Hz"
            )
        if baseline:
            self.settings = self.settings.inheriting(baseline.settings)
        self.baseline = baseline
        self._tracker = DictionaryTracker(baseline.dictionary, self.settings) if baseline else None
        self._smoother = Smoother(self.settings)
        self.parts = PartTracker(self.machine, self.channel, self.rate_hz) if self.machine else None
        self._evaluator: AlarmEvaluator | None = None
        self._commissioning: Commissioning | None = Commissioning(
            self.settings, self._general.values(), learns=not baseline
        )
        self._detector, self._judged = ImpactDetector(self._commissioning.total), JudgedShare()
        if baseline and limits:
            self._adopt(limits)
        self.atom_use = np.full(len(self.dictionary), 1 / len(self.dictionary))
        """Each atom's share of the events in recent blocks."""
        self._coder, self._n_hurried = StreamCoder(), 0
        self._previous_time = math.inf
        self._previous_samples: NDArray[np.float32] | None = None

    @property
    def dictionary(self) -> Dictionary:
        """The atoms as they are now."""
        if self._tracker:
            return self._tracker.dictionary
        assert self._commissioning
        assert self._commissioning.dictionary
        return self._commissioning.dictionary

    @property
    def limits(self) -> Limits | None:
        """What commissioning found healthy; `None` until it ends."""
        return self._evaluator.limits if self._evaluator else None

    @property
    def alarm_state(self) -> AlarmState:
        return self._evaluator.alarm_state if self._evaluator else AlarmState()

    @property
    def reference(self) -> Reference:
        """How far the healthy levels have moved since commissioning."""
        return self._evaluator.healthy.reference if self._evaluator else Reference()

    @property
    def learned_states(self) -> Sequence[OperatingState]:
        """The operating states that have been learned since commissioning."""
        return self._evaluator.healthy.comparator.learned if self._evaluator else ()

    @property
    def acceptances(self) -> Sequence[Mapping[str, Any]]:
        """What `accept` has done since commissioning, oldest first."""
        return self._evaluator.acceptances.entries if self._evaluator else ()

    @property
    def judged_share(self) -> float | None:
        """Of about the last week's running; `None` until a block has been monitored."""
        return self._judged.share

    @property
    def uncalibrated(self) -> list[str]:
        """The further indicators that the present limits were not set for, as they are defined now."""
        return uncalibrated(self.limits, self._general.values()) if self.limits else []

    @property
    def progress(self) -> tuple[int, int] | None:
        """The usable blocks that commissioning has seen and needs in all; `None` once it has ended."""
        return (self._commissioning.n_seen, self._commissioning.total) if self._commissioning else None

    def update(self, block: Block, should_stop: Callable[[], bool] | None = None) -> Reading:
        """Check, code, learn from and judge the next block.

        Once there is a baseline, the pursuit stops when `should_stop` returns true. Such a reading is
        `truncated`: it has no fidelity or adaptation rate, and the dictionary stays as it was.

        Raises:
            InputError: if the block is not 1-D, or has fewer than `settings.shortest_block` samples.
        """
        block = checked_block(block, self.settings.shortest_block)
        measured = self._measure(block)
        reading, is_usable = measured.reading, measured.reading.state not in ("idle", "sensor_fault")
        self._previous_time, self._previous_samples = block.time, block.samples if is_usable else None
        if not (is_usable and block.follows):
            self._coder.flush()
        if self.parts and is_usable:
            measured = self._with_parts(measured, block, self.parts)
        elif self.parts:
            self.parts.interrupt()
        if not (evaluator := self._evaluator):
            return self._commission(measured, should_stop) if is_usable else reading
        reading = (
            self._monitor(measured, evaluator, should_stop) if is_usable else evaluator.unusable(measured)
        )
        if reading.state != "idle":
            self._judged.add(measured.seconds, is_judged=reading.score is not None)
        return evaluator.with_health(reading)

    def resume_after(self, time: float) -> None:
        """After `restore`: no block was missed since the one of this time, as when they are files."""
        self._previous_time = time

    def accept(self, note: str = "") -> None:
        """Take the latest blocks as healthy, as after an oil change, and clear any warning.

        Raises:
            InputError: if no block has been compared with the limits since they last changed.
        """
        self.check_accept()
        assert self._evaluator
        self._evaluator.accept(note)

    def undo_accept(self) -> None:
        """Go back to the limits and the warning from before the last `accept`, or raise `InputError`."""
        self.check_accept(undo=True)
        assert self._evaluator
        self._evaluator.undo_accept()

    def check_accept(self, *, undo: bool = False) -> None:
        """Raise what `accept` or `undo_accept` would, and change nothing."""
        if not self._evaluator:
            raise InputError("it is still commissioning, which takes every block as healthy")
        if undo:
            self._evaluator.acceptances.check_undo()
        else:
            self._evaluator.healthy.check_accept()

    def _measure(self, block: Block) -> Measured:
        conditions = self.condition_filter.usable(block.conditions)
        point = self._held_conditions.point(block, conditions)
        if self._evaluator:
            floor_g = self._evaluator.healthy.comparator.floor_g(point)
        else:
            assert self._commissioning
            floor_g = self._commissioning.floor_g(block.rpm)
        quality = assess(
            block, self.settings, self.rate_hz, floor_g, self._previous_samples if block.follows else None
        )
        reading = Reading(
            asset=self.asset,
            channel=self.channel,
            time=float(block.time),
            state=quality.unusable or ("monitoring" if self._evaluator else "commissioning"),
            reason=quality.reason,
            rpm=block.rpm,
            duration_s=len(block.samples) / self.rate_hz,
            sensor_fault=quality.sensor_fault,
            conditions=conditions,
        )
        seconds = self._seconds(block)
        step = persistence_step(seconds, self.settings.persistence)
        reading = amended(reading, levels_of(quality, self.indicators))
        is_hurried = block.follows and self._n_hurried > 0
        return Measured(block.samples, quality.waveform, reading, point, seconds, step, is_hurried)

    def _with_parts(self, measured: Measured, block: Block, parts: PartTracker) -> Measured:
        assert measured.waveform
        zone, levels = self._zones.measure(measured.waveform, starts_recording=block.starts_recording)
        values = levels | parts.observe(block, measured.step) if parts.indicators else levels
        return measured._replace(reading=amended(measured.reading, values, zone=zone))

    def _seconds(self, block: Block) -> float:
        """How much of the machine's life a block stands for."""
        gap_s = 0 if block.follows else block.time - self._previous_time
        return max(len(block.samples) / self.rate_hz, gap_s, RECORDING_S if block.starts_recording else 0)

    def _code(self, block: Measured, should_stop: Callable[[], bool] | None = None) -> Segment:
        n_events, method = self.settings.n_events(len(block.samples)), self.settings.method
        segment = self._coder.encode(
            block.samples, self.dictionary, n_events, method, should_stop=should_stop
        )
        if not segment.code.truncated:
            use = segment.code.atom_use(len(self.dictionary))
            self.atom_use = self.atom_use + (use - self.atom_use) / _USE_MEMORY_BLOCKS
        return segment

    def _follow(
        self, block: Measured, should_stop: Callable[[], bool] | None
    ) -> tuple[Measured, Segment, DictionaryUpdate | None]:
        assert self._tracker
        segment = self._code(block, should_stop)
        self._n_hurried = _HURRIED_BLOCKS if segment.code.truncated else max(self._n_hurried - 1, 0)
        if segment.code.truncated:
            if self.parts:
                self.parts.rest()
            cut = amended(block.reading, {DISTANCE.name: self._tracker.distance_deg}, truncated=True)
            return block._replace(reading=cut), segment, None
        before = self._tracker.dictionary
        update, fidelity_db = self._tracker.update_with(segment.code), segment.fidelity_db
        values = {
            FIDELITY.name: fidelity_db,
            DISTANCE.name: update.distance_deg,
            ADAPTATION.name: update.adaptation_deg,
            **self._smoother.update_with(fidelity_db, before, update.dictionary),
        }
        return block._replace(reading=amended(block.reading, values)), segment, update

    def _commission(self, block: Measured, should_stop: Callable[[], bool] | None) -> Reading:
        assert self._commissioning
        if self._commissioning.began_in_silence(block.reading, block.step):
            self.rebaseline(None if self._commissioning.learns else self.baseline)
        commissioning, self._detector.n_blocks = self._commissioning, self._commissioning.total
        self._detector.observe(block)
        self._detector.learn()
        if self.parts:
            self.parts.learn(is_commissioning=True)
        if self.baseline:
            task = "setting the limits"
            block, segment, update = self._follow(block, should_stop)
            commissioning.measure(block, segment, update, self.baseline.dictionary)
            if commissioning.is_done:
                self._adopt(commissioning.limits(self.baseline.dictionary))
        else:
            task = "learning the baseline"
            segment = self._code(block)  # under a deadline that it cannot meet, it would never learn
            block = block._replace(reading=amended(block.reading, {FIDELITY.name: segment.fidelity_db}))
            commissioning.learn(block, segment)
            if commissioning.has_learned:
                learned = commissioning.finish_learning()
                self.baseline = Baseline(learned, self.rate_hz, self.settings.coding(), commissioning.n_seen)
                self._tracker = DictionaryTracker(learned, self.settings)
        progress = f"{task}: block {commissioning.n_seen} of {commissioning.total}"
        notes = [f"commissioning was {note}" for note in self.limits.notes] if self.limits else []
        return amended(block.reading, reason="; ".join([progress, *notes]))

    def _monitor(
        self, block: Measured, evaluator: AlarmEvaluator, should_stop: Callable[[], bool] | None
    ) -> Reading:
        evaluator.look_for_impacts(block)
        block, segment, update = self._follow(block, should_stop)
        reading = evaluator.coded(block, segment, update)
        # Some limits may have to be set again, but on no block that may show a fault.
        if reading.score is None or evaluator.alarm_state.is_raised:
            return reading
        limits, atoms = evaluator.limits, evaluator.baseline.dictionary
        if unseen := [name for name in block.point if name != "rpm" and name not in limits.conditions_seen]:
            self._commissioning = self._commissioning or self._renewal()
        if renewal := self._commissioning:
            renewal.measure(block, segment, update, atoms)
            outdated = self.uncalibrated
            if renewal.is_done:
                evaluator.renew(*renewed(limits, renewal.limits(atoms), outdated))
                self._commissioning = None
            elif (
                waiting := [name.removeprefix(CONDITION_PREFIX) for name in outdated + unseen]
            ) and reading.score < 1:
                progress = f"block {renewal.n_seen} of {renewal.total}"
                reading = amended(
                    reading, reason=f"{reading.reason}; calibrating {', '.join(waiting)}: {progress}"
                )
        return reading

    def _renewal(self) -> Commissioning:
        return Commissioning(self.settings, self._general.values(), learns=False)

    def _adopt(self, limits: Limits) -> None:
        assert self.baseline
        healthy = HealthyReference(limits, self._general.values(), self.settings)
        self._evaluator = AlarmEvaluator(self.baseline, healthy, self._detector, self.parts, self.settings)
        if self.parts:
            self.parts.calibrate()
        is_outdated = limits.footing != self.settings.settings_signature() or self.uncalibrated
        self._commissioning = self._renewal() if is_outdated else None

    def state(self) -> dict[str, Any]:
        """All that `restore` needs, as plain values fit for JSON and msgpack."""
        return {
            "version": _STATE_VERSION,
            "rate_hz": self.rate_hz,
            "settings": self.settings.model_dump(mode="json", include=set(MonitorSettings.model_fields)),
            "commission_is_default": "commission" not in self.settings.model_fields_set,
            "atom_use": self.atom_use.tolist(),
            "atoms": [atom.tolist() for atom in self.dictionary.atoms] if self._tracker else None,
            "baseline": self.baseline.as_dict() if self.baseline else None,
            "limits": self.limits.model_dump(mode="json") if self.limits else None,
            "verdict": self.alarm_state.model_dump(),
            "smoothing": self._smoother.state(),
            "judged": self._judged.state(),
            **self._detector.state(),
            **({"machine": self.machine.model_dump(mode="json")} if self.machine else {}),
            **(self.parts.state() if self.parts else {}),
            **(self._evaluator.state() if self._evaluator else {}),
            **(self._commissioning.state() if self._commissioning else {}),
        }

    @classmethod
    def restore(
        cls,
        state: Mapping[str, Any],
        settings: MonitorSettings | None = None,
        *,
        asset: str = "asset",
        channel: str = "ch1",
        machine: Machine | Literal["saved"] | None = "saved",
    ) -> Self:
        """Go on from `state`, with no carry, under its own settings and machine, or new ones.

        Settings that change the scale of the dictionary's indicators start it again from the baseline.
        Those indicators then get new limits, while the others go on being judged by their own. A further
        indicator that is new, or defined anew, is calibrated in the same way.

        Raises:
            InputError: if the state is damaged or of a later version.
        """
        try:
            if state["version"] not in range(1, _STATE_VERSION + 1):
                raise ValueError(f"it has version {state['version']!r}, and {_STATE_VERSION} is the latest")
            saved = MonitorSettings(**state["settings"])
            if state["commission_is_default"]:
                saved.model_fields_set.discard("commission")
            settings = settings or saved
            baseline = Baseline.from_dict(state["baseline"]) if state["baseline"] else None
            if baseline is None and state["commissioning"]["n_seen"]:
                settings = settings.inheriting(saved.coding())
            before = Machine.model_validate(state["machine"]) if "machine" in state else None
            machine = before if machine == "saved" else machine
            self = cls(state["rate_hz"], settings, baseline, asset=asset, channel=channel, machine=machine)
            if self.parts and before:
                self.parts.restore(state, is_same_machine=machine == before, has_limits=bool(state["limits"]))
            same_signature = saved.settings_signature() == self.settings.settings_signature()
            if state["limits"]:
                self._adopt(Limits.model_validate(state["limits"]))
            n_seen = state["commissioning"]["n_seen"] if "commissioning" in state else 0
            if self.limits and n_seen and set(conditions_in(state)) - set(self.limits.conditions_seen):
                self._commissioning = self._renewal()
            if self._commissioning and n_seen and (same_signature or baseline is None):
                resumed = Commissioning.restore(state, self.settings, self._general.values())
                if not self.limits or resumed.signatures == self._commissioning.signatures:
                    self._commissioning = resumed
            if same_signature and "smoothing" in state:
                self._smoother.restore(state["smoothing"])
            if baseline and same_signature and settings.learning != "frozen":
                self._tracker = DictionaryTracker(
                    baseline.dictionary, self.settings, Dictionary(state["atoms"])
                )
            if "impacts" in state:
                self._detector.restore(state)
                self._judged = JudgedShare(*state["judged"])
            if self._evaluator:
                self._evaluator.restore(state)
            if len(state["atom_use"]) == len(self.dictionary):
                self.atom_use = np.array(state["atom_use"], np.float64)
        except (AssertionError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"the saved state of channel {channel!r} cannot be used: {error}") from None
        return self
