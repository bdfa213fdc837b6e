"""From each channel's status and measures to the fleet's order."""

import math
import statistics
from collections.abc import Mapping
from typing import Any

from edgecm.model.channel import ChannelKey
from edgecm.model.health import RAISED
from edgecm.model.status import TIERS, LastKnown
from edgecm.ranking.forests import DECIDING, PLAIN, SCORES, Measures
from edgecm.ranking.positions import grouped

MEASURES = (*PLAIN, *SCORES)
SPREAD = ("deviation_deg", "min_difference_deg", "fleet_median_deg", "fleet_mad_deg")
COLUMNS = (
    *("rank", "asset_rank", "asset", "channel", "position", "status", "health", "state", "silent", "score"),
    *MEASURES,
    *SPREAD,
    *("impacts_hz", "shared_by", "turbines_at_position"),
)
N_GAPS = 16
_FEWEST_SHARING = 3

RankingRow = dict[str, Any]


def ranked(
    last_known_of: Mapping[ChannelKey, LastKnown],
    measures: Mapping[ChannelKey, Measures],
    positions: dict[ChannelKey, str],
) -> list[RankingRow]:
    """A row for each channel, most in need of a visit first. An asset ranks as its first channel does.

    Health comes before the forest. It has persistence, knows the speed and watches five indicators, while a
    forest always finds some channel the most unusual, and cannot tell far out from very far. Within a health,
    new impacts come first, since they are the sign of damage, and a change that most turbines share last.
    """
    rows: dict[ChannelKey, RankingRow] = {
        key: {
            "rank": 0,
            "asset_rank": 0,
            "asset": key.asset,
            "channel": key.channel,
            "position": positions[key],
            "status": last_known.status,
            "health": last_known.health,
            "state": last_known.state,
            "silent": last_known.is_silent,
            "score": last_known.score,
            **dict.fromkeys((*MEASURES, *SPREAD)),
            **measures.get(key, {}),
            "impacts_hz": last_known.impacts_hz,
            "shared_by": None,
        }
        for key, last_known in last_known_of.items()
    }
    for members in grouped(rows, positions).values():
        _add_spread([rows[key] for key in members if rows[key]["baseline_distance_deg"] is not None])
        _mark_shared_change([rows[key] for key in members])
    ordered, asset_ranks = sorted(rows.values(), key=_urgency), dict[str, int]()
    for rank, row in enumerate(ordered, 1):
        row["rank"], row["asset_rank"] = rank, asset_ranks.setdefault(row["asset"], len(asset_ranks) + 1)
    return ordered


def _urgency(row: RankingRow) -> tuple[Any, ...]:
    forest = math.inf if row[DECIDING] is None else row[DECIDING]
    evidence = row["impacts_hz"] is None, row["shared_by"] is not None
    return TIERS[row["status"]], *evidence, forest, -(row["score"] or 0), row["asset"], row["channel"]


def _mark_shared_change(peers: list[RankingRow]) -> None:
    """Machines do not fail together. Impacts are never put down to a common cause."""
    watched = [row for row in peers if row["health"] != "unknown" and not row["silent"]]
    changed = [row for row in watched if row["health"] in RAISED and row["impacts_hz"] is None]
    n_watched, n_changed = (len({row["asset"] for row in rows}) for rows in (watched, changed))
    for row in peers:
        row["turbines_at_position"] = n_watched
    if n_changed >= _FEWEST_SHARING and 2 * n_changed > n_watched:
        for row in changed:
            row["shared_by"] = n_changed


def shared_change(row: RankingRow) -> str:
    """A clause for a channel whose change most turbines share, and otherwise nothing."""
    if not row["shared_by"]:
        return ""
    return (
        f"this is a shared change: {row['shared_by']} of {row['turbines_at_position']} turbines have one at "
        f"position {row['position']}, so look for a common cause such as the weather or a controller's update"
    )


def _add_spread(peers: list[RankingRow]) -> None:
    """Each one's baseline distance against the others' at its position.

    What a silent channel or a broken sensor last said moves nobody's median, unless too few others are left.
    """
    heard = [row for row in peers if not row["silent"] and row["state"] != "sensor_fault"]
    reference = heard if len(heard) > 1 else peers
    if len(reference) < 2:
        return
    distances = [row["baseline_distance_deg"] for row in reference]
    median = statistics.median(distances)
    mad = statistics.median(abs(distance - median) for distance in distances)
    second, furthest = sorted(reference, key=lambda row: row["baseline_distance_deg"])[-2:]
    for row in peers:
        rival = second if row is furthest else furthest
        row["deviation_deg"] = row["baseline_distance_deg"] - median
        row["min_difference_deg"] = row["baseline_distance_deg"] - rival["baseline_distance_deg"]
        row["fleet_median_deg"], row["fleet_mad_deg"] = median, mad
