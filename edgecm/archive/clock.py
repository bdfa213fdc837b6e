"""What a time column says: the rate, the rows that are missing, and where one recording ends."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edgecm.archive.axes import Axis
from edgecm.archive.dates import DAY_S
from edgecm.archive.problems import FileError
from edgecm.archive.rates import rounded_rate
from edgecm.archive.samples import Run

_CHUNK_ROWS = 2**16
_MOST_BREAKS = 200_000
# A longer break starts a new recording. A shorter one is missing samples.
_LONGEST_GAP_S = 0.25
# A clock that stands still between its ticks may tick as seldom as once a second.
_COARSEST_S = 1.5


class _TimeJump(NamedTuple):
    row: int
    before_s: float
    after_s: float


@dataclass
class ContinuousPart:
    """One recording."""

    start_s: float
    first_row: int
    runs: list[Run] = field(default_factory=list)


class Timing:
    """Goes through a time column once. `rate_hz` is `None` if the clock never moves within a recording."""

    def __init__(self, axis: Axis) -> None:
        self.jumps_back: list[int] = []
        """The rows at which the clock did, though the samples went on."""
        self._axis, self._n_rows = axis, len(axis.seconds)
        self._first_s = self._last_s = self._tick_s = 0.0
        self._first_row = self._last_row = -1
        self._breaks: list[_TimeJump] = []
        self._scatter_s = 0.0
        self._scan()
        edges = [_TimeJump(self._first_row, 0, self._first_s), *self._breaks]
        edges.append(_TimeJump(self._last_row + 1, self._last_s, 0))
        span_s = sum(end.before_s - start.after_s for start, end in pairwise(edges))
        n_steps = self._last_row - self._first_row - len(self._breaks)
        self.rate_hz = None
        if span_s > 1e-12:
            self.rate_hz = rounded_rate(n_steps / span_s, 2 * self._scatter_s * (len(edges) - 1) / span_s)

    def _scan(self) -> None:
        wrapped_s = 0.0
        for start in range(0, self._n_rows, _CHUNK_ROWS):
            times = self._axis.seconds[start : start + _CHUNK_ROWS].astype(np.float64) + wrapped_s
            rows = start + np.flatnonzero(abs(times) < 1e11)
            if not len(rows):
                continue
            times = times[rows - start]
            if self._first_row < 0:
                self._first_row, self._first_s = int(rows[0]), float(times[0])
            else:
                rows, times = np.append(self._last_row, rows), np.append(self._last_s, times)
            if self._axis.clock == "day":
                midnights = DAY_S * np.cumsum(np.diff(times, prepend=times[0]) < 60 - DAY_S)
                times, wrapped_s = times + midnights, wrapped_s + midnights[-1]
            self._last_row, self._last_s = int(rows[-1]), float(times[-1])
            self._find_breaks(rows, times)

    def _find_breaks(self, rows: np.ndarray, times: np.ndarray) -> None:
        steps = np.diff(times) / np.diff(rows)
        ticks, stands = steps[steps > 0], steps == 0
        if len(ticks) and (len(steps) >= 1000 or not self._tick_s):
            self._tick_s = float(np.percentile(ticks, 99 if len(ticks) >= 1000 else 50, method="lower"))
        is_coarse = np.append(stands[1:], False) | np.append(False, stands[:-1])
        is_break = (steps < -self._tick_s / 2) | (
            steps > np.where(is_coarse, _COARSEST_S, 1.6 * self._tick_s)
        )
        places = np.flatnonzero(is_break)
        self._breaks += [
            _TimeJump(int(rows[at + 1]), float(times[at]), float(times[at + 1])) for at in places
        ]
        if len(self._breaks) > _MOST_BREAKS:
            raise FileError(f"its time column breaks over {_MOST_BREAKS} times. Take that column out.")
        if len(even := steps[~is_break]):
            self._scatter_s = max(self._scatter_s, float(np.ptp(even)))

    def parts(self, rate_hz: float) -> Iterator[ContinuousPart]:
        """A clock that disagrees with `rate_hz` is not trusted to show missing samples."""
        is_trusted = bool(self.rate_hz and abs(self.rate_hz / rate_hz - 1) < 0.02)
        part, row = ContinuousPart(self._first_s - max(self._first_row, 0) / rate_hz, 0), 0
        behind_s = restarted_s = 0.0
        for at, before_s, after_s in self._breaks:
            part.runs.append(Run(row, at - row))
            row, lost_s = at, after_s - before_s - 1 / rate_hz
            # Snapshots that were joined each count from the same zero.
            is_restart = lost_s < 0 and self._axis.clock == "own" and after_s == self._first_s
            if self._axis.is_index and lost_s < 0:
                continue  # a counter wraps
            if is_restart:
                restarted_s, behind_s = restarted_s + behind_s - lost_s, 0
            elif lost_s < 0:
                self.jumps_back.append(at)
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
