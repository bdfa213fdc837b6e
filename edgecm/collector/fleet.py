"""The fleet in rank order: what is stored now, with the forests' latest scores."""

import time
from collections.abc import Sequence
from typing import Any

from edgecm.collector.ranker import Ranker
from edgecm.collector.settings import CollectorSettings
from edgecm.collector.storage.queries import Channel
from edgecm.common.condition import LONGEST_PAUSE_S, Condition, is_silent
from edgecm.ranking.order import Row, ranked
from edgecm.ranking.track import Key
from edgecm.wire.messages import AVERAGED

_FROM_FIRST_CHANNEL = ("status", "health", "reason", "since")
_CONTESTED_S = 86400


def fleet_view(channels: Sequence[Channel], ranker: Ranker, settings: CollectorSettings) -> dict[str, Any]:
    """Silence is judged by the collector's clock alone, so a turbine's own may be anything."""
    now = time.time()
    by_key = {channel.key: channel for channel in channels if not settings.is_retired(channel.key)}
    conditions = {key: _condition(channel, now, settings.silent_after) for key, channel in by_key.items()}
    measures = {
        key: each
        for key, each in ranker.measures.items()
        if key in by_key and by_key[key].standing.has_limits
    }
    assets: dict[str, Row] = {}
    for row in ranked(conditions, measures, settings.positions(by_key)):
        channel = by_key[Key(row["asset"], row["channel"])]
        standing = channel.standing
        row |= {
            "reason": standing.reason,
            "since": standing.since,
            "last_contact": channel.received,
            "last_judged": standing.monitored_at,
            "contested": conditions[channel.key].is_contested,
            "reading": {name: standing.reading[name] for name in ("time", *AVERAGED)}
            if standing.reading
            else None,
        }
        if row["asset"] not in assets:
            assets[row["asset"]] = {
                "rank": row["asset_rank"],
                "asset": row["asset"],
                **{name: row[name] for name in _FROM_FIRST_CHANNEL},
                "last_contact": channel.received,
                "channels": [],
            }
        asset = assets[row["asset"]]
        asset["last_contact"] = max(asset["last_contact"], channel.received)
        asset["channels"].append(row)
    return {"time": now, "fitted_at": ranker.fitted_at, "assets": list(assets.values())}


def _condition(channel: Channel, now: float, silent_after_s: float) -> Condition:
    standing = channel.standing
    # A contact that lies ahead is from before the clock was set back, and nothing has come since.
    age_s = abs(now - channel.received)
    # Only a rhythm that both clocks show excuses a wait. One alone may be a poor link's, or a wrong clock's.
    is_overdue = any(
        is_silent(age_s, [gap_s for gap_s in gaps_s if gap_s < LONGEST_PAUSE_S], silent_after_s)
        for gaps_s in (standing.gaps_s, standing.waits_s)
    )
    return Condition(
        health=standing.health,
        state=standing.reading.get("state"),
        score=standing.reading.get("score"),
        is_silent=is_overdue,
        unjudged_s=None
        if standing.monitored_at is None
        else standing.reading["time"] - standing.monitored_at,
        is_contested=now - (standing.contested_at or 0) < _CONTESTED_S,
    )
