"""Evidence of damage with no geometry: harmonics in the envelope spectrum that the healthy machine lacked."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from edgecm.dsp import envelope_lines
from edgecm.dsp.envelope_lines import (
    N_BANDS,
    N_CELLS,
    STEP,
    Spectra,
    line_spectra,
    order_of,
    squared_envelopes,
    widened,
)
from edgecm.dsp.waveform import Waveform
from edgecm.monitor.measured import Measured
from edgecm.monitor.stored import from_text, to_text

# A strength is the sum, over three harmonics, of the decibels by which each exceeds the healthy spectrum.
# Each gives 12 at most, so that one line alone is never enough. Noise reaches about 14.
CLEAR_DB = 18
_FAINT_DB, _MOST_OF_ONE_DB = 15, 12
# Load changes how deeply healthy gears are modulated at their shaft's harmonics.
_UNSURE_DB, _SAME_ORDER = 6, 0.03
_HARMONIC_CELLS = [round(math.log(harmonic) / STEP) for harmonic in (2, 3)]
_SLIP_CELLS = round(0.03 / STEP)
_FEWEST_HEALTHY, _MOST_SAMPLES = 24, 2**17
_MOST_LEARNED_LATER = 4  # in power, so that no number of new operating states can absorb a growing fault
_UNIT_HZ = 25  # stands in for the shaft's speed where that is not known
_EVERY = 1 / 6  # of the time that a warning takes
_DB_IN_LOG = 10 / math.log(10)  # NumPy's log10 takes four times as long as its log
_SHAPE = N_BANDS, N_CELLS


class Impacts(NamedTuple):
    frequency_hz: float
    order: float | None
    strength_db: float
    """Less what must be allowed for a healthy machine's modulation."""


class _MeanSpectra:
    """The root mean square, so that a line which only some running shows still counts."""

    def __init__(self, state: Mapping[str, Any] | None = None) -> None:
        self.count = int(state["count"]) if state else 0
        self._squares = _unpacked(state["squares"], "<f4") if state else np.zeros(_SHAPE, np.float32)

    def add(self, spectra: Spectra) -> None:
        self.count += 1
        self._squares += (spectra * spectra - self._squares) / self.count

    def level(self) -> Spectra:
        """Rounded as it is stored, and widened for a bearing's slip and a speed's error."""
        return _from_text(_to_text(widened(np.sqrt(self._squares / 2).clip(1), _SLIP_CELLS)))

    def state(self) -> dict[str, Any]:
        return {"count": self.count, "squares": to_text(self._squares.astype("<f4"))}


