"""How often a healthy channel's blocks lie over a limit for a moment, as when the nacelle yaws."""

import math
from collections.abc import Collection, Mapping

from pydantic import BaseModel, ConfigDict

_DAY_S = 86400
_MEMORY_S, _MEMORY_RECORDINGS, _FEWEST_RECORDINGS = 7 * _DAY_S, 300, 150
_HIGHEST_SHARE = 0.15  # so that a warning never takes more than 2.5 times as long for it


class OutlierCounts(BaseModel):
    """Commissioning may have seen no transients, so they are counted for as long as the channel is `ok`.

    Counts are in recordings, or in what is worth as much of a stream. They come into force a day later, so
    that a fault which starts by fits does not delay its own warning.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    total: float = 0
    over: dict[str, float] = {}
    today_s: float = 0
    yesterdays: dict[str, float] = {}
    in_force: dict[str, float] = {}

    def add(self, over: Collection[str], recordings: float, seconds: float) -> None:
        """A block that stands for so many `seconds` was `over` these limits."""
        kept = 1 - min(seconds / _MEMORY_S, recordings / _MEMORY_RECORDINGS)
        counts = {
            name: kept * self.over.get(name, 0) + recordings * (name in over) for name in (*self.over, *over)
        }
        vars(self).update(total=kept * self.total + recordings, over=counts, today_s=self.today_s + seconds)
        if self.today_s >= _DAY_S:
            # Erring high, by each count's own deviation.
            total = max(self.total, _FEWEST_RECORDINGS)
            shares = {name: (n + math.sqrt(max(n - 1, 0))) / total for name, n in counts.items()}
            self.today_s, self.in_force, self.yesterdays = 0, self.yesterdays, shares

    def discount_latest(self) -> None:
        """They have led to a warning, and so were no transients."""
        self.over = {name: min(n, self.in_force.get(name, 0) * self.total) for name, n in self.over.items()}
        self.yesterdays = self.in_force

    def shares(self, in_commissioning: Mapping[str, float]) -> dict[str, float]:
        """Of blocks over each limit, and never lower than commissioning found."""
        return dict(in_commissioning) | {
            name: max(min(share, _HIGHEST_SHARE), in_commissioning.get(name, 0))
            for name, share in self.in_force.items()
        }
