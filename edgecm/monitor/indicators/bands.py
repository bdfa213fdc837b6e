"""Band levels: the RMS acceleration or velocity between two frequencies that the user names."""

import math
import re
from collections.abc import Iterator, Sequence
from operator import methodcaller
from typing import TYPE_CHECKING, NamedTuple

from edgecm.model.indicators import Indicator

if TYPE_CHECKING:
    from edgecm.monitor.settings import MonitorSettings

MOST_BANDS = 32
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,31}")


class Band(NamedTuple):
    name: str
    low_hz: float
    high_hz: float

    @classmethod
    def parse(cls, text: str) -> "Band":
        """Raises a `ValueError` that names the band."""
        name, _, edges = (part.strip() for part in text.partition("="))
        try:
            low_hz, high_hz = map(float, edges.split(":"))
        except ValueError:
            low_hz = high_hz = math.nan
        if not (name and math.isfinite(low_hz) and math.isfinite(high_hz)):
            raise ValueError(f"the band {text!r:.60} should be NAME=LOW:HIGH in Hz, such as mesh=4990:5015")
        if not _NAME.fullmatch(name):
            raise ValueError(
                f"the band {name!r:.60} needs a name of up to 32 letters, digits and _, with a letter first"
            )
        if low_hz < 0:
            raise ValueError(f"the band {name} starts below 0 Hz")
        if low_hz >= high_hz:
            raise ValueError(
                f"the band {name} is {'empty' if low_hz == high_hz else 'reversed'}: LOW must be below HIGH"
            )
        return cls(name, low_hz, high_hz)


def checked_bands(texts: Sequence[str]) -> Sequence[str]:
    if len(texts) > MOST_BANDS:
        raise ValueError(f"there are {len(texts)} bands, and the limit is {MOST_BANDS}")
    names = [Band.parse(text).name for text in texts]
    for place, name in enumerate(names):
        if name.lower() in map(str.lower, names[:place]):  # a spreadsheet's columns know no case
            raise ValueError(f"the band {name} is named twice")
    return texts


def indicators(settings: "MonitorSettings") -> Iterator[Indicator]:
    for texts, ending, quantity, unit, method in (
        (settings.band, "rms_g", "acceleration", "g", "band_rms_g"),
        (settings.velocity_band, "rms_mm_s", "velocity", "mm/s", "band_velocity_mm_s"),
    ):
        for name, low_hz, high_hz in map(Band.parse, texts):
            yield Indicator(
                f"{name}_{ending}",
                f"{'RMS' if unit == 'g' else quantity} in band {name}",
                unit,
                f"The RMS {quantity} from {low_hz:g} to {high_hz:g} Hz.",
                compute=methodcaller(method, low_hz, high_hz),
                signature=f"{low_hz}:{high_hz}",
            )
