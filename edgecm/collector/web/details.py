"""What a channel's page shows beside its trends: the history of health, the atoms and the baselines."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

from sqlalchemy import Connection

from edgecm.collector.storage import queries
from edgecm.collector.storage.queries import StoredChannel
from edgecm.collector.storage.summary import supersedes
from edgecm.collector.storage.writing import ENVELOPE
from edgecm.collector.web.trend import trended
from edgecm.model.atoms import paired_atoms
from edgecm.model.indicators import charted
from edgecm.model.message import Message

_MOST_CHANGES = 200


def details(connection: Connection, channel: StoredChannel) -> dict[str, Any]:
    told = queries.health_changes(connection, channel, _MOST_CHANGES)
    changes = [next(same) for _, same in groupby(told, lambda message: message["health"])]
    kinds = "baseline", "atoms", "limits", "reference"
    baseline, atoms, limits, reference = (queries.latest_message(connection, channel, kind) for kind in kinds)
    if not (limits and reference and channel.summary.has_limits and supersedes(reference, limits)):
        reference = None  # it belonged to earlier limits
    indicators = trended(connection, channel)
    if baseline and atoms and baseline["time"] > atoms["time"] and supersedes(baseline, atoms):
        atoms = None  # they followed an earlier baseline
    return {
        "health_history": [
            {name: each[name] for name in ("time", "health", "reason")} for each in changes[::-1]
        ],
        "notes": limits["notes"] if limits and channel.summary.has_limits else [],
        "trends": [
            {"name": each.name, **each.description(), "title": each.heading} for each in charted(indicators)
        ],
        "drift": [
            {"name": name, "title": indicators[name].heading, "drift_db": drift_db}
            for name, drift_db in (reference["drift_db"] if reference else {}).items()
            if name in indicators
        ],
        "acceptances": reference["acceptances"][::-1] if reference else [],
        "baselines": queries.baselines(connection, channel),
        "rate_hz": baseline["rate_hz"] if baseline else None,
        "atoms_time": atoms["time"] if atoms and baseline else None,
        "atoms": paired_atoms(baseline, atoms) if baseline else [],
    }


def baseline_file(baselines: Mapping[str, Message]) -> dict[str, Any]:
    """These channels' `baseline` messages, as `--baseline` takes them. Limits suit no other sensor."""
    channels = {
        channel: {name: value for name, value in message.items() if name not in ENVELOPE}
        for channel, message in baselines.items()
    }
    return {"format": "edgecm-baseline", "version": 1, "channels": channels}
