"""What the monitor says of one block."""

from dataclasses import dataclass, fields
from typing import Any, Literal

from edgecm.model.health import Health, State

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

    def as_dict(self) -> dict[str, Any]:
        return dict(vars(self))


def amended(reading: Reading, **changes: Any) -> Reading:
    """`dataclasses.replace`, in a tenth of its time. Every block takes several."""
    changed = object.__new__(Reading)
    vars(changed).update(vars(reading), **changes)
    return changed


COLUMNS = tuple(field.name for field in fields(Reading))
