"""What an indicator is. One description drives its limits, reasons, metrics and charts."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, Literal

from edgecm.dsp.waveform import Waveform

CONDITION_PREFIX = "condition:"
"""Marks an operating condition where it stands in one table with indicators."""


@dataclass(frozen=True)
class Indicator:
    """One number for each block. All are compared in decibels, so that one rule serves them all."""

    name: str
    """Its key in `Reading.indicators`, which ends in its unit."""
    title: str
    """As it stands in a sentence, after "the"."""
    unit: str = ""
    meaning: str = ""
    direction: Literal["up", "both", "none"] = "up"
    """Which change counts against health. With `none` it is only trended."""
    family: Literal["dictionary", "level", "impacts", "parts"] = "level"
    """Indicators of one family move together, so only the highest of them counts in the score."""
    least_warning_db: float = 1.2
    """However steady commissioning was, no smaller change warns on its own. The default is 15 %."""
    least_alarm_db: float = 6
    compute: Callable[[Waveform], float | None] | None = field(default=None, compare=False)
    """`None` for those that come from the pursuit. It must be picklable, so no lambda."""
    signature: str = ""
    """The settings that its level depends on. When they change, it is calibrated again."""
    grows_with_block: bool = False
    metric: str | None = None
    """A Prometheus metric of its own, less `edgecm_`. Others are series of `edgecm_indicator`."""

    @property
    def is_condition(self) -> bool:
        return self.name.startswith(CONDITION_PREFIX)

    @property
    def heading(self) -> str:
        """A title that is only a name keeps its case."""
        return (
            self.title
            if self.name.endswith(self.title) and self.name not in FIELDS
            else self.title[:1].upper() + self.title[1:]
        )

    def to_db(self, value: float) -> float:
        return value if self.unit == "dB" else 20 * math.log10(max(value, 1e-12))

    def from_db(self, level_db: Any) -> Any:
        """Of a number or an array."""
        return level_db if self.unit == "dB" else 10 ** (level_db / 20)

    def change(self, value: float, healthy: float) -> str:
        """How far `value` is from `healthy`, in words."""
        start = f"the {self.title} is {'up' if value > healthy else 'down'}"
        if self.unit == "dB":
            return f"{start} {abs(value - healthy):.1f} dB ({healthy:.1f} to {value:.1f} dB)"
        ratio = value / healthy
        amount = f"{abs(ratio - 1):.0%}" if ratio < 2 else f"{ratio:.1f} times"
        return f"{start} {amount} ({healthy:.3g} to {value:.3g} {self.unit}".rstrip() + ")"

    def description(self) -> dict[str, str]:
        """What a message tells of it, so that a collector of any release can chart it."""
        return {name: getattr(self, name) for name in (*_TEXTS, "direction", "family")}


FIDELITY = Indicator(
    "fidelity_db",
    "fidelity",
    "dB",
    "How well the dictionary codes the signal. A fault can move it either way.",
    "both",
    "dictionary",
    least_warning_db=0.6,  # it is a ratio of powers, so 15 % and a doubling are half as many decibels
    least_alarm_db=3,
    metric="fidelity_decibels",
)
DISTANCE = Indicator(
    "baseline_distance_deg",
    "baseline distance",
    "deg",
    "How far the dictionary has moved from its baseline.",
    family="dictionary",
    grows_with_block=True,
    metric="baseline_distance_degrees",
)
ADAPTATION = Indicator(
    "adaptation_rate_deg",
    "adaptation rate",
    "deg",
    "How far one block moves the dictionary.",
    family="dictionary",
    grows_with_block=True,
    metric="adaptation_rate_degrees",
)
RMS = Indicator(
    "rms_g",
    "RMS",
    "g",
    "The overall acceleration, about its mean.",
    least_warning_db=0.42,  # an accelerometer's own gain wanders by about 5 %
    compute=attrgetter("rms_g"),
    metric="rms_g",
)
KURTOSIS = Indicator(
    "kurtosis",
    "kurtosis",
    "",
    "Gaussian noise has 3, and impacts raise it.",
    family="impacts",
    compute=attrgetter("moments.kurtosis"),
    metric="kurtosis",
)
CREST = Indicator(
    "crest_factor",
    "crest factor",
    "",
    "The peak over the RMS.",
    "none",
    "impacts",
    compute=attrgetter("crest_factor"),
    metric="crest_factor",
)
STANDARD = {each.name: each for each in (FIDELITY, DISTANCE, ADAPTATION, RMS, KURTOSIS, CREST)}
"""Every channel has these, and each is also a field of a reading. All others are called further."""

SPEED = Indicator("rpm", "speed", "rpm", "The shaft's speed, where it is given.", "none", metric="speed_rpm")
SCORE = Indicator(
    "score", "score", "", "All the indicators as one. It warns if it stays above 1.", "none", metric="score"
)
FIELDS = STANDARD | {each.name: each for each in (SPEED, SCORE)}
"""The numbers that have a field in a reading, a column in the database and a metric, in that order."""
IMPACTS_METRIC = "impacts_hertz", "The repetition frequency of new impacts, while there are any."
FURTHER_METRICS = {
    "indicators": ("indicator", "A further indicator, such as a band. Its name ends in its unit."),
    "conditions": ("condition", "An operating condition, as it was given."),
}
"""For each map of a reading: the name of both its metric and its label, and the metric's help."""

_TEXTS = ("title", "unit", "meaning")
_UNITS_BY_ENDING = {"_g": "g", "_mm_s": "mm/s", "_m_s2": "m/s2", "_db": "dB", "_deg": "deg"}


def described(name: str, told: Any = None) -> Indicator:
    """The indicator or condition of that name. `told` is what a `limits` message has as `indicators`."""
    if name in FIELDS:
        return FIELDS[name]
    if name.startswith(CONDITION_PREFIX):
        return Indicator(name, name.removeprefix(CONDITION_PREFIX), "", "An operating condition.", "none")
    known: dict[str, Any] = {"title": name, "unit": unit_in(name)}
    if isinstance(told, Mapping) and isinstance(given := told.get(name), Mapping):
        known |= {key: given[key][:200] for key in _TEXTS if isinstance(given.get(key), str)}
        if given.get("direction") in ("both", "none"):
            known["direction"] = given["direction"]
        if given.get("family") in ("dictionary", "impacts", "parts"):
            known["family"] = given["family"]
    return Indicator(name, **known)


def charted(known: Mapping[str, Indicator]) -> list[Indicator]:
    """What a page draws, in order: the score, the indicators, and then what the machine was doing."""
    further = [each for name, each in known.items() if name not in FIELDS]
    conditions = [each for each in further if each.is_condition]
    others = sorted(
        (each for each in further if not each.is_condition), key=lambda each: each.family == "parts"
    )
    return [SCORE, DISTANCE, FIDELITY, RMS, KURTOSIS, ADAPTATION, *others, SPEED, *conditions]


def unit_in(name: str) -> str:
    return next((unit for ending, unit in _UNITS_BY_ENDING.items() if name.endswith(ending)), "")
