"""The blocks that turbines have sent as evidence, with a verdict where their geometry is known."""

import threading
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection

from edgecm.collector.storage import queries
from edgecm.collector.storage.queries import StoredChannel
from edgecm.common.units import same_rate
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
        self._known: dict[tuple[int, str, int], dict[str, Any]] = {}
        self._lock = threading.Lock()

    def evidence(self, connection: Connection, channel: StoredChannel) -> list[dict[str, Any]]:
        """The latest first."""
        found = []
        digests = queries.evidence_ids(connection, channel)
        healthy = queries.healthy_waveforms(connection, channel) if digests and self._machines else []
        for digest in digests:
            with self._lock:
                if (key := (channel.id, digest, len(healthy))) not in self._known:
                    if not (message := queries.evidence(connection, channel, digest)):
                        continue  # retention has just taken it
                    if len(self._known) >= _MOST_REMEMBERED:
                        del self._known[next(iter(self._known))]
                    self._known[key] = {"id": digest, **self._diagnosed(message, healthy)}
                found.append(self._known[key])
        return found

    def _diagnosed(self, message: Message, healthy: Sequence[Message]) -> dict[str, Any]:
        samples = samples_of(message["samples"])
        metadata = {name: message[name] for name in ("time", "health", "reason", "rate_hz", "rpm")}
        metadata |= {"duration_s": len(samples) / message["rate_hz"], "diagnosis": None, "spectrum": None}
        fitting = (
            each for each in self._machines if not each.assets or matches(message["asset"], each.assets)
        )
        if not (machine := next(fitting, None)):
            return metadata
        # SciPy's 30 MB wait until there is something to diagnose.
        from edgecm.diagnosis.verdict import diagnose
        from edgecm.diagnosis.view import EnvelopeView

        def speed_of(block: Message) -> float | None:
            is_estimated = machine.rpm_range and machine.meshes()
            rpm: float | None = block["rpm"]
            return rpm if rpm is not None or is_estimated else machine.rpm

        references = [
            (samples_of(each["samples"]), rpm)
            for each in healthy
            if (rpm := speed_of(each)) and same_rate(each["rate_hz"], message["rate_hz"])
        ]
        diagnosis = diagnose(
            samples, message["rate_hz"], speed_of(message), machine, message["channel"], healthy=references
        )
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
