"""The indicators that decide health. All are compared in decibels, so that one rule serves them all."""

import math
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Indicator:
    """`name` is the field of a reading. Indicators of one `family` move together, and count once.

    However steady commissioning was, no change below `least_warning_db` warns on its own, and none below
    `least_alarm_db` is an alarm.
    """

    name: str
    words: str
    family: Literal["dictionary", "level", "impacts"]
    unit: Literal["deg", "dB", "g", ""]
    least_warning_db: float
    least_alarm_db: float
    both_ways: bool = False

    def to_db(self, value: float) -> float:
        return value if self.unit == "dB" else 20 * math.log10(max(value, 1e-12))

    def from_db(self, level_db: float) -> float:
        return level_db if self.unit == "dB" else 10 ** (level_db / 20)

    def change(self, value: float, healthy: float) -> str:
        """How far `value` is from `healthy`, in words."""
        if self.unit == "dB":
            way = "up" if value > healthy else "down"
            return f"{self.words} is {way} {abs(value - healthy):.1f} dB ({healthy:.1f} to {value:.1f} dB)"
        ratio = value / healthy
        amount = f"up {ratio - 1:.0%}" if ratio < 2 else f"up {ratio:.1f} times"
        return f"{self.words} is {amount} ({healthy:.3g} to {value:.3g} {self.unit}".rstrip() + ")"


# An accelerometer's own gain wanders by about 5 %, and the others are given 15 %. An alarm takes a doubling:
# of the value or, for fidelity, of the ratio of powers.
DISTANCE = Indicator("baseline_distance_deg", "the baseline distance", "dictionary", "deg", 1.2, 6)
ADAPTATION = Indicator("adaptation_rate_deg", "the adaptation rate", "dictionary", "deg", 1.2, 6)
FIDELITY = Indicator("fidelity_db", "the fidelity", "dictionary", "dB", 0.6, 3, both_ways=True)
RMS = Indicator("rms_g", "the RMS", "level", "g", 0.42, 6)
KURTOSIS = Indicator("kurtosis", "the kurtosis", "impacts", "", 1.2, 6)
INDICATORS = {indicator.name: indicator for indicator in (DISTANCE, ADAPTATION, FIDELITY, RMS, KURTOSIS)}
