"""How far a block's indicators lie from their healthy levels."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from edgecm.model.healthy_levels import JUDGED_WITHIN, HealthyLevels, followed
from edgecm.model.indicators import KURTOSIS, RMS, Indicator
from edgecm.model.limits import JOINT, Limits, OperatingState, Reference, has_seen

Point = Mapping[str, float | None]
"""An operating point: `rpm`, which may be `None`, and each `condition:NAME` that is known."""

# A machine has stopped below a quarter of its quietest running. While the shaft is known to turn, only the
# sensor can explain a tenth.
_STOPPED, _FAINT = 0.25, 0.1


class Deviation(NamedTuple):
    """One indicator in one block. `score` is 1 at its warning limit, and `alarm_score` at its alarm limit."""

    indicator: Indicator
    healthy: float
    score: float
    alarm_score: float
    change_db: float = 0


class Expected(NamedTuple):
    """What commissioning, and the states learned since, say of one operating point."""

    numbers: dict[str, list[float]]
    """Each indicator's healthy level and its margins above and below, in decibels."""
    outside: float
    missing: list[str]
    """The axes that the point lacks, so that its limits are wider."""

    @property
    def is_new_state(self) -> bool:
        return self.outside > JUDGED_WITHIN


class Comparator:
    """Compares blocks with `limits`, in those of `indicators` that the limits were set for."""

    def __init__(
        self, limits: Limits, indicators: Iterable[Indicator], learned: Sequence[OperatingState] = ()
    ) -> None:
        self.limits, self.learned = limits, learned
        self.levels = HealthyLevels(limits.model_dump(), [state.model_dump() for state in learned])
        self.indicators = [
            each
            for each in indicators
            if each.name in limits.any_speed and limits.signatures.get(each.name, "") == each.signature
        ]
        self._last: tuple[Point, Expected] | None = None

    def expected(self, point: Point) -> Expected:
        # Each block asks twice, and a steady machine's ask for the same again.
        if self._last is None or self._last[0] != point:
            self._last = point, self._expected(point)
        return self._last[1]

    def _expected(self, point: Point) -> Expected:
        levels, limits, rpm = self.levels, self.limits, point["rpm"]
        if levels.is_table_alone and has_seen(limits.speeds_seen, rpm):
            rows, outside = levels.table.at(math.nan if rpm is None else rpm), 0.0
        else:
            (rows,), (outside,) = levels.at(point)
        numbers = {
            name: row for name, row in zip(levels.names, rows.tolist(), strict=True) if not math.isnan(row[0])
        }
        if not levels.has_conditions and has_seen(limits.speeds_seen, rpm):
            for name, seen in limits.speeds_seen_by.items():
                if not has_seen(seen, rpm):
                    numbers.pop(name, None)
        return Expected(numbers, float(outside), [axis for axis in levels.axes if point.get(axis) is None])

    def floor_g(self, point: Point) -> float:
        """An RMS below this is not that of the running machine."""
        limits = self.limits
        if point["rpm"] is None:
            return _STOPPED * limits.quietest_g
        if (expected := self.expected(point)).is_new_state:
            return 0
        if not limits.by_speed or RMS.name not in expected.numbers:
            return _FAINT * limits.quietest_g
        return _FAINT * float(RMS.from_db(expected.numbers[RMS.name][0]))

    def compare(
        self,
        values: Mapping[str, float | None],
        point: Point,
        n_samples: int,
        tolerance: float = 1,
        reference: Reference | None = None,
    ) -> list[Deviation]:
        """The deviation of each value that has a limit. In a new state, only the RMS and the kurtosis do."""
        expected, deviations = self.expected(point), []
        for indicator in (RMS, KURTOSIS) if expected.is_new_state else self.indicators:
            value, numbers = values.get(indicator.name), expected.numbers.get(indicator.name)
            if value is None or numbers is None:
                continue
            healthy_db, above_db, below_db = (
                followed(numbers, indicator.name, vars(reference)) if reference else numbers
            )
            if indicator.grows_with_block and n_samples > self.limits.block_samples:
                healthy_db += length_allowance_db(n_samples, self.limits.block_samples)
            change_db = indicator.to_db(value) - healthy_db
            margin_db = tolerance * (above_db if change_db > 0 else -below_db if below_db > 0 else -math.inf)
            alarm_db = math.copysign(max(2 * abs(margin_db), tolerance * indicator.least_alarm_db), margin_db)
            healthy, score = indicator.from_db(healthy_db), float(change_db / margin_db)
            deviations.append(Deviation(indicator, healthy, score, change_db / alarm_db, change_db))
        return deviations


def length_allowance_db(n_samples: int, usual_samples: int) -> float:
    """A block that is longer than usual moves the dictionary further, at most in proportion."""
    return 20 * math.log10(max(n_samples / usual_samples, 1))


def joint_score(deviations: Iterable[Deviation], *, alarm: bool = False) -> float:
    """The root of the sum of squares of each family's highest score, so that agreement counts."""
    highest: dict[str, float] = {}
    for deviation in deviations:
        family, score = deviation.indicator.family, deviation.alarm_score if alarm else deviation.score
        if score > highest.get(family, 0):
            highest[family] = score
    return math.hypot(*highest.values())


def exceeded(deviations: Sequence[Deviation], *, alarm: bool = False) -> list[str]:
    """The names of the limits that a block lies over."""
    if joint_score(deviations, alarm=alarm) < 1:
        return []
    over = (each for each in deviations if (each.alarm_score if alarm else each.score) >= 1)
    return [JOINT, *(each.indicator.name for each in over)]