class ImpactDetector:
    """It keeps two healthy spectra: in `orders` for blocks with a speed, and in `hz` for those without.

    Each is learned from the blocks that are passed to `learn`, once `n_blocks` of them have come.
    """

    def __init__(self, n_blocks: int) -> None:
        self.n_blocks = n_blocks
        self.found: Impacts | None = None
        """What the last three spectra share, even if it is faint."""
        self._healthy: dict[str, Spectra] = {}
        self._first: dict[str, Spectra] = {}
        self._learning: dict[str, _MeanSpectra] = {}
        self._of_new_states: dict[str, _MeanSpectra] = {}
        self._strengths: list[Spectra] = []
        self._n_learned = 0
        self._due = 0.0
        self._axis = ""
        self._spectra: Spectra | None = None
        self._search: Iterator[None] | None = None
        self._is_new_state = False
        self._n_unlearned = 0
        """Of the blocks that the last search has spanned, those that were not passed to `learn`."""

    @property
    def is_ready(self) -> bool:
        return self._axis in self._healthy and self._axis not in self._learning

    def observe(self, block: Measured, *, is_new_state: bool = False) -> None:
        """Take a usable block. Most of a stream is passed over.

        Where the block `is_hurried`, a search takes one of its steps in each block, and so ends two later.
        """
        assert block.waveform
        self._spectra, rpm = None, block.reading.rpm
        self._due -= block.step
        if self._search and not (block.is_hurried and is_new_state == self._is_new_state):
            self._search, self._due = None, 0  # this block is of another kind, and gets a search of its own
        self._is_new_state = is_new_state
        self._n_unlearned = self._n_unlearned + 1 if self._search else 1
        if not self._search and self._due <= 0 and len(block.samples) >= envelope_lines.FEWEST_SAMPLES:
            if (axis := "orders" if rpm else "hz") != self._axis:
                self._axis, self._strengths = axis, []
            # A short commissioning must give enough spectra too.
            sooner = block.step * (self.n_blocks // (2 * _FEWEST_HEALTHY))
            self._due = _EVERY if self.is_ready else min(_EVERY, sooner)
            self._search = self._steps_of_search(block.waveform, rpm, is_new_state=is_new_state)
        for _ in self._search or ():
            if block.is_hurried:
                return
        self._search = None

    def _steps_of_search(
        self, waveform: Waveform, rpm: float | None, *, is_new_state: bool
    ) -> Iterator[None]:
        samples, unit_hz = waveform.moments.centred[:_MOST_SAMPLES], abs(rpm) / 60 if rpm else _UNIT_HZ
        envelopes, n_turns = squared_envelopes(samples), unit_hz * len(samples) / waveform.rate_hz
        del samples, waveform  # or every channel would hold them until its next block
        yield
        spectra = line_spectra(envelopes, n_turns)
        yield
        self._spectra, self.found = spectra, None
        if not self.is_ready:
            return
        excess_db = _DB_IN_LOG * np.log(np.maximum(spectra / self._healthy[self._axis], 1))
        self._strengths = [
            *self._strengths[-2:],
            widened(_harmonic_sums(excess_db.clip(None, _MOST_OF_ONE_DB)), 1),
        ]
        if len(self._strengths) < 3:
            return
        # The two weakest of three, so that one transient counts for nothing.
        first, second, third = self._strengths
        lasting = (first + second + third - np.maximum(np.maximum(first, second), third)) / 2
        if (strength_db := float(lasting.max())) >= _FAINT_DB:
            order = order_of(_fundamental(lasting, excess_db, spectra))
            is_synchronous = bool(rpm) and abs(order - round(order)) <= _SAME_ORDER * min(order, 2)
            allowance_db = _UNSURE_DB * (is_new_state or is_synchronous)
            if strength_db - allowance_db >= _FAINT_DB:
                self.found = Impacts(order * unit_hz, order if rpm else None, strength_db - allowance_db)

    def learn(self) -> None:
        """The block that was last observed is healthy."""
        self._n_learned += 1
        self._n_unlearned -= 1
        if self._spectra is not None and not self.is_ready and not self._n_unlearned:
            self._learning.setdefault(self._axis, _MeanSpectra()).add(self._spectra)
        for axis, mean in list(self._learning.items()):
            if mean.count >= _FEWEST_HEALTHY and self._n_learned >= self.n_blocks:
                level = self._learning.pop(axis).level()
                self._first[axis] = self._healthy[axis] = np.maximum(level, self._healthy.get(axis, level))

    def note_new_state(self) -> None:
        """The block that was last observed is of an operating state that may come to be learned."""
        if self._spectra is not None and self.is_ready:
            self._of_new_states.setdefault(self._axis, _MeanSpectra()).add(self._spectra)

    def settle_new_states(self, *, are_healthy: bool) -> None:
        for axis, mean in self._of_new_states.items() if are_healthy else ():
            # A mean of a few spectra is noisy, so only what stands well clear is taken.
            level, known = (
                np.minimum(mean.level(), _MOST_LEARNED_LATER * self._first[axis]),
                self._healthy[axis],
            )
            self._healthy[axis] = _from_text(_to_text(np.where(level > 2 * known, level, known)))
        self._of_new_states = {}

    def accept(self) -> None:
        """Add the next spectra to the healthy one, whatever they show."""
        self._learning = {
            axis: _MeanSpectra() for axis in self._healthy if axis == self._axis
        } | self._learning
        self.found, self._strengths = None, []

    def state(self) -> dict[str, Any]:
        """Parts that change at very different rates."""
        # Strengths that noise could give would wear the flash at every save, and can only delay a finding
        # by one block.
        last_two = self._strengths[-2:]
        are_strong = any(each.max() >= _FAINT_DB for each in last_two)
        return {
            "healthy_envelope": {
                axis: [_to_text(each[axis]) for each in (self._first, self._healthy)]
                for axis in self._healthy
            },
            "envelope_means": [
                {axis: mean.state() for axis, mean in means.items()}
                for means in (self._learning, self._of_new_states)
            ],
            "impacts": {
                "axis": self._axis,
                "n_learned": min(self._n_learned, self.n_blocks),
                "found": self.found and list(self.found),
                "strengths_db": [to_text(each.astype("<f4")) if are_strong else None for each in last_two],
            },
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        saved, healthy = state["impacts"], state["healthy_envelope"]
        self._first, self._healthy = (
            {axis: _from_text(healthy[axis][at]) for axis in healthy} for at in (0, 1)
        )
        self._learning, self._of_new_states = (
            {axis: _MeanSpectra(each) for axis, each in means.items()} for means in state["envelope_means"]
        )
        self._search = None
        self._axis, self._n_learned = str(saved["axis"]), int(saved["n_learned"])
        self.found = saved["found"] and Impacts(*saved["found"])
        self._strengths = [
            _unpacked(text, "<f4") if text else np.zeros(_SHAPE, np.float32)
            for text in saved.get("strengths_db", ())
        ]


def _harmonic_sums(levels: Spectra) -> Spectra:
    sums, near = levels.copy(), widened(levels, 1)
    for shift in _HARMONIC_CELLS:
        sums[:, :-shift] += near[:, shift:]
    return sums


def _fundamental(lasting: Spectra, excess_db: Spectra, spectra: Spectra) -> float:
    """The cell of the repetition frequency. Strong impacts fill the strength of their harmonics too."""
    is_strong = lasting >= lasting.max() - 3
    uncapped = np.where(is_strong & (spectra > 0), widened(_harmonic_sums(excess_db), 1) + lasting, 0)
    band, cell = map(int, np.unravel_index(uncapped.argmax(), uncapped.shape))
    for divisor in range(8, 1, -1):
        lower = cell - round(math.log(divisor) / STEP)
        if lower >= 2 and uncapped[:, lower - 2 : lower + 3].max() >= 0.8 * uncapped[band, cell]:
            cell = lower
            break
    cells = np.arange(max(cell - 3, 0), min(cell + 4, N_CELLS))
    heights = sum(spectra[band].take(cells + shift, mode="clip") for shift in (0, *_HARMONIC_CELLS))
    return float(cells[heights >= 0.99 * np.max(heights)].mean())


def _to_text(power: Spectra) -> str:
    """In quarters of a decibel."""
    return to_text(np.rint(40 * np.log10(power)).clip(0, 255).astype("u1"))


def _from_text(text: str) -> Spectra:
    return np.asarray(10 ** (_unpacked(text, "u1") / 40), np.float32)


def _unpacked(text: str, dtype: str) -> Spectra:
    return from_text(text, dtype).reshape(_SHAPE).astype(np.float32)
