"""From each channel's status and measures to the fleet's order."""

import math
import statistics
from collections.abc import Mapping
from typing import Any

from edgecm.model.channel import ChannelKey
from edgecm.model.status import TIERS, LastKnown
from edgecm.ranking.forests import DECIDING, SCORES, Measures
from edgecm.ranking.positions import grouped

MEASURES = ("baseline_distance_deg", "fidelity_db", "slope_deg_per_day", *SCORES)
SPREAD = ("deviation_deg", "min_difference_deg", "fleet_median_deg", "fleet_mad_deg")
COLUMNS = (
    *("rank", "asset_rank", "asset", "channel", "position", "status", "health", "state", "silent", "score"),
    *MEASURES,
    *SPREAD,
)
N_GAPS = 16

RankingRow = dict[str, Any]


def ranked(
    last_known_of: Mapping[ChannelKey, LastKnown],
    measures: Mapping[ChannelKey, Measures],
    positions: dict[ChannelKey, str],
) -> list[RankingRow]:
    """A row for each channel, most in need of a visit first. An asset ranks as its first channel does.

    Health comes before the forest. It has persistence, knows the speed and watches five indicators, while a
    forest always finds some channel the most unusual, and cannot tell far out from very far.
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
        }
        for key, last_known in last_known_of.items()
    }
    for members in grouped(rows, positions).values():
        _add_spread([rows[key] for key in members if rows[key]["baseline_distance_deg"] is not None])
    ordered, asset_ranks = sorted(rows.values(), key=_urgency), dict[str, int]()
    for rank, row in enumerate(ordered, 1):
        row["rank"], row["asset_rank"] = rank, asset_ranks.setdefault(row["asset"], len(asset_ranks) + 1)
    return ordered


def _urgency(row: RankingRow) -> tuple[Any, ...]:
    forest = math.inf if row[DECIDING] is None else row[DECIDING]
    return TIERS[row["status"]], forest, -(row["score"] or 0), row["asset"], row["channel"]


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
