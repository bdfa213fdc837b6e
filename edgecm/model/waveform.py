"""A block's samples as they are kept for an analyst."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeVar

from edgecm.common.units import Doubles

Purpose = Literal["reference", "routine", "warning", "evidence", "request"]
"""Why it was sent. Evidence is the block at which health worsened."""
WAVEFORM_KINDS = ("evidence", "waveform")
"""The kinds of message that hold samples."""

_Item = TypeVar("_Item")


@dataclass(frozen=True, eq=False)
class SentWaveform:
    samples: Doubles
    """In g."""
    rate_hz: float
    time: float
    rpm: float | None
    health: str
    impacts_hz: float | None = None


def nearest_in_speed(candidates: Iterable[tuple[_Item, float | None]], rpm: float | None) -> _Item | None:
    """Of items with their speeds. The first wins a tie."""

    def distance(other: float | None) -> float:
        return abs(math.log(abs(other)) - math.log(abs(rpm))) if other and rpm else math.inf

    return min(candidates, key=lambda each: distance(each[1]), default=(None, None))[0]
