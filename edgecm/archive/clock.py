"""What a time column says: the rate, the rows that are missing, and where one recording ends.

A line is fitted to the times. A stamp can be late, but the true clock is the lowest that the stamps come back
to. So only a step that lasts is a gap, and jitter, rounding and a FIFO's bursts are none.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgecm.archive.axes import Axis
from edgecm.archive.rates import rounded_rate
from edgecm.archive.samples import Run
from edgecm.common.errors import FileError
from edgecm.common.units import Doubles

_CHUNK_ROWS, _ROWS_AHEAD = 2**17, 2**16
_MOST_BREAKS = 200_000
# A longer break starts a new recording. A shorter one is missing samples.
_LONGEST_GAP_S = 0.25
# A clock that stands still between its ticks may tick as seldom as once a second.
_COARSEST_S = 1.5
_ROWS_TO_CATCH_UP, _DEEPEST_FIFO, _SHORTEST_SNAPSHOT = 512, 512, 256
_ROWS_TO_A_JUMP, _FAR_BACK, _MOST_FALLS_COUNTED = 5000, 20, 1000

_Rows = NDArray[np.intp]


class _Break(NamedTuple):
    """`lost_s` is negative where the clock goes back."""

    row: int
    after_s: float
    lost_s: float


@dataclass
class ContinuousPart:
    """One recording."""

    start_s: float
    first_row: int
    runs: list[Run] = field(default_factory=list)


class _Pattern(NamedTuple):
    """How a clock runs where nothing is lost. The `true` stamps are those that are fit to give the rate."""

    interval_s: float
    jitter_s: float
    true: NDArray[np.bool_]
    period_rows: int = 1


class Timing:
    """Goes through a time column once. `rate_hz` is `None` if the clock does not tell it.

    A `known_hz` that the stamps within a burst agree with shows that the pauses between bursts are real.
    """

    def __init__(self, axis: Axis, known_hz: float | None = None) -> None:
        self.is_even = True
        """Whether it has no jitter, and is not rounded to a step or more."""
        self.stepwise_hz: float | None = None
        """That of the usual step, where the longer ones were taken for rounding, or for a FIFO's bursts."""
        self.has_bursts = False
        self.bends = False
        """Whether no one rate fits it."""
        self._axis, self._n_rows, self._known_hz = axis, len(axis.seconds), known_hz
        self._first_row, self._first_s = -1, 0.0
        self._breaks: list[_Break] = []
        self._n_falls = 0
        self._scatter_s = self._sum_xx = self._sum_xy = 0.0
        for start in range(0, self._n_rows, _CHUNK_ROWS):
            self._scan(start)
        self.rate_hz = None
        if self._sum_xy > 1e-12:
            rate_hz = self._sum_xx / self._sum_xy
            doubt = 2 * self._scatter_s * (len(self._breaks) + 1) * rate_hz / self._n_rows
            self.rate_hz = rounded_rate(rate_hz, doubt)
        self.jumps_back = [each.row for each in self._breaks if each.lost_s < 0 and not self._restarts(each)]
        """The rows at which the clock did, though the samples went on."""

    @property
    def is_erratic(self) -> bool:
        n_jumps = self._n_falls
        return not self._axis.is_index and n_jumps > 3 and self._n_rows < _ROWS_TO_A_JUMP * n_jumps

    def _scan(self, start: int) -> None:
        first = max(min(start, self._n_rows - _CHUNK_ROWS) - _ROWS_TO_CATCH_UP, 0)
        times = self._axis.seconds[first : start + _CHUNK_ROWS + _ROWS_AHEAD].astype(np.float64)
        rows = first + np.flatnonzero(abs(times) < 1e11)
        times = times[rows - first]
        if self._first_row < 0 and len(rows):
            self._first_row, self._first_s = int(rows[0]), float(times[0])
        if len(rows) < 2:
            return
        pattern = self._pattern(rows, times)
        residuals = times - times[0] - pattern.interval_s * (rows - rows[0])
        lost_s, is_on_time = _lasting_steps(residuals, np.diff(times), pattern)
        is_own = (start <= rows) & (rows < start + _CHUNK_ROWS)
        for at in np.flatnonzero((lost_s != 0) & is_own):
            self._breaks.append(_Break(int(rows[at]), float(times[at]), float(lost_s[at])))
        if len(self._breaks) > _MOST_BREAKS:
            raise FileError(f"its time column breaks over {_MOST_BREAKS} times. Pass --time-column none.")
        steps, far_s = np.diff(times, prepend=times[0]), _FAR_BACK * max(pattern.interval_s, pattern.jitter_s)
        for at in np.flatnonzero((steps < 0) & is_own)[:_MOST_FALLS_COUNTED]:
            is_far = -steps[at] > min(far_s, _LONGEST_GAP_S) and times[at] != self._first_s
            # A stray stamp is one step and its opposite.
            self._n_falls += bool(is_far and steps[max(at - 1, 0) : at + 2].sum() < steps[at] / 4)
        usual = (steps[1:] / np.diff(rows))[(lost_s[1:] == 0) & (abs(steps[1:]) <= _LONGEST_GAP_S)]
        scatter_s = float(abs(usual - pattern.interval_s).max(initial=0))
        self._scatter_s = max(self._scatter_s, pattern.jitter_s, 0 if self.is_even else scatter_s)
        # Least squares, with an intercept for each stretch between breaks.
        used = pattern.true & is_on_time & is_own
        if used.any() and pattern.interval_s:
            stretches = np.cumsum(lost_s != 0)[used]
            counts = np.maximum(np.bincount(stretches), 1)
            x, y = (
                each - (np.bincount(stretches, each) / counts)[stretches]
                for each in (rows[used] - float(rows[0]), times[used] - times[0])
            )
            self._sum_xx, self._sum_xy = self._sum_xx + float(x @ x), self._sum_xy + float(x @ y)
            off_s = abs(y - x * float(x @ y) / max(float(x @ x), 1)).max()
            self.bends |= bool(off_s > _FAR_BACK * max(pattern.interval_s, pattern.jitter_s))

    def _pattern(self, rows: _Rows, times: Doubles) -> _Pattern:
        steps, every = np.diff(times) / np.diff(rows), np.ones(len(rows), bool)
        usual_s = max(float(np.percentile(steps, 50, method="lower")), 0)
        if ticks := self._ticks(rows, times, steps, usual_s):
            self.is_even = False
            return ticks
        if not usual_s:
            return _Pattern(0, _COARSEST_S, every)
        is_near = abs(steps - usual_s) < 0.45 * usual_s
        are_whole = (
            np.mean((abs(steps / usual_s - np.rint(steps / usual_s)) < 0.1) & (steps > usual_s / 2)) > 0.97
        )
        if (are_whole or np.mean(is_near) > 0.8) and np.percentile(
            abs(steps[is_near] - usual_s), 90
        ) < 0.2 * usual_s:
            interval_s, every[-1] = float(steps[is_near].mean()), is_near[-1]
            return _Pattern(interval_s, float(np.percentile(abs(steps[is_near] - interval_s), 99)), every)
        self.is_even, lag = False, min(max(len(rows) // 16, 1), 1024)
        interval_s = max(float(np.median((times[lag:] - times[:-lag]) / (rows[lag:] - rows[:-lag]))), 0)
        return _Pattern(interval_s, float(np.percentile(abs(steps - interval_s), 97, method="lower")), every)

    def _ticks(self, rows: _Rows, times: Doubles, steps: Doubles, usual_s: float) -> _Pattern | None:
        """Where longer steps are the clock's own, since it is rounded or the rows come in bursts."""
        ends = np.flatnonzero((steps > 1.45 * usual_s) & (steps <= _COARSEST_S))
        if len(ends) < (3 if usual_s else 2):
            return None
        if 4 * np.count_nonzero(is_long := steps[ends] > np.mean(steps[ends])) > 1 and usual_s:
            is_apart = steps[ends][is_long].min() > 4 * steps[ends][~is_long].max(initial=np.inf)
            ends = ends[is_long] if is_apart and is_long.sum() > 2 else ends  # stamps in a burst jitter too
        spacing, tick_s = float(np.median(np.diff(rows[ends]))), float(np.median(steps[ends]))
        is_known = self._axis.is_index or bool(self._known_hz and abs(usual_s * self._known_hz - 1) < 1e-3)
        is_rounded = not is_known and _is_rounding(rows[ends], rows, steps, usual_s, tick_s)
        is_known |= bool(self._known_hz and abs(usual_s * self._known_hz - 1) < 0.02)
        deepest = _DEEPEST_FIFO if tick_s <= _LONGEST_GAP_S else _SHORTEST_SNAPSHOT - 1
        are_bursts = tick_s > 2 * spacing * usual_s and (not usual_s or (spacing <= deepest and not is_known))
        if not (are_bursts or is_rounded):
            return None
        if usual_s and (is_rounded or spacing > 3):
            self.stepwise_hz, self.has_bursts = 1 / usual_s, are_bursts
        lag = min(max(len(ends) // 8, 1), 256)
        slopes = (times[ends[lag:]] - times[ends[:-lag]]) / (rows[ends[lag:]] - rows[ends[:-lag]])
        true = np.zeros(len(rows), bool)
        true[ends] = True
        interval_s = max(float(np.median(slopes)), 0)
        return _Pattern(interval_s, 0.75 * abs(tick_s - interval_s), true, round(spacing))

    def _restarts(self, jump: _Break) -> bool:
        """Snapshots that were joined each count from the same zero."""
        return jump.lost_s < 0 and self._axis.clock == "own" and jump.after_s == self._first_s

    def parts(self, rate_hz: float) -> Iterator[ContinuousPart]:
        """A clock that disagrees with `rate_hz` is not trusted to show missing samples."""
        is_trusted = bool(self.rate_hz and abs(self.rate_hz / rate_hz - 1) < 0.02)
        part, row = ContinuousPart(self._first_s - max(self._first_row, 0) / rate_hz, 0), 0
        behind_s = restarted_s = 0.0
        for jump in () if self.is_erratic else self._breaks:
            at, after_s, lost_s = jump
            part.runs.append(Run(row, at - row))
            row, is_restart = at, self._restarts(jump)
            if self._axis.is_index and lost_s < 0:
                continue  # a counter wraps
            if is_restart:
                restarted_s, behind_s = restarted_s + behind_s - lost_s, 0
            elif lost_s < 0:
                behind_s -= lost_s
                continue
            elif behind_s and lost_s > behind_s / 2:  # the clock is right again
                lost_s, behind_s = max(lost_s - behind_s, 0), 0
            if is_restart or (lost_s > _LONGEST_GAP_S and (is_trusted or self._axis.is_sure)):
                yield part
                part = ContinuousPart(after_s + restarted_s + behind_s, at)
            elif is_trusted and (n_lost := round(lost_s * rate_hz)):
                part.runs.append(Run(None, n_lost))
        part.runs.append(Run(row, self._n_rows - row))
        yield part


def _is_rounding(ends: _Rows, rows: _Rows, steps: Doubles, usual_s: float, tick_s: float) -> bool:
    """Rounding doubles a step of one last digit at even spacings throughout. Lost rows come at any."""
    if (
        not usual_s
        or abs(np.log10(usual_s) - round(np.log10(usual_s))) > 1e-3
        or abs(tick_s / usual_s - 2) > 0.01
    ):
        return False
    spacings = np.diff(ends)
    spacing = float(np.median(spacings))
    leeway = 1 + 0.15 * spacing * (len(ends) >= 8)
    is_throughout = max(ends[0] - rows[0], rows[-1] - ends[-1]) <= spacing + leeway + 1
    return bool(
        is_throughout
        and np.mean(abs(spacings - spacing) <= leeway) > 0.85
        and np.mean(steps < usual_s / 2) < 1e-3
    )


def _lasting_steps(
    residuals: Doubles, steps: Doubles, pattern: _Pattern
) -> tuple[Doubles, NDArray[np.bool_]]:
    """The seconds that are lost before each row, and whether its stamp is on time."""
    least_s = max(pattern.jitter_s, pattern.interval_s / 2)
    lost_s = np.zeros(len(residuals))
    if abs(np.diff(residuals)).max() <= least_s:
        return lost_s, lost_s == 0
    width = max(_ROWS_TO_CATCH_UP, 2 * pattern.period_rows)
    if (goes_back := steps < 0).any():
        falls = residuals[1:] - _lowest_ahead(residuals[::-1], width)[:0:-1]
        lost_s[1:] = np.where(goes_back & (falls < -least_s), falls, 0)
        residuals = residuals - np.cumsum(lost_s)
    lowest = _lowest_ahead(residuals, width)
    rises = lowest[1:] - residuals[:-1]
    is_gap = (rises > least_s) & (np.diff(residuals) > least_s / 2)
    # The last stamps have had no time to catch up.
    is_gap[-pattern.period_rows - 1 :] &= rises[-pattern.period_rows - 1 :] > 2 * max(
        least_s, pattern.interval_s
    )
    # Times with a fixed number of digits grow coarser, and are then rounded up by half of the next tick.
    if len(ticks := np.flatnonzero(steps > 0)) and len(
        before_stands := np.flatnonzero(is_gap[:-1] & (steps[1:] == 0))
    ):
        next_ticks = ticks[np.minimum(np.searchsorted(ticks, before_stands, "right"), len(ticks) - 1)]
        is_gap[before_stands] = rises[before_stands] > 0.6 * np.minimum(steps[next_ticks], _COARSEST_S)
    lost_s[1:][is_gap] = rises[is_gap]
    return (
        lost_s,
        residuals - lowest <= 3 * least_s
        if pattern.jitter_s > least_s / 2
        else residuals - lowest <= least_s,
    )


def _lowest_ahead(values: Doubles, width: int) -> Doubles:
    """The least of each value and the `width - 1` after it, by van Herk's method."""
    blocks = np.append(values, np.full(width + -len(values) % width, np.inf)).reshape(-1, width)
    to_the_end = np.minimum.accumulate(blocks[:, ::-1], axis=1)[:, ::-1].ravel()
    from_the_start = np.minimum.accumulate(blocks, axis=1).ravel()
    return np.minimum(to_the_end[: len(values)], from_the_start[width - 1 : width - 1 + len(values)])
