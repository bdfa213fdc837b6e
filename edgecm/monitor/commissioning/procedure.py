"""A channel's first blocks: half of them teach the baseline, and the rest set the limits."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, Self

import numpy as np

from edgecm.model.indicators import CONDITION_PREFIX, STANDARD, Indicator
from edgecm.model.limits import N_BANDS, Limits
from edgecm.model.reading import Reading
from edgecm.monitor.commissioning.calibration import calibrate, signatures_of
from edgecm.monitor.commissioning.notes import review
from edgecm.monitor.commissioning.samples import CalibrationSamples, HeldBlock, Rows, columns_of, with_columns
from edgecm.monitor.indicators.dictionary import DictionaryTracker, DictionaryUpdate, change_by_band
from edgecm.monitor.measured import Measured
from edgecm.monitor.settings import MonitorSettings
from edgecm.sparse.carry import Segment, StreamCoder
from edgecm.sparse.dictionary import Dictionary
from edgecm.sparse.learning import initial_dictionary, resting_square_deg2, training_update

# A long commissioning learns from this many blocks, evenly spread. Learning from every block of a live
# stream would leave atoms that remember only its last minute of wind.
_MOST_UPDATES = 1000
# Some of the first half is held out of learning and coded later, so that the limits cover its loads too.
_MOST_HELD, _MOST_HELD_SAMPLES, _ONE_HELD_IN = 32, 2**20, 3
# The distance starts from zero, and has settled after this many times its memory.
_SETTLING = 1.5
# A signal this many times quieter is a standstill or a dead sensor. Wind alone spans ten.
_STANDSTILL = 20
_LIKE_SPEED, _FEWEST_FOR_A_LEVEL = 0.1, 5
# A level counts as the machine's own once it has lasted this many times as long as a warning takes.
_ESTABLISHED = 5


class Commissioning:
    """Takes a channel's usable blocks until `is_done`. With `learns` false it only calibrates."""

    def __init__(self, settings: MonitorSettings, indicators: Iterable[Indicator], *, learns: bool) -> None:
        self._settings, self.learns = settings, learns
        self._indicators = [each for each in indicators if each.direction != "none"]
        self.signatures = signatures_of(self._indicators)
        """Of the further indicators that it calibrates."""
        self.n_seen = 0
        self.dictionary = initial_dictionary(settings.atoms, settings.seed) if learns else None
        """What has been learned so far; `None` once it has become the baseline."""
        self._n_learning = 0
        self._clock = self._loud_for = 0.0
        names = [each.name for each in self._indicators]
        self._samples, self._held_samples = CalibrationSamples(names), CalibrationSamples(names)
        self._held: list[HeldBlock] = []
        self._held_atoms: Dictionary | None = None
        self._n_before_loud = 0
        self._change = np.zeros(N_BANDS)

    @property
    def total(self) -> int:
        """Blocks in all. With a baseline, the default loses the half that would have learned one."""
        settings = self._settings
        if self.learns:  # settings may have changed, and each half needs a block
            return max(settings.commission, (self._n_learning or self.n_seen) + 1, self.n_seen, 2)
        given = "commission" in settings.model_fields_set
        return max(settings.commission if given else settings.commission // 2, self.n_seen, 1)

    @property
    def has_learned(self) -> bool:
        return 2 * self.n_seen >= self.total - 1

    @property
    def is_done(self) -> bool:
        return self.n_seen >= self.total

    def floor_g(self, rpm: float | None) -> float:
        """An RMS below this is not that of the running machine."""
        return self._usual_g(rpm) / _STANDSTILL if self._clock >= _ESTABLISHED else 0

    def began_in_silence(self, reading: Reading, step: float) -> bool:
        """Note a block's level, and say if the earlier ones now look like a standstill or a dead sensor."""
        is_gated = reading.rpm is None and self._settings.min_rms
        if not is_gated and (reading.rms_g or 0) > _STANDSTILL * self._usual_g(reading.rpm) > 0:
            self._loud_for += step
        else:
            self._loud_for, self._n_before_loud = 0, self.n_seen + 1
        return self._loud_for >= _ESTABLISHED

    def _usual_g(self, rpm: float | None) -> float:
        rows = self._samples.rows
        return _median_rms_g(rows[: np.searchsorted(rows["number"], self._n_before_loud)], rpm)

    def learn(self, block: Measured, segment: Segment) -> None:
        assert self.dictionary
        number, n_learning = self.n_seen, max(self.total // 2, self.n_seen + 1)
        values = self._count(block)
        n_held = min(_MOST_HELD, _MOST_HELD_SAMPLES // len(block.samples), n_learning // _ONE_HELD_IN)
        if _is_among(number, n_held, n_learning) and len(self._held) < n_held:
            self._held.append(HeldBlock.of(block.samples, values))
            return
        if _is_among(number, min(n_learning, _MOST_UPDATES), n_learning):
            self.dictionary = training_update(
                self.dictionary, segment.code, number / n_learning, self._settings.max_atom
            )
        if self._samples.wants(number):
            self._samples.add(values)

    def finish_learning(self) -> Dictionary:
        assert self.dictionary
        learned, self.dictionary, self._n_learning = self.dictionary, None, self.n_seen
        return learned

    def measure(
        self, block: Measured, segment: Segment, update: DictionaryUpdate | None, baseline: Dictionary
    ) -> None:
        """Take a block that was coded as it will be in monitoring, and code a held block beside it.

        A truncated block has no `update`, and lacks the dictionary's indicators.
        """
        number = self.n_seen
        values = self._count(block)
        if self._samples.wants(number):
            coded = self._measure_code(segment, update, baseline, number - self._n_learning) if update else {}
            self._samples.add(values | coded)
        while self._held:
            self._measure_held(self._held.pop(0), baseline)
            if not self.is_done:
                break

    def limits(self, baseline: Dictionary) -> Limits:
        parts = self._samples.rows, self._held_samples.rows
        columns = dict.fromkeys(name for part in parts for name in columns_of(part))
        rows = np.sort(np.concatenate([with_columns(part, columns) for part in parts]), order="number")
        # Silence at the very start came before there was a level to tell it by.
        may_be_silent = np.flatnonzero(rows["rms_g"] * _STANDSTILL < rows["rms_g"].max())
        silent = [
            at
            for at in may_be_silent
            if rows["rms_g"][at] * _STANDSTILL < _median_rms_g(rows, rows["rpm"][at])
        ]
        rows = np.delete(rows, silent)
        limits = calibrate(rows, self._indicators, self._settings.settings_signature())
        notes = review(rows, limits, baseline, self._settings)
        usual_change = (self._change / (self._change.max() or 1)).round(6).tolist()
        return limits.model_copy(update={"notes": notes, "usual_change": usual_change})

    def _count(self, block: Measured) -> dict[str, float]:
        self._clock += block.step
        reading = block.reading
        values = {
            **block.point,
            "number": self.n_seen,
            "clock": self._clock,
            "rpm": None if reading.rpm is None else abs(reading.rpm),
            "samples": len(block.samples),
            **{each.name: reading.indicators[each.name] for each in self._indicators if each.compute},
        }
        self.n_seen += 1
        return {name: value for name, value in values.items() if value is not None}

    def _measure_held(self, held: HeldBlock, baseline: Dictionary) -> None:
        settings, samples = self._settings, held.samples
        tracker = DictionaryTracker(baseline, settings, self._held_atoms)
        segment = StreamCoder().encode(
            samples, tracker.dictionary, settings.n_events(len(samples)), settings.method
        )
        update, n_followed = tracker.update_with(segment.code), len(self._held_samples.rows)
        self._held_atoms = tracker.dictionary
        self._held_samples.add(held.values | self._measure_code(segment, update, baseline, n_followed))

    def _measure_code(
        self, segment: Segment, update: DictionaryUpdate, baseline: Dictionary, n_followed: int
    ) -> dict[str, float]:
        settings, values = self._settings, {"fidelity_db": segment.fidelity_db}
        if settings.learning != "frozen":
            values["adaptation_rate_deg"] = update.adaptation_deg
            self._change += change_by_band(update.dictionary, baseline)
        if settings.learning == "anchored":  # under the paper's rule a healthy distance grows for ever
            values["resting_deg2"] = resting_square_deg2(
                baseline, segment.code, settings.step, settings.anchor
            )
            if n_followed >= _SETTLING / settings.anchor:
                values |= {
                    "baseline_distance_deg": update.distance_deg,
                    "upheld_deg": update.drift_corrected_distance_deg,
                }
        return values

    def state(self) -> dict[str, Any]:
        """Parts that change at very different rates, so that a store need only write those that have."""
        return {
            "commissioning": {
                "learns": self.learns,
                "n_seen": self.n_seen,
                "n_learning": self._n_learning,
                "clock": self._clock,
                "loud_for": self._loud_for,
                "n_before_loud": self._n_before_loud,
                "change": self._change.tolist(),
                "signatures": self.signatures,
                "atoms": self.dictionary and [atom.tolist() for atom in self.dictionary.atoms],
            },
            "ledger": self._samples.state(),
            "held": {
                "blocks": [asdict(held) for held in self._held],
                "ledger": self._held_samples.state(),
                "atoms": self._held_atoms and [atom.tolist() for atom in self._held_atoms.atoms],
            },
        }

    @classmethod
    def restore(
        cls, state: Mapping[str, Any], settings: MonitorSettings, indicators: Iterable[Indicator]
    ) -> Self:
        """An indicator that is new since `state` is taken in only while the baseline is still being learned.

        Later it could miss the loads that have passed, so it gets a calibration of its own afterwards.
        """
        saved, held, indicators = state["commissioning"], state["held"], list(indicators)
        known = dict.fromkeys(STANDARD, "") | saved.get("signatures", {})
        new = {each.name for each in indicators if known.get(each.name) != each.signature}
        taken = [each for each in indicators if saved["atoms"] or each.name not in new]
        self = cls(settings, taken, learns=bool(saved["learns"]))
        self.n_seen, self._n_learning = int(saved["n_seen"]), int(saved["n_learning"])
        self._clock, self._loud_for = float(saved["clock"]), float(saved["loud_for"])
        self._n_before_loud = int(saved["n_before_loud"])
        self._change = np.array(saved["change"], np.float64).reshape(N_BANDS)
        self.dictionary = saved["atoms"] and Dictionary(saved["atoms"])
        self._samples.restore(state["ledger"], new)
        self._held_samples.restore(held["ledger"], new)
        self._held = [
            HeldBlock(
                {name: each for name, each in block["values"].items() if name not in new}, block["text"]
            )
            for block in held["blocks"]
        ]
        self._held_atoms = held["atoms"] and Dictionary(held["atoms"])
        return self


def conditions_in(state: Mapping[str, Any]) -> list[str]:
    """Those that a saved commissioning has seen."""
    return [name for name in state["ledger"].get("columns", ()) if name.startswith(CONDITION_PREFIX)]


def _median_rms_g(rows: Rows, rpm: float | None) -> float:
    """The usual RMS at about this speed, or at any if it is unknown; 0 if there are too few blocks to say."""
    levels = rows["rms_g"]
    if rpm is not None and math.isfinite(rpm):
        levels = levels[np.abs(rows["rpm"] - abs(rpm)) <= _LIKE_SPEED * abs(rpm)]
    return float(np.sort(levels)[len(levels) // 2]) if len(levels) >= _FEWEST_FOR_A_LEVEL else 0


def _is_among(number: int, n_chosen: int, total: int) -> bool:
    """Whether block `number` is one of `n_chosen` that are spread evenly over `total`."""
    return (2 * (number + 1) * n_chosen + total) // (2 * total) > (2 * number * n_chosen + total) // (
        2 * total
    )
