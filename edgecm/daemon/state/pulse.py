"""When a channel was last heard from, by a clock that does not jump."""

import time
from collections.abc import Sequence
from dataclasses import replace

from edgecm.common.condition import LONGEST_PAUSE_S, MISSED_READINGS, is_silent
from edgecm.daemon.state.standing import Standing

_PAUSES_KEPT = 4
_UNBROKEN_S = 600


class Pulse:
    """A channel is silent after `least_s`. If its DAQ takes snapshots, it must also have missed three.

    Two pauses make a rhythm, since one may be an outage. A stream that goes on unbroken has none.
    """

    def __init__(self, least_s: float, saved: Standing | None = None) -> None:
        self.pauses_s: Sequence[float] = saved.pauses_s if saved else ()
        self._least_s = least_s
        self._started_at = self._unbroken_since = time.monotonic()
        self._heard_at: float | None = None
        self._judged_at: float | None = None
        self._age_at_start_s = max(time.time() - saved.seen_at, 0) if saved and saved.seen_at else 0

    def hear(self, *, judged: bool) -> None:
        now = time.monotonic()
        pause_s = now - (self._heard_at or now)
        if MISSED_READINGS * pause_s > self._least_s:
            self._unbroken_since = now
            if pause_s < LONGEST_PAUSE_S:
                self.pauses_s = [*self.pauses_s, round(pause_s, 1)][-_PAUSES_KEPT:]
        elif self._heard_at is None:
            self._unbroken_since = now
        elif now - self._unbroken_since > _UNBROKEN_S:
            self.pauses_s = ()
        self._heard_at, self._judged_at = now, now if judged else self._judged_at

    def applied_to(self, standing: Standing) -> Standing:
        """With `silent` set, and with times that give the true ages by the wall clock as it is now."""
        now, wall = time.monotonic(), time.time()
        age_s = now - (self._heard_at or self._started_at - self._age_at_start_s)
        rhythm_s = self.pauses_s if len(self.pauses_s) > 1 else ()

        def stamp(saved: float | None, at: float | None) -> float | None:
            # A stamp is left as it is unless the clock has been set, so that it does not jitter.
            return saved if not (saved and at) or abs(wall - saved - (now - at)) < 1 else wall - (now - at)

        return replace(
            standing,
            silent=is_silent(age_s, rhythm_s, self._least_s),
            seen_at=stamp(standing.seen_at, self._heard_at),
            judged_at=stamp(standing.judged_at, self._judged_at),
        )
