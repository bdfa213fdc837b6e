"""The fleet in rank order: what is stored now, with the forests' latest scores."""

import time
from collections.abc import Sequence
from typing import Any

from edgecm.collector.cases.case import Case
from edgecm.collector.ranker import Ranker
from edgecm.collector.settings import CollectorSettings
from edgecm.collector.storage.further import with_repeats
from edgecm.collector.storage.queries import StoredChannel
from edgecm.collector.storage.summary import ChannelSummary
from edgecm.model.channel import ChannelKey
from edgecm.model.reading import nested
from edgecm.model.status import LONGEST_PAUSE_S, LastKnown, is_silent
from edgecm.ranking.order import RankingRow, ranked, shared_change
from edgecm.wire.messages import AVERAGED

_FROM_FIRST_CHANNEL = ("status", "health", "reason", "since")
_CONTESTED_S = 86400


def fleet_view(
    channels: Sequence[StoredChannel], unclosed: Sequence[Case], ranker: Ranker, settings: CollectorSettings
) -> dict[str, Any]:
    """Silence is judged by the collector's clock alone, so a turbine's own may be anything."""
    now = time.time()
    by_key = {channel.key: channel for channel in channels if not settings.is_retired(channel.key)}
    last_known_of = {key: _last_known(channel, now, settings.silent_after) for key, channel in by_key.items()}
    measures = {
        key: each for key, each in ranker.measures.items() if key in by_key and by_key[key].summary.has_limits
    }
    case_of = {ChannelKey(case.asset, each.channel): case for case in unclosed for each in case.channels}
    assets: dict[str, RankingRow] = {}
    for row in ranked(last_known_of, measures, settings.positions(by_key)):
        channel = by_key[ChannelKey(row["asset"], row["channel"])]
        summary, case = channel.summary, case_of.get(channel.key)
        leading = case.leading.channel if case else None
        row |= {
            "reason": "; ".join(filter(None, [summary.reason, shared_change(row)])),
            **summary.findings,
            "zone": summary.zone,
            "since": summary.since,
            "last_contact": channel.received,
            "last_judged": summary.monitored_at,
            "case": case and case.id,
            "transmitted_from": leading if leading != row["channel"] else None,
            "replay_ended": summary.is_finished,
            "contested": last_known_of[channel.key].is_contested,
            "reading": _latest_reading(summary),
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


def silent_assets(channels: Sequence[StoredChannel], settings: CollectorSettings) -> dict[str, StoredChannel]:
    """Those whose daemons have sent nothing for any channel, each with the channel that was heard last."""
    now, silent, heard = time.time(), {}, set()
    for channel in sorted(channels, key=lambda channel: (channel.received, channel.id)):
        if channel.summary.is_live and not settings.is_retired(channel.key):
            if _last_known(channel, now, settings.silent_after).is_silent:
                silent[channel.key.asset] = channel
            else:
                heard.add(channel.key.asset)
    return {asset: channel for asset, channel in silent.items() if asset not in heard}


def _latest_reading(summary: ChannelSummary) -> dict[str, Any] | None:
    if not summary.reading:
        return None
    further = nested({name: value for name, value in summary.further.items() if value is not None})
    return with_repeats({name: summary.reading[name] for name in ("time", *AVERAGED)} | further)


def _last_known(channel: StoredChannel, now: float, silent_after_s: float) -> LastKnown:
    summary = channel.summary
    # A contact that lies ahead is from before the clock was set back, and nothing has come since.
    age_s = abs(now - channel.received)
    # An interval excuses a wait only if both clocks show it. One alone may be a poor link, or a wrong clock.
    is_overdue = any(
        is_silent(age_s, [gap_s for gap_s in gaps_s if gap_s < LONGEST_PAUSE_S], silent_after_s)
        for gaps_s in (summary.gaps_s, summary.waits_s)
    )
    return LastKnown(
        health=summary.health,
        state=summary.reading.get("state"),
        score=summary.reading.get("score"),
        impacts_hz=summary.findings["impacts_hz"],
        is_silent=is_overdue and not summary.is_finished,
        unjudged_s=None if summary.monitored_at is None else summary.reading["time"] - summary.monitored_at,
        is_contested=now - (summary.contested_at or 0) < _CONTESTED_S,
    )
