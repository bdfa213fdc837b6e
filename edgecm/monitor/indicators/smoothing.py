"""The paper's slower forms of two indicators: a lagged adaptation rate, and a smoothed fidelity.

They are trended, and not judged: both would remember one shock for long enough to warn.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from edgecm.model.indicators import Indicator
from edgecm.monitor.settings import MonitorSettings
from edgecm.monitor.stored import from_text, to_text
from edgecm.sparse.dictionary import Dictionary
from edgecm.sparse.distance import distance

_LAGGED, _SMOOTHED = "lagged_adaptation_rate_deg", "smoothed_fidelity_db"


def indicators(settings: MonitorSettings) -> Iterator[Indicator]:
    if lag := settings.adaptation_lag:
        meaning = f"How far the dictionary has moved in the last {lag} blocks."
        yield Indicator(_LAGGED, "lagged adaptation rate", "deg", meaning, "none", "dictionary")
    if n_blocks := settings.fidelity_smoothing:
        meaning = f"The fidelity, low-pass filtered over {n_blocks} blocks."
        yield Indicator(_SMOOTHED, "smoothed fidelity", "dB", meaning, "none", "dictionary")


class Smoother:
    def __init__(self, settings: MonitorSettings) -> None:
        self._smoothing = settings.fidelity_smoothing
        self._earlier: deque[Dictionary] = deque(maxlen=settings.adaptation_lag or 0)
        self._fidelity_db, self._n_blocks = 0.0, 0

    def update_with(self, fidelity_db: float, before: Dictionary, after: Dictionary) -> dict[str, float]:
        """Take a block that moved the dictionary from `before` to `after`."""
        values = {}
        self._earlier.append(before)
        if len(self._earlier) == self._earlier.maxlen != 0:
            values[_LAGGED] = distance(after, self._earlier[0])
        if self._smoothing:
            # It starts as a plain mean, so that the first block does not linger.
            self._n_blocks = min(self._n_blocks + 1, self._smoothing)
            self._fidelity_db += (fidelity_db - self._fidelity_db) / self._n_blocks
            values[_SMOOTHED] = self._fidelity_db
        return values

    def state(self) -> dict[str, Any]:
        atoms = [[to_text(np.asarray(atom, "<f4")) for atom in each.atoms] for each in self._earlier]
        return {"fidelity_db": self._fidelity_db, "blocks": self._n_blocks, "atoms": atoms}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._fidelity_db, self._n_blocks = float(state["fidelity_db"]), int(state["blocks"])
        self._earlier.extend(Dictionary([from_text(atom, "<f4") for atom in each]) for each in state["atoms"])
