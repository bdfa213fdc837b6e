"""All of one channel's readings, and what could be known of it at any time."""

import numpy as np
from numpy.typing import NDArray

from edgecm.common.units import Doubles
from edgecm.model.health import HEALTHS, STATES
from edgecm.model.status import LastKnown, is_silent
from edgecm.ranking.disk_arrays import DiskArrays
from edgecm.ranking.order import N_GAPS
from edgecm.ranking.track import FEATURES, HOUR_S, LEAST_HOURS, Track, in_view, weighted_means

# `state` and `health` are places in `STATES` and `HEALTHS`.
COLUMNS = ("time", "state", "health", "blocks", "score", "impacts_hz", *FEATURES)


class Series:
    """`table` is `(n_readings, len(COLUMNS))`, in any order, with NaN for null. It may go to `disk`."""

    def __init__(self, table: Doubles, disk: DiskArrays | None = None) -> None:
        # A reading that is given twice counts once. An hour's means come as one row for each state.
        table = table[np.lexsort((table[:, 1], table[:, 0]))]
        repeats = 1 + np.flatnonzero((np.diff(table[:, :2], axis=0) == 0).all(axis=1))
        self.is_mixed = not np.allclose(table[repeats, 4:], table[repeats - 1, 4:], equal_nan=True)
        """Whether some time has readings that differ."""
        table = np.delete(table, repeats, axis=0)
        self.time, self._scores = table[:, 0].copy(), table[:, 4].copy()
        self._impacts_hz = table[:, 5].copy()
        self._states, self._healths = table[:, 1].astype(np.int8), table[:, 2].astype(np.int8)
        self._commissioning = np.flatnonzero(self._states == STATES.index("commissioning"))
        self._monitored = np.flatnonzero(self._states == STATES.index("monitoring"))

        judged = table[self._monitored]
        self._values, self._blocks = judged[:, -len(FEATURES) :].copy(), judged[:, 3].copy()
        self._is_raised = judged[:, 2] >= HEALTHS.index("warning")
        self._hour_starts = np.flatnonzero(np.diff(judged[:, 0] // HOUR_S, prepend=-np.inf))
        self._hour_values, self._hour_is_raised = self._means(self._hour_starts, len(judged))
        self.span, self._disk = (float(self.time[0]), float(self.time[-1])), disk
        """The times of the first reading and the last."""
        for name, values in vars(self).items():
            if disk and isinstance(values, np.ndarray):
                setattr(self, name, disk.kept(values))

    def release(self, *, is_large: bool = True) -> None:
        """Let what has been read from the disk leave the memory."""
        if self._disk:
            self._disk.note_use(is_large=is_large)

    def last_known(self, time: float) -> LastKnown | None:
        """`None` before the first reading."""
        if not (n_seen := self._n_seen(time)):
            return None
        gaps_s = np.diff(self.time[max(n_seen - N_GAPS - 1, 0) : n_seen]).tolist()
        start, end = self._since_commissioning(n_seen)
        score, impacts_hz = float(self._scores[n_seen - 1]), float(self._impacts_hz[n_seen - 1])
        return LastKnown(
            health=HEALTHS[self._healths[n_seen - 1]],
            state=STATES[self._states[n_seen - 1]],
            score=score if np.isfinite(score) else None,
            impacts_hz=impacts_hz if np.isfinite(impacts_hz) else None,
            is_silent=is_silent(time - float(self.time[n_seen - 1]), gaps_s),
            unjudged_s=float(self.time[n_seen - 1] - self.time[self._monitored[end - 1]])
            if end > start
            else None,
        )

    def track(self, time: float) -> Track | None:
        """`None` until a reading has been monitored since the last commissioning."""
        start, end = self._since_commissioning(self._n_seen(time))
        if end <= start:
            return None
        first, last = np.searchsorted(self._hour_starts, [start, end - 1], "right") - 1
        if last + 1 - first < LEAST_HOURS:
            kept = start + in_view(end - start)
            return Track(self.time[self._monitored[kept]], self._values[kept], self._is_raised[kept])
        hours = first + in_view(last + 1 - first)
        values, is_raised = self._hour_values[hours], self._hour_is_raised[hours]
        # The last hour is cut at `time`.
        values[-1:], is_raised[-1:] = self._means(self._hour_starts[last : last + 1], end)
        times = self.time[self._monitored[self._hour_starts[hours]]]
        return Track(times // HOUR_S * HOUR_S, values, is_raised)

    def _n_seen(self, time: float) -> int:
        self.release(is_large=False)
        return int(np.searchsorted(self.time, time, "right"))

    def _since_commissioning(self, n_seen: int) -> tuple[int, int]:
        """A range of the monitored readings."""
        before = self._commissioning[: np.searchsorted(self._commissioning, n_seen)]
        start, end = np.searchsorted(self._monitored, [before[-1] if len(before) else 0, n_seen])
        return int(start), int(end)

    def _means(self, starts: NDArray[np.intp], end: int) -> tuple[Doubles, NDArray[np.bool_]]:
        """Of the monitored readings from each start to the next, weighted by their blocks."""
        if not len(starts):
            return self._values, self._is_raised
        part, starts = slice(starts[0], end), starts - starts[0]
        means = weighted_means(self._values[part], self._blocks[part, None], starts)
        return means, np.logical_or.reduceat(self._is_raised[part], starts)
