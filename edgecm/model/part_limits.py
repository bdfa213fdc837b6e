"""The limits of the components' indicators, which follow the speed."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

_Decibels = Annotated[float, Field(ge=-300, le=300)]


class PartLimit(BaseModel):
    """One indicator's healthy level, and the margin to its warning limit, at each of some speeds."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    rpm: list[float] = Field(min_length=1)
    healthy_db: list[_Decibels]
    above_db: list[Annotated[float, Field(gt=0, le=300)]]

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not len(self.rpm) == len(self.healthy_db) == len(self.above_db):
            raise ValueError("should have lists of one length")
        return self


def at_speed(limit: Mapping[str, Sequence[float]], rpm: Any) -> tuple[Any, Any]:
    """The healthy level and the margin of a `PartLimit`, at one speed or many."""
    return np.interp(rpm, limit["rpm"], limit["healthy_db"]), np.interp(rpm, limit["rpm"], limit["above_db"])
