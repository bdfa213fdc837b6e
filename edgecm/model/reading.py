"""What the monitor says of one block."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypeVar

from edgecm.model.conditions import is_name, is_number
from edgecm.model.health import Health, State, ZoneName
from edgecm.model.indicators import CONDITION_PREFIX, FIELDS, STANDARD
from edgecm.model.machine import PartFault

MOST_FURTHER = 1024
"""Of one channel's further indicators and conditions, no more than this are trended."""
_Value = TypeVar("_Value")

SensorFault = Literal[
    "non_finite", "out_of_range", "constant", "clipping", "dropout", "offset_jump", "mains_hum", "faint"
]


@dataclass(frozen=True, kw_only=True)
class Reading:
    """One block of one channel. An indicator that does not apply is `None`, never NaN."""

    asset: str
    channel: str
    time: float
    state: State
    health: Health = "unknown"
    reason: str
    fidelity_db: float | None = None
    baseline_distance_deg: float | None = None
    adaptation_rate_deg: float | None = None
    rms_g: float | None = None
    kurtosis: float | None = None
    crest_factor: float | None = None
    rpm: float | None = None
    truncated: bool = False
    duration_s: float
    sensor_fault: SensorFault | None = None
    score: float | None = None
    impacts_hz: float | None = None
    """The repetition frequency of impacts that the healthy machine did not have."""
    part: str | None = None
    """With a machine: the component that the warning points to."""
    fault: PartFault | None = None
    zone: ZoneName | None = None
    """With a machine that has zone limits: the absolute severity."""
    indicators: dict[str, float | None] = field(default_factory=dict, hash=False)
    """Every indicator by its name, those that are fields too."""
    conditions: dict[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        standard = {name: getattr(self, name) for name in STANDARD}
        vars(self)["indicators"] = standard | self.indicators | standard

    def as_dict(self) -> dict[str, Any]:
        return vars(self) | {"indicators": dict(self.indicators), "conditions": dict(self.conditions)}


def amended(reading: Reading, values: Mapping[str, float | None] | None = None, **changes: Any) -> Reading:
    """`dataclasses.replace`, in a tenth of its time. Indicators are changed through `values`."""
    changed = object.__new__(Reading)
    vars(changed).update(vars(reading), **changes)
    if values:
        vars(changed).update({name: values[name] for name in values.keys() & STANDARD.keys()})
        vars(changed)["indicators"] = {**reading.indicators, **values}
    return changed


FINDINGS = ("impacts_hz", "part", "fault")
"""What a reading says of the cause of its health."""
COLUMNS = tuple(each.name for each in fields(Reading) if each.name not in ("indicators", "conditions"))


def further_values(reading: Mapping[str, Any]) -> dict[str, float]:
    """The further indicators and the conditions of a reading or a message, whatever it holds."""
    found = {}
    for key, prefix in (("indicators", ""), ("conditions", CONDITION_PREFIX)):
        if isinstance(values := reading.get(key), dict):
            for name, value in values.items():
                is_further = prefix or not (name in FIELDS or name.startswith(CONDITION_PREFIX))
                if is_further and is_number(value) and is_name(name):
                    found[prefix + name] = float(value)
    return found


def nested(further: Mapping[str, _Value]) -> dict[str, dict[str, _Value]]:
    """The reverse of `further_values`."""
    return {
        "indicators": {name: each for name, each in further.items() if not name.startswith(CONDITION_PREFIX)},
        "conditions": {
            name.removeprefix(CONDITION_PREFIX): each
            for name, each in further.items()
            if name.startswith(CONDITION_PREFIX)
        },
    }


def further_columns(names: Iterable[str], taken: Iterable[str]) -> dict[str, str]:
    """A CSV header for each name of `further_values`. A prefix is there only where two would be alike."""
    used, headers = {name.lower() for name in taken}, {}
    for name in sorted(names, key=lambda name: name.startswith(CONDITION_PREFIX)):
        choices = name.removeprefix(CONDITION_PREFIX), name, f"{name} ({len(used)})"
        headers[name] = next(header for header in choices if header.lower() not in used)
        used.add(headers[name].lower())
    return headers


def flattened(reading: Mapping[str, Any], headers: Mapping[str, str]) -> dict[str, Any]:
    """A CSV row, with these `further_columns`."""
    values = further_values(reading)
    return {**reading, **{header: values.get(name) for name, header in headers.items()}}
