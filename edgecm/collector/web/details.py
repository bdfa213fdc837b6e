"""What a channel's page shows beside its trends: the history of health, the atoms and the baselines."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np
from sqlalchemy import Connection

from edgecm.collector.storage import queries
from edgecm.collector.storage.queries import Channel
from edgecm.collector.storage.standing import supersedes
from edgecm.collector.storage.writing import ENVELOPE
from edgecm.ranking.track import Doubles
from edgecm.wire.messages import Message

_MOST_CHANGES = 200
_LONGEST_DRAWN_ATOM = 4096


def details(connection: Connection, channel: Channel) -> dict[str, Any]:
    told = queries.health_changes(connection, channel, _MOST_CHANGES)
    changes = [next(same) for _, same in groupby(told, lambda message: message["health"])]
    baseline, atoms, limits = (
        queries.latest_message(connection, channel, kind) for kind in ("baseline", "atoms", "limits")
    )
    if baseline and atoms and baseline["time"] > atoms["time"] and supersedes(baseline, atoms):
        atoms = None  # they followed an earlier baseline
    return {
        "health_history": [
            {name: each[name] for name in ("time", "health", "reason")} for each in changes[::-1]
        ],
        "notes": limits["notes"] if limits and channel.standing.has_limits else [],
        "baselines": queries.baselines(connection, channel),
        "rate_hz": baseline["rate_hz"] if baseline else None,
        "atoms_time": atoms["time"] if atoms and baseline else None,
        "atoms": _paired_atoms(baseline, atoms) if baseline else [],
    }


def _paired_atoms(baseline: Message, present: Message | None) -> list[Message]:
    is_paired = present and len(present["atoms"]) == len(baseline["atoms"])
    pairs = []
    for number, samples in enumerate(baseline["atoms"]):
        before = _unit(samples)
        power = abs(np.fft.rfft(before, 2 * _LONGEST_DRAWN_ATOM)) ** 2
        centre = power @ np.linspace(0, 0.5, len(power)) / max(power.sum(), 1e-300)
        pair = {"centre_frequency_hz": float(centre * baseline["rate_hz"]), "baseline": before.tolist()}
        pair |= dict.fromkeys(("present", "offset", "angle_deg"))
        if present and is_paired:
            now = _unit(present["atoms"][number])
            fits = np.correlate(before, now, "full")  # the paper's rule lets an atom grow at either end
            pair["present"], pair["offset"] = now.tolist(), int(fits.argmax()) + 1 - len(now)
            pair["angle_deg"] = float(np.degrees(np.arccos(np.clip(fits.max(), -1, 1))))
        pairs.append(pair)
    return pairs


def _unit(samples: list[float]) -> Doubles:
    atom = np.array(samples[:_LONGEST_DRAWN_ATOM], float)
    atom /= max(float(np.linalg.norm(atom)), 1e-150)
    return atom


def baseline_file(baselines: Mapping[str, Message]) -> dict[str, Any]:
    """These channels' `baseline` messages, as `--baseline` takes them. Limits suit no other sensor."""
    channels = {
        channel: {name: value for name, value in message.items() if name not in ENVELOPE}
        for channel, message in baselines.items()
    }
    return {"format": "edgecm-baseline", "version": 1, "channels": channels}
