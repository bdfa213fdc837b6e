"""A tacho's pulses become the shaft's speed. Missed and doubled pulses are mended."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from edgecm.common.units import Doubles

SAMPLES_PER_SPEED = 256
"""A speed profile has one value for so many samples."""

_NEIGHBOURS = 9
_MOST_MISSED = 8  # in a row; a longer pause is a standstill
_MOST_MENDED = 0.25  # of the pulses; more are no pulse train
_EARLY = 0.7  # of the usual interval
_MOST_SPOOLED = 2**20


class EdgeFinder:
    """The rising edges of a pulse signal that comes in pieces, with hysteresis against noise."""

    def __init__(self) -> None:
        self.low = self.high = 0.0
        self._is_high: bool | None = None
        self._last: float | None = None

    def learn_levels(self, samples: NDArray[np.floating]) -> bool:
        """Take the levels from these samples, if they swing over twice as far as any before, and say so."""
        if len(known := samples[np.isfinite(samples)]) < 2:
            return False
        rare = min(2, len(known) // 8)  # a spike of a sample or two sets no level
        low, high = np.partition(known, [rare, -1 - rare])[[rare, -1 - rare]].tolist()
        if is_wider := high - low > 2 * (self.high - self.low):
            self.low, self.high = low, high
        return bool(is_wider)

    def interrupt(self) -> None:
        self._is_high = self._last = None

    def edges(self, samples: NDArray[np.floating]) -> Doubles:
        """In samples from the start of this piece, with fractions."""
        if not len(samples) or self.high <= self.low:
            return np.empty(0)
        lower, upper = (self.low + share * (self.high - self.low) for share in (0.35, 0.65))
        values = np.concatenate([[samples[0] if self._last is None else self._last], samples])
        self._last = float(samples[-1])
        clear = 1 + np.flatnonzero((samples > upper) | (samples < lower))
        if not len(clear):
            return np.empty(0)
        is_high = values[clear] > upper
        was_high = np.concatenate([[is_high[0] if self._is_high is None else self._is_high], is_high[:-1]])
        self._is_high, rises = bool(is_high[-1]), clear[is_high & ~was_high]
        steps = np.maximum(values[rises] - values[rises - 1], 1e-30)
        return np.asarray(rises - 1 - np.nan_to_num((values[rises] - upper) / steps).clip(0, 1), np.float64)


def is_pulse_times(values: NDArray[np.floating]) -> bool:
    """A list of times only rises, and a signal does not."""
    return (
        len(values) > 1 and bool((np.diff(values) >= 0).all()) and len(np.unique(values)) > 0.9 * len(values)
    )


def is_pulse_signal(values: NDArray[np.floating]) -> bool:
    """Whether it keeps jumping between two levels, as no speed does."""
    finder, values = EdgeFinder(), values[:_MOST_SPOOLED]
    finder.learn_levels(values)
    is_deep = finder.high - finder.low > 0.5 * max(abs(finder.high), abs(finder.low))
    return (
        is_deep and len(edges := finder.edges(values)) > _NEIGHBOURS and ShaftAngle.of(edges, 1) is not None
    )


class ShaftAngle(NamedTuple):
    """The shaft's `turns` at some `times`."""

    times: Doubles
    turns: Doubles
    n_missed: int
    n_doubled: int

    @classmethod
    def of(cls, pulses: Doubles, pulses_per_rev: float) -> "ShaftAngle | None":
        """`None` if the pulses are too few, or too irregular to be a shaft's."""
        if len(pulses := np.unique(pulses)) < 2:
            return None
        kept = _without_doubled(pulses)
        steps = np.maximum(np.rint(np.diff(kept) / _usual_intervals(kept)), 1)
        steps[steps > _MOST_MISSED] = 1
        n_missed, n_doubled = int(steps.sum()) - len(steps), len(pulses) - len(kept)
        errors = abs(np.diff(kept) / steps / _usual_intervals(kept) - 1)
        if n_missed + n_doubled > max(_MOST_MENDED * len(pulses), 1) or np.median(errors) > 0.15:
            return None
        counts = np.concatenate([[0], np.cumsum(steps)])
        times = np.interp(np.arange(counts[-1] + 1), counts, kept)
        # The marks on a shaft are not evenly spaced. A mean over one whole turn cancels that.
        n_averaged = round(pulses_per_rev) if len(times) > 2 * pulses_per_rev + 1 else 1
        means = sliding_window_view(times - times[0], max(n_averaged, 1)).mean(axis=1) + times[0]
        return cls(means, np.arange(len(means), dtype=np.float64) / pulses_per_rev, n_missed, n_doubled)

    def speeds_rpm(self, start: float, end: float, n_values: int) -> Doubles:
        """The mean in each of so many equal spans. Far outside the pulses it is NaN."""
        edges, (times, turns, *_) = np.linspace(start, end, n_values + 1), self
        n_end = min(int(np.searchsorted(turns, 1)), len(times) - 1)
        first_s, last_s = times[n_end] - times[0], times[-1] - times[-1 - n_end]
        before, after = times[0] - 2 * max(first_s, times[1] - times[0]), times[-1] + 2 * last_s
        wider = [-turns[n_end] * (times[0] - before) / first_s], turns, [turns[-1] + 2 * turns[n_end]]
        at = np.interp(edges, [before, *times, after], np.concatenate(wider), np.nan, np.nan)
        return np.asarray(60 * np.diff(at) / np.diff(edges))


def _usual_intervals(pulses: Doubles) -> Doubles:
    intervals = np.diff(pulses)
    if len(intervals) <= _NEIGHBOURS:
        return np.full(len(intervals), np.median(intervals))
    medians = np.median(sliding_window_view(intervals, _NEIGHBOURS), axis=1)
    return np.pad(medians, _NEIGHBOURS // 2, "edge")


def _without_doubled(pulses: Doubles) -> Doubles:
    """Of two pulses that are too close, the one that fits the rhythm of those before them stays."""
    usual, is_kept = _usual_intervals(pulses), np.ones(len(pulses), bool)
    for at in np.flatnonzero(np.diff(pulses) < _EARLY * usual).tolist():
        first = at
        while not is_kept[first]:
            first -= 1
        if pulses[at + 1] - pulses[first] >= _EARLY * usual[at]:
            continue
        before = first - 1
        while before >= 0 and not is_kept[before]:
            before -= 1
        phases = (pulses[[first, at + 1]] - pulses[max(before, 0)]) / usual[at]
        misfits = abs(phases - np.rint(phases))
        is_kept[first if before >= 0 and misfits[0] > misfits[1] else at + 1] = False
    return pulses[is_kept] if is_kept.sum() > 1 else pulses
