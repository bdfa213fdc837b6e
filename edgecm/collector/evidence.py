"""Verdicts on the blocks that turbines have sent, where their geometry is known."""

import threading
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection

from edgecm.collector.storage import queries, waveforms
from edgecm.collector.storage.queries import StoredChannel
from edgecm.collector.storage.waveforms import ListedWaveform
from edgecm.diagnosis.view import EnvelopeView
from edgecm.diagnosis.waveforms import diagnosis_of
from edgecm.model.machine import Machine, machine_for
from edgecm.wire.evidence import waveform_in

_MOST_REMEMBERED, _MOST_REFERENCES = 200, 24
_DIGITS = 4


class EvidenceDiagnoser:
    """Verdicts are made when a page asks, and never stored, so a corrected machine file corrects them all."""

    def __init__(self, machines: Sequence[Machine]) -> None:
        self.machines = machines
        self._known: dict[tuple[ListedWaveform, int], dict[str, Any]] = {}
        self._lock = threading.Lock()

    def evidence(self, connection: Connection, channel: StoredChannel) -> list[dict[str, Any]]:
        """The latest first."""
        latest = waveforms.latest_evidence(waveforms.listed(connection, channel.id))
        return [self.diagnosed(connection, channel, each) for each in latest]

    def diagnosed(
        self, connection: Connection, channel: StoredChannel, listed: ListedWaveform
    ) -> dict[str, Any]:
        references = queries.references_for(connection, channel, listed)[-_MOST_REFERENCES:]
        with self._lock:
            if (key := (listed, len(references))) not in self._known:
                if len(self._known) >= _MOST_REMEMBERED:
                    del self._known[next(iter(self._known))]
                self._known[key] = self._diagnosed(connection, channel, listed, references)
            return self._known[key]

    def _diagnosed(
        self,
        connection: Connection,
        channel: StoredChannel,
        listed: ListedWaveform,
        references: Sequence[ListedWaveform],
    ) -> dict[str, Any]:
        message = waveforms.message_of(connection, listed)
        metadata = {"id": listed.digest} | {
            name: message[name] for name in ("time", "health", "reason", "rate_hz", "rpm")
        }
        metadata |= {"duration_s": listed.n_samples / message["rate_hz"], "diagnosis": None, "spectrum": None}
        if not (machine := machine_for(self.machines, channel.key.asset)):
            return metadata
        healthy = [waveform_in(waveforms.message_of(connection, each)) for each in references]
        diagnosis = diagnosis_of(waveform_in(message), machine, channel.key.channel, healthy)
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
