"""A dictionary that follows the signal from its baseline, and the indicators that its moves give."""

from dataclasses import dataclass

from edgecm.monitor.settings import MonitorSettings
from edgecm.sparse.dictionary import Dictionary
from edgecm.sparse.distance import Surroundings
from edgecm.sparse.learning import adapt, grow
from edgecm.sparse.pursuit import Code


@dataclass(frozen=True)
class Move:
    """What one block did to the dictionary.

    The distance remembers about `1 / anchor` blocks, so it stays high long after one stray shock, and the
    way back counts as adaptation. The `upheld` values leave that out, and are the ones to judge.
    """

    distance_deg: float
    adaptation_deg: float
    upheld_distance_deg: float
    upheld_adaptation_deg: float
    dictionary: Dictionary


class Follower:
    def __init__(
        self, baseline: Dictionary, settings: MonitorSettings, dictionary: Dictionary | None = None
    ) -> None:
        self._baseline, self._settings = baseline, settings
        self.dictionary = dictionary or baseline
        self._distance = Surroundings(baseline).distance
        self.distance_deg = self._distance(self.dictionary, baseline)

    def follow(self, code: Code) -> Move:
        before, before_deg, settings = self.dictionary, self.distance_deg, self._settings
        if settings.learning == "anchored":
            self.dictionary = adapt(
                before, code, settings.step, baseline=self._baseline, anchor=settings.anchor
            )
        elif settings.learning == "paper":
            self.dictionary = grow(adapt(before, code, settings.step), settings.max_atom)
        self.distance_deg = self._distance(self.dictionary, self._baseline)
        fall_deg = max(before_deg - self.distance_deg, 0)
        adaptation_deg = self._distance(self.dictionary, before)
        return Move(
            self.distance_deg,
            adaptation_deg,
            max(self.distance_deg - fall_deg * (1 / settings.anchor - 1), 0),
            max(adaptation_deg - fall_deg, 0),
            self.dictionary,
        )
