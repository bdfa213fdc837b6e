"""The file beside a replay's readings, with what a report needs and a reading has no room for."""

import json
from pathlib import Path
from typing import Any, TextIO

from edgecm.common.errors import InputError, VersionError
from edgecm.common.files import LEARNED, read_text
from edgecm.dsp.waterfall import Waterfall
from edgecm.model.channel import ChannelKey
from edgecm.model.machine import Machine
from edgecm.report.history import FleetHistory
from edgecm.wire.fields import VERSION
from edgecm.wire.messages import checked_message

_FORMAT, _VERSION = "edgecm-learned", 1
_MAX_BYTES = 2**30


def learned_path(readings: Path) -> Path:
    return readings.with_name(readings.name + LEARNED)


def write_learned(fleet_history: FleetHistory, file: TextIO) -> None:
    channels = []
    for key, history in fleet_history.histories.items():
        atoms = history.atoms_at | (
            {history.last_atoms["time"]: history.last_atoms} if history.last_atoms else {}
        )
        learned = history.baseline, *history.limits, *history.references, *atoms.values()
        messages = [each for each in learned if each]
        messages += history.waveforms.messages()
        waterfall = history.waveforms.waterfall.as_dict()
        channels.append(
            {**key._asdict(), "last_time": history.last_time, "messages": messages, "waterfall": waterfall}
        )
    machine = next((each.model_dump(mode="json") for each in fleet_history.machines.values()), None)
    json.dump(
        {
            "format": _FORMAT,
            "version": _VERSION,
            "notes": list(fleet_history.notes),
            "channels": channels,
            "machine": machine,
        },
        file,
    )
    file.write("\n")


def read_learned(path: Path, fleet_history: FleetHistory, last_times: dict[ChannelKey, float]) -> None:
    """Take what belongs to channels that end at `last_times`. Any other is of an earlier replay."""
    try:
        document: Any = json.loads(read_text(path, _MAX_BYTES, "what a replay learned"))
        if document["format"] == _FORMAT and document["version"] > _VERSION:
            raise VersionError(document["version"], _VERSION, path)
        for channel in document["channels"]:
            key = ChannelKey(channel["asset"], channel["channel"])
            # A spreadsheet may have rounded the readings' times.
            if key in last_times and abs(last_times[key] - channel["last_time"]) < 1:
                for message in channel["messages"]:
                    fleet_history.add_message(checked_message({"v": VERSION, "id": "-", **message}))
                if "waterfall" in channel:
                    fleet_history.add_waterfall(key, Waterfall.from_dict(channel["waterfall"]))
                if document.get("machine"):
                    fleet_history.machines[key.asset] = Machine.model_validate(document["machine"])
                fleet_history.add_notes(map(str, document["notes"]))
    except VersionError:
        raise
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(
            f"{path}: is damaged ({error}). Delete it to go on without limits and atoms."
        ) from None
