"""Each recording's operating conditions: its own, and those of the SCADA table."""

from dataclasses import replace

from edgecm.archive.problems import Remarks, some
from edgecm.archive.recording import OpenRecording
from edgecm.archive.scada import ScadaTable, read_scada
from edgecm.archive.settings import ArchiveSettings
from edgecm.common.errors import InputError, UnsettledError
from edgecm.common.terminal import UNDATED_S, time_text


class ConditionSource:
    """For one asset. Raises `InputError` for a SCADA table that cannot serve it."""

    def __init__(self, settings: ArchiveSettings, remarks: Remarks, asset: str, n_assets: int) -> None:
        self._settings, self._remarks = settings, remarks
        self._table: ScadaTable | None = None
        self._is_first, self._elsewhere = True, ""
        self._n_recordings = self._n_unmatched = 0
        if settings.scada:
            file = read_scada(settings)
            self._table = file.table_for(asset, n_assets)
            self._elsewhere = f", and {file.path.name} has only {some(file.headers, most=12)}"
            is_shared = ["has no turbine column, so all assets got the same conditions."] * (
                n_assets > 1 and "" in file.tables
            )
            for note in (*file.notes, *is_shared):
                remarks.note(note, file.path.name)

    @property
    def names(self) -> list[str]:
        return list(
            dict.fromkeys([*self._settings.condition, *(self._table.conditions if self._table else ())])
        )

    def given_to(self, recording: OpenRecording) -> OpenRecording:
        """A name that the first recording lacks is refused, since it is likely mistyped."""
        settings, table = self._settings, self._table
        if settings.rpm_from and recording.speed is None and not (table and table.rpm is not None):
            raise UnsettledError(f"has nothing for --rpm-from {settings.rpm_from}{self._elsewhere}.")
        for name in settings.condition:
            if name not in recording.conditions and not (table and name in table.conditions):
                if self._is_first:
                    raise UnsettledError(f"has no number for --condition {name}{self._elsewhere}.")
                self._remarks.note(f"has no {name}, so its limits are wider.", recording.path.name)
        self._is_first = False
        if not table:
            return recording
        if recording.time < UNDATED_S < table.starts[0]:
            raise InputError(
                f"{recording.path}: has no date, so --scada cannot be joined to it. Pass --start and --every."
            )
        if recording.speed is None and table.rpm is not None:
            self._remarks.note("The speed is the SCADA table's mean, since the recordings have none.")
        self._n_recordings += 1
        self._n_unmatched += table.at(recording.time) == ({}, None)
        return replace(recording, scada=table)

    def finish(self) -> None:
        if self._table and self._n_unmatched:
            first, last = time_text(self._table.starts[0]), time_text(self._table.starts[-1])
            self._remarks.note(
                f"--scada has no values for {self._n_unmatched} of {self._n_recordings} recordings, so their "
                f"limits are wider. Its rows run from {first} to {last}."
            )
