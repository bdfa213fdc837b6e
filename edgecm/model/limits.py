"""What commissioning found healthy, in the form in which it is stored and sent."""

from collections.abc import Collection
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from edgecm.model.indicators import KURTOSIS, RMS

_Margin = Annotated[float, Field(gt=0)]
SpeedRanges = list[tuple[float, float]]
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


class OperatingState(_Frozen):
    """A region of speed and conditions, and the limits in it. Its lists have a value for each of the `axes`.

    On the speed's axis, values are the natural logarithm of the rpm.
    """

    centre: list[float]
    low: list[float]
    high: list[float]
    radii: list[Annotated[float, Field(gt=0)]]
    """How far outside `low` to `high` it still judges."""
    limits: dict[str, Limit]
    """At the centre."""
    slopes: dict[str, list[float]]
    """Of each indicator's healthy level, in decibels for each unit."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        lists = self.low, self.high, self.radii, *self.slopes.values()
        if self.slopes.keys() != self.limits.keys() or {*map(len, lists)} != {len(self.centre)}:
            raise ValueError("should have a slope for each limit, and lists of one length")
        return self

    def without(self, names: Collection[str]) -> Self:
        kept = [name for name in self.limits if name not in names]
        return self.model_copy(
            update={key: {name: vars(self)[key][name] for name in kept} for key in ("limits", "slopes")}
        )


class Reference(_Frozen):
    """How far each indicator's healthy level has moved since commissioning, in decibels."""

    drift_db: dict[str, float] = {}
    accepted_db: dict[str, float] = {}
    """The drift that an analyst has accepted. The corridor lies around it."""
    least_margin_db: dict[str, float] = {}
    """What the weather or the accepted state needs, if commissioning's margin is narrower."""


class Limits(_Frozen):
    """Fixed when commissioning ends. What is learned later is kept apart, and is measured from these."""

    any_speed: dict[str, Limit]
    by_speed: list[AtSpeed] = []
    speeds_seen: SpeedRanges = []
    """Ranges of rpm, or none if commissioning knew no speed."""
    speeds_seen_by: dict[str, SpeedRanges] = {}
    """The same for each indicator that was calibrated at another time."""
    axes: list[str] = []
    """Of the `states`: `rpm`, and each `condition:NAME`. With no conditions there are none."""
    states: list[OperatingState] = []
    conditions_seen: list[str] = []
    """Also those that came too seldom to become an axis."""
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
    signatures: dict[str, str] = {}
    """The same for each further indicator that has been calibrated."""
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
        if any(len(state.centre) != len(self.axes) for state in self.states):
            raise ValueError("should have a value for each of the axes in each state")
        return self


def has_seen(ranges: SpeedRanges, rpm: float | None) -> bool:
    return rpm is None or not ranges or any(low <= abs(rpm) <= high for low, high in ranges)
