"""What commissioning found healthy, and how far a block lies from it."""

import bisect
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from edgecm.common.units import speeds_text
from edgecm.model.indicators import ADAPTATION, DISTANCE, INDICATORS, KURTOSIS, RMS, Indicator

_Margin = Annotated[float, Field(gt=0)]
# A machine has stopped below a quarter of its quietest running. While the shaft is known to turn, only the
# sensor can explain a tenth.
_STOPPED, _FAINT = 0.25, 0.1
JOINT = "joint"
N_BANDS = 64


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Limit(_Frozen):
    """One indicator's healthy level, and how far above or below it the warning limits lie."""

    healthy_db: float = Field(ge=-300, le=300)
    above_db: _Margin
    below_db: _Margin | None = None


class AtSpeed(_Frozen):
    rpm: float
    limits: dict[str, Limit]


@dataclass(frozen=True)
class Deviation:
    """One indicator in one block. `score` is 1 at its warning limit, and `alarm_score` at its alarm limit."""

    indicator: Indicator
    healthy: float
    score: float
    alarm_score: float


class Limits(_Frozen):
    """Fixed when commissioning ends, so that no fault is slow enough to be absorbed."""

    any_speed: dict[str, Limit]
    by_speed: list[AtSpeed] = []
    speeds_seen: list[tuple[float, float]] = []
    """Ranges of rpm, or none if commissioning knew no speed."""
    stray_shares: dict[str, float] = {}
    """The share of commissioning's own blocks that lay over each indicator's limit, and the `joint` one."""
    usual_change: list[Annotated[float, Field(ge=0)]] = Field(
        [0] * N_BANDS, min_length=N_BANDS, max_length=N_BANDS
    )
    """How far the healthy machine moves the atoms in each band. Only the proportions matter."""
    quietest_g: float = Field(gt=0)
    block_samples: int = Field(gt=0)
    footing: dict[str, str | int | float]
    """The settings under which the limits of the dictionary's indicators hold."""
    notes: list[str] = []
    """Warnings, in words, about the data that commissioning was given."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        speeds = [known.rpm for known in self.by_speed]
        tables = [self.any_speed, *(known.limits for known in self.by_speed)]
        if speeds != sorted(speeds) or not all(
            {*self.any_speed, RMS.name, KURTOSIS.name} <= set(table) for table in tables
        ):
            raise ValueError(
                "should have rms_g, kurtosis and the same indicators at each speed, in rising order"
            )
        return self

    def unlike(self, rpm: float | None, n_samples: int) -> str | None:
        """Why such a block cannot be compared with commissioning's, if it cannot."""
        if rpm is not None and not self._has_seen(abs(rpm)):
            seen = speeds_text(self.speeds_seen)
            return f"the speed of {abs(rpm):.0f} rpm was never seen in commissioning ({seen})"
        if 2 * n_samples < self.block_samples:
            return f"a block of {n_samples} samples is too short for limits set on {self.block_samples}"
        return None

    def floor_g(self, rpm: float | None) -> float:
        """An RMS below this is not that of the running machine."""
        if rpm is None:
            return _STOPPED * self.quietest_g
        if not self._has_seen(abs(rpm)):
            return 0
        return _FAINT * RMS.from_db(self._at(RMS.name, rpm)[0]) if self.by_speed else _FAINT * self.quietest_g

    def compare(
        self, values: Mapping[str, float], rpm: float | None, n_samples: int, tolerance: float = 1
    ) -> list[Deviation]:
        """The deviation of each value that has a limit."""
        deviations = []
        for name, indicator in INDICATORS.items():
            if name not in values or name not in self.any_speed:
                continue
            healthy_db, above_db, below_db = self._at(name, rpm)
            if indicator is DISTANCE or indicator is ADAPTATION:
                healthy_db += length_allowance_db(n_samples, self.block_samples)
            change_db = indicator.to_db(values[name]) - healthy_db
            margin_db = tolerance * (above_db if change_db > 0 else -below_db)
            alarm_db = math.copysign(max(2 * abs(margin_db), tolerance * indicator.least_alarm_db), margin_db)
            healthy = indicator.from_db(healthy_db)
            deviations.append(Deviation(indicator, healthy, change_db / margin_db, change_db / alarm_db))
        return deviations

    def with_levels_of(self, earlier: "Limits") -> "Limits":
        """These limits, but with the earlier ones for the RMS and the kurtosis, which no setting changes."""

        def kept(rpm: float | None) -> dict[str, Limit]:
            numbers = {name: earlier._at(name, rpm) for name in (RMS.name, KURTOSIS.name)}
            return {name: Limit(healthy_db=level, above_db=up) for name, (level, up, _) in numbers.items()}

        by_speed = [AtSpeed(rpm=known.rpm, limits=known.limits | kept(known.rpm)) for known in self.by_speed]
        return self.model_copy(update={"any_speed": self.any_speed | kept(None), "by_speed": by_speed})

    def _has_seen(self, rpm: float) -> bool:
        return not self.speeds_seen or any(low <= rpm <= high for low, high in self.speeds_seen)

    def _at(self, name: str, rpm: float | None) -> tuple[float, float, float]:
        """An indicator's healthy level and margins, interpolated between the two nearest speeds."""
        if rpm is None or not self.by_speed:
            return _numbers(self.any_speed, name)
        place = bisect.bisect(self.by_speed, abs(rpm), key=lambda known: known.rpm)
        slower, faster = self.by_speed[max(place - 1, 0)], self.by_speed[min(place, len(self.by_speed) - 1)]
        way = (abs(rpm) - slower.rpm) / (faster.rpm - slower.rpm) if faster.rpm > slower.rpm else 0
        healthy_db, above_db, below_db = (
            low + way * (high - low) if high != low else low
            for low, high in zip(_numbers(slower.limits, name), _numbers(faster.limits, name), strict=True)
        )
        return healthy_db, above_db, below_db


def _numbers(limits: Mapping[str, Limit], name: str) -> tuple[float, float, float]:
    limit = limits[name]
    return limit.healthy_db, limit.above_db, limit.below_db or math.inf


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
