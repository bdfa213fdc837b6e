"""What commissioning found healthy, in the form in which it is stored and sent."""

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


class Limits(_Frozen):
    """Fixed when commissioning ends, so that no fault is slow enough to be absorbed."""

    any_speed: dict[str, Limit]
    by_speed: list[AtSpeed] = []
    speeds_seen: SpeedRanges = []
    """Ranges of rpm, or none if commissioning knew no speed."""
    speeds_seen_by: dict[str, SpeedRanges] = {}
    """The same for each indicator that was calibrated at another time."""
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
        return self


def has_seen(ranges: SpeedRanges, rpm: float | None) -> bool:
    return rpm is None or not ranges or any(low <= abs(rpm) <= high for low, high in ranges)
