"""Whether a case's evidence is rising, and how fast. It predicts no remaining life."""

from typing import Any

import numpy as np
from sqlalchemy import Connection, select

from edgecm.collector.storage.tables import hour_means, hours, readings
from edgecm.common.terminal import span_text
from edgecm.common.units import Doubles
from edgecm.ranking.track import HOUR_S

_DAY_S, _WINDOW_S = 86400, 30 * 86400
_N_GROUPS, _FEWEST_POINTS, _MOST_READINGS = 12, 8, 5000
# Kendall's tau, which noise passes about once in 50 times with 12 groups; and the least change of the score.
_LEAST_TAU, _LEAST_CHANGE = 0.5, 0.5


def stored_growth(connection: Connection, channel_id: int, since: float, until: float) -> dict[str, Any]:
    """Of a channel's score, over the last 30 days of this time."""
    start = max(since, until - _WINDOW_S)
    hourly = select(hours.c.time + HOUR_S / 2, hour_means["score"]).where(
        hours.c.channel_id == channel_id, hours.c.state == "monitoring", hours.c.time.between(start, until)
    )
    points = [tuple(row) for row in connection.execute(hourly) if row[1] is not None]
    if len(points) < _N_GROUPS:
        raw = select(readings.c.time, readings.c.score).where(
            readings.c.channel_id == channel_id,
            readings.c.time.between(start, until),
            readings.c.score.is_not(None),
        )
        found = connection.execute(raw.order_by(readings.c.time.desc()).limit(_MOST_READINGS))
        points = max(points, [tuple(row) for row in found], key=len)
    return growth(*np.array(sorted(points), float).reshape(-1, 2).T)


def growth(times: Doubles, scores: Doubles) -> dict[str, Any]:
    """The Theil-Sen slope through the medians of up to 12 groups, so gusts and shocks move it little."""
    if len(np.unique(times)) < _FEWEST_POINTS:
        return {"direction": None, "per_day": None, "text": "Too few readings to tell whether it is rising."}
    n_groups = min(_N_GROUPS, len(times))
    at, level = (
        np.array([np.median(part) for part in np.array_split(each, n_groups)]) for each in (times, scores)
    )
    earlier, later = np.triu_indices(n_groups, 1)
    steps_s, rises = at[later] - at[earlier], level[later] - level[earlier]
    per_day = float(np.median(rises[steps_s > 0] / steps_s[steps_s > 0])) * _DAY_S if steps_s.any() else 0
    span_s = float(np.ptp(times))
    is_large = abs(per_day) * span_s / _DAY_S >= _LEAST_CHANGE
    over = f"over {span_text(span_s)}"
    if not (is_large and abs(np.sign(rises).mean()) >= _LEAST_TAU):
        text = f"No clear trend: the score has been about {np.median(level):.1f} {over}."
        return {"direction": "steady", "per_day": per_day, "text": text}
    direction = "rising" if per_day > 0 else "falling"
    unit, unit_s = ("a day", _DAY_S) if span_s >= _DAY_S else ("an hour", HOUR_S)
    rate = np.format_float_positional(abs(per_day) * unit_s / _DAY_S, 2, fractional=False, trim="-")
    course = f"from {level[0]:.1f} to {level[-1]:.1f} {over}"
    text = f"The score is {direction} by {rate} {unit}: {course}."
    return {"direction": direction, "per_day": per_day, "text": text}
