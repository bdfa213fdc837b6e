"""Each recording's place in time, which only ever goes forward."""

import statistics
from collections import deque
from collections.abc import Callable

from edgecm.archive.settings import ArchiveSettings
from edgecm.common.dates import DAY_S, Stamp
from edgecm.common.errors import FileError, UnsettledError
from edgecm.common.terminal import span_text

_MOST_JUMPS = 3


class Timeline:
    """If the files are `sorted_by_time`, one that starts before another has ended is not a clock's fault."""

    def __init__(self, settings: ArchiveSettings, sorted_by_time: bool) -> None:
        self.is_end_to_end = False
        """Whether some file had no time of its own."""
        self._settings, self._sorted_by_time = settings, sorted_by_time
        self._n_places, self._n_jumps = 0, 0.0
        self._origin: float | None = None
        self._start = self._end = 0.0
        self._last: Stamp | None = None
        self._gaps_s: deque[float] = deque(maxlen=15)
        # What is added to the files' own times: for good, and while their clock is behind.
        self._shift_s = self._behind_s = 0.0
        self._named: float | None = None
        self._first_in_file: Stamp | None = None
        self._is_new_file = True

    def open_file(self, named_time: float | None) -> None:
        self._named, self._first_in_file, self._is_new_file = named_time, None, True

    def pass_over(self) -> None:
        """A skipped recording keeps its place under --every."""
        self._n_places += 1

    def place(self, stamp: Stamp | None, duration_s: float, note: Callable[[str], object]) -> float:
        stamp, settings = self._with_name(stamp), self._settings
        if self._origin is None:
            own_s = stamp.seconds if stamp else 0
            is_kept = stamp and (stamp.clock == "date" or (own_s > 0 and not settings.every))
            self._origin = own_s if is_kept else 0
            self._origin = self._origin if settings.start is None else settings.start
            self._shift_s = self._origin - own_s
            time = self._origin + self._n_places * (settings.every or 0)
        elif settings.every:
            time = self._origin + self._n_places * settings.every
            if time < self._end - 1e-3:
                raise FileError("would start before the last recording ends. Check --every and --rate.")
        else:
            time = self._next(stamp, note)
            self._gaps_s.append(time - self._start)
        self._start, self._end, self._last, self._is_new_file = time, time + duration_s, stamp, False
        self._n_places += 1
        return time

    def _with_name(self, stamp: Stamp | None) -> Stamp | None:
        if self._named is None:
            return stamp
        first = self._first_in_file = self._first_in_file or stamp
        if stamp and first:
            is_only_date = stamp.clock == "day" and self._named % DAY_S == 0
            return Stamp(self._named + stamp.seconds - (0 if is_only_date else first.seconds), "date")
        return Stamp(self._named, "date") if self._is_new_file else None

    def _next(self, stamp: Stamp | None, note: Callable[[str], object]) -> float:
        last = self._last
        if stamp and stamp.clock == "date" and not last:
            last = Stamp(self._start - self._shift_s - self._behind_s, "date")
        if not (stamp and last and stamp.clock == last.clock) or self._restarts(stamp, last):
            self.is_end_to_end = True
            if stamp:
                self._shift_s, self._behind_s = self._end - stamp.seconds, 0
            return self._end
        step_s = stamp.seconds - last.seconds
        usual_s = statistics.median(self._gaps_s) if self._gaps_s else None
        if stamp.clock == "day" and step_s + DAY_S <= max(3 * (usual_s or DAY_S / 5), 3600):
            self._shift_s, step_s = self._shift_s + DAY_S, step_s + DAY_S
        if self._behind_s and step_s > (usual_s or 0) + self._behind_s / 2:
            self._behind_s = 0  # the clock is right again
            return max(stamp.seconds + self._shift_s, self._end)
        time = stamp.seconds + self._shift_s + self._behind_s
        if time > self._start:
            self._n_jumps = max(self._n_jumps - 0.5, 0)
            if time < self._end - 1:  # names give the time to the second
                note("starts before the previous recording ends. Check --rate.")
            return time
        if self._sorted_by_time and self._is_new_file:
            raise FileError(
                "starts before the last recording of the file before it. If each file is a turbine, pass "
                "--asset-by file."
            )
        self._n_jumps += step_s < 0
        if self._n_jumps > _MOST_JUMPS and not self._settings.order:
            raise UnsettledError(
                "the recordings keep going back in time. Pass --order time to sort them, or --order name to "
                "take them as they come."
            )
        placed = max(self._start + (usual_s or 0), self._end)
        self._behind_s += placed - time
        what = f"jumps back by {span_text(-step_s)}" if step_s < 0 else "stands still"
        note(
            f"the clock {what}. The order was kept, and the time goes on by the "
            "usual step. To space the recordings evenly, pass --every."
        )
        return placed

    def _restarts(self, stamp: Stamp, last: Stamp) -> bool:
        """Whether each file counts from a zero of its own, or repeats a time that means nothing."""
        if stamp == last:
            return not self._sorted_by_time
        is_early = stamp.seconds + self._shift_s + self._behind_s < self._end - 1e-3
        return stamp.clock == "own" and self._is_new_file and is_early
