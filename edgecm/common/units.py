"""Quantities that settings, frames and stored formats share. The strings are what `--help` shows."""

import math
from collections.abc import Iterable, Sequence
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field

MIN_RATE_HZ, MAX_RATE_HZ = 1, 1e7

RateHz = Annotated[float, Field(ge=MIN_RATE_HZ, le=MAX_RATE_HZ), "HZ"]
Seconds = Annotated[float, "SECONDS"]
Doubles = NDArray[np.float64]


def _checked_dtype(text: str) -> str:
    try:
        if text not in ("int", "uint", "float") and np.dtype(text).kind in "fiu":
            return text
    except (TypeError, ValueError, SyntaxError):
        pass
    raise ValueError("should be a type of number with its size, such as float32, int16 or '>i2'")


NumberType = Annotated[str, AfterValidator(_checked_dtype), "TYPE"]


def same_rate(rate_hz: float, other_hz: float) -> bool:
    """Whether two rates are one, allowing for a DAQ that reports its measured clock."""
    return math.isclose(rate_hz, other_hz, rel_tol=1e-3)


def speeds_text(ranges: Iterable[Sequence[float]]) -> str:
    return ", ".join(f"{low:.0f} to {high:.0f}" for low, high in ranges) + " rpm"
