"""How far a block's indicators lie from their healthy levels."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from edgecm.common.units import speeds_text
from edgecm.model.indicators import RMS, Indicator
from edgecm.model.limit_table import LimitTable
from edgecm.model.limits import JOINT, Limits, has_seen

# A machine has stopped below a quarter of its quietest running. While the shaft is known to turn, only the
# sensor can explain a tenth.
_STOPPED, _FAINT = 0.25, 0.1


class Deviation(NamedTuple):
    """One indicator in one block. `score` is 1 at its warning limit, and `alarm_score` at its alarm limit."""

    indicator: Indicator
    healthy: float
    score: float
    alarm_score: float


class Comparator:
    """Compares blocks with `limits`, in those of `indicators` that the limits were set for."""

    def __init__(self, limits: Limits, indicators: Iterable[Indicator]) -> None:
        self.limits, self._table = limits, LimitTable(limits.model_dump())
        self._places = {
            each: self._table.names.index(each.name)
            for each in indicators
            if each.name in limits.any_speed and limits.signatures.get(each.name, "") == each.signature
        }
        self._rpm: float | None = None
        self._numbers: list[list[float]] = self._table.at(math.nan).tolist()

    def _numbers_at(self, rpm: float | None) -> list[list[float]]:
        """Each block asks twice, and a steady machine's ask for the same again."""
        if rpm != self._rpm:
            self._rpm, self._numbers = rpm, self._table.at(math.nan if rpm is None else rpm).tolist()
        return self._numbers

    def unlike(self, rpm: float | None, n_samples: int) -> str | None:
        """Why such a block cannot be compared with commissioning's, if it cannot."""
        limits = self.limits
        if rpm is not None and not has_seen(limits.speeds_seen, rpm):
            seen = speeds_text(limits.speeds_seen)
            return f"the speed of {abs(rpm):.0f} rpm was never seen in commissioning ({seen})"
        if 2 * n_samples < limits.block_samples:
            return f"a block of {n_samples} samples is too short for limits set on {limits.block_samples}"
        return None

    def floor_g(self, rpm: float | None) -> float:
        """An RMS below this is not that of the running machine."""
        limits = self.limits
        if rpm is None:
            return _STOPPED * limits.quietest_g
        if not has_seen(limits.speeds_seen, rpm):
            return 0
        if not limits.by_speed:
            return _FAINT * limits.quietest_g
        return _FAINT * float(RMS.from_db(self._numbers_at(rpm)[self._table.names.index(RMS.name)][0]))

    def compare(
        self, values: Mapping[str, float | None], rpm: float | None, n_samples: int, tolerance: float = 1
    ) -> list[Deviation]:
        """The deviation of each value that has a limit."""
        limits, deviations = self.limits, []
        numbers = self._numbers_at(rpm)
        for indicator, place in self._places.items():
            value = values.get(indicator.name)
            if value is None or not has_seen(limits.speeds_seen_by.get(indicator.name, []), rpm):
                continue
            healthy_db, above_db, below_db = numbers[place]
            if indicator.grows_with_block:
                healthy_db += length_allowance_db(n_samples, limits.block_samples)
            change_db = indicator.to_db(value) - healthy_db
            margin_db = tolerance * (above_db if change_db > 0 else -below_db if below_db > 0 else -math.inf)
            alarm_db = math.copysign(max(2 * abs(margin_db), tolerance * indicator.least_alarm_db), margin_db)
            healthy = indicator.from_db(healthy_db)
            deviations.append(Deviation(indicator, healthy, change_db / margin_db, change_db / alarm_db))
        return deviations


def length_allowance_db(n_samples: int, usual_samples: int) -> float:
    """A block that is longer than usual moves the dictionary further, at most in proportion."""
    return 20 * math.log10(max(n_samples / usual_samples, 1))


def joint_score(deviations: Iterable[Deviation], *, alarm: bool = False) -> float:
    """The root of the sum of squares of each family's highest score, so that agreement counts."""
    highest: dict[str, float] = {}
    for deviation in deviations:
        family, score = deviation.indicator.family, deviation.alarm_score if alarm else deviation.score
        highest[family] = max(highest.get(family, 0), score)
    return math.hypot(*highest.values())


def exceeded(deviations: Sequence[Deviation], *, alarm: bool = False) -> list[str]:
    """The names of the limits that a block lies over."""
    if joint_score(deviations, alarm=alarm) < 1:
        return []
    over = (each for each in deviations if (each.alarm_score if alarm else each.score) >= 1)
    return [JOINT, *(each.indicator.name for each in over)]
