"""A channel's status: the one word for it, at the daemon and in the fleet."""

from collections.abc import Sequence
from dataclasses import dataclass

from edgecm.model.health import RAISED, Health

# A machine that cannot be seen needs a look sooner than one that is known to be well.
TIERS = {"alarm": 0, "warning": 1, "silent": 2, "sensor_fault": 2, "unjudged": 2, "ok": 3, "commissioning": 4}
# Without the speed, a cut cable looks like a standstill. Few calms last this long.
LONGEST_STANDSTILL_S = 7 * 86400
# Between snapshots. A longer gap is an outage or a jump of the clock, and must not excuse the next silence.
LONGEST_PAUSE_S = 25 * 3600
MISSED_READINGS = 3
FLEET_SILENT_AFTER_S = 900


@dataclass(frozen=True, kw_only=True)
class LastKnown:
    """What a channel last said of itself."""

    health: str
    state: str | None
    score: float | None
    is_silent: bool
    unjudged_s: float | None
    """From its last monitored reading to its last of any state; `None` in commissioning."""
    is_contested: bool = False
    impacts_hz: float | None = None

    @property
    def status(self) -> str:
        if self.health in RAISED:
            return self.health
        if self.is_silent:
            return "silent"
        if self.state == "sensor_fault":
            return "sensor_fault"
        if self.is_contested or (self.unjudged_s or 0) > LONGEST_STANDSTILL_S:
            return "unjudged"
        if self.health == "ok":
            return "ok"
        return "commissioning" if self.unjudged_s is None else "unjudged"


def status_words(status: str) -> str:
    words = {"ok": "OK", "sensor_fault": "Sensor fault", "unjudged": "Not judged"}
    return words.get(status, status.capitalize())


def is_silent(age_s: float, gaps_s: Sequence[float], least_s: float = FLEET_SILENT_AFTER_S) -> bool:
    """`gaps_s` are the times between the latest readings. The longest may have been an outage."""
    usual_s = sorted(gaps_s)[-2:][0] if gaps_s else 0
    return age_s > max(least_s, MISSED_READINGS * usual_s)


def present_health(health: Health, *, silent: bool) -> Health:
    """Silence clears no warning, but `ok` does not outlast it."""
    return "unknown" if silent and health == "ok" else health
