"""The blocks that turbines have sent as evidence, with a verdict where their geometry is known."""

import threading
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection

from edgecm.collector.storage import queries
from edgecm.collector.storage.queries import StoredChannel
from edgecm.model.channel import matches
from edgecm.model.machine import Machine
from edgecm.model.message import Message
from edgecm.wire.evidence import samples_of

_MOST_REMEMBERED = 200
_DIGITS = 4


class EvidenceDiagnoser:
    """Verdicts are made when a page asks, and never stored, so a corrected machine file corrects them all."""

    def __init__(self, machines: Sequence[Machine]) -> None:
        self._machines = sorted(machines, key=lambda machine: not machine.assets)
        self._known: dict[tuple[int, str], dict[str, Any]] = {}
        self._lock = threading.Lock()

    def evidence(self, connection: Connection, channel: StoredChannel) -> list[dict[str, Any]]:
        """The latest first."""
        found = []
        for digest in queries.evidence_ids(connection, channel):
            with self._lock:
                if (key := (channel.id, digest)) not in self._known:
                    if not (message := queries.evidence(connection, channel, digest)):
                        continue  # retention has just taken it
                    if len(self._known) >= _MOST_REMEMBERED:
                        del self._known[next(iter(self._known))]
                    self._known[key] = {"id": digest, **self._diagnosed(message)}
                found.append(self._known[key])
        return found

    def _diagnosed(self, message: Message) -> dict[str, Any]:
        samples = samples_of(message["samples"])
        metadata = {name: message[name] for name in ("time", "health", "reason", "rate_hz", "rpm")}
        metadata |= {"duration_s": len(samples) / message["rate_hz"], "diagnosis": None, "spectrum": None}
        fitting = (
            each for each in self._machines if not each.assets or matches(message["asset"], each.assets)
        )
        if not (machine := next(fitting, None)):
            return metadata
        # SciPy's 30 MB wait until there is something to diagnose.
        from edgecm.diagnosis.verdict import Diagnosis, diagnose
        from edgecm.diagnosis.view import EnvelopeView

        if (rpm := machine.rpm if message["rpm"] is None else message["rpm"]) is None:
            diagnosis = Diagnosis(
                "none", "The samples came with no speed, and the machine file has no `rpm`."
            )
        else:
            diagnosis = diagnose(samples, message["rate_hz"], rpm, machine, message["channel"])
        if diagnosis.findings:
            view = EnvelopeView.of(diagnosis)
            metadata["spectrum"] = {
                "frequencies_hz": view.frequencies_hz.round(_DIGITS).tolist(),
                "depths": view.modulation_depths.round(_DIGITS).tolist(),
                "place": view.harmonics.label,
                "others": [
                    {"fault": each.fault, "frequency_hz": each.frequencies_hz[0]} for each in view.others
                ],
            }
        return metadata | {"diagnosis": diagnosis.as_dict()}
