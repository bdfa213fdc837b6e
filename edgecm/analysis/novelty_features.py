"""Archives as tables of novelty features."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgecm.analysis.windows import NO_SPEED, Gates, WindowSize, windows
from edgecm.archive.problems import some
from edgecm.archive.reader import Archive
from edgecm.archive.recording import OpenRecording
from edgecm.common.errors import FileError, UnsettledError
from edgecm.diagnosis.novelty.layout import FeatureLayout
from edgecm.diagnosis.novelty.model import FeatureTables


class WindowOrigin(NamedTuple):
    asset: str
    path: Path
    time: float
    start_s: float


class FeatureCollector:
    """Gathers windows. The first recording of all decides the layout, through `layout_for`."""

    def __init__(self, layout_for: Callable[[OpenRecording], FeatureLayout], gates: Gates) -> None:
        self.layout: FeatureLayout | None = None
        self.places: list[WindowOrigin] = []
        self._layout_for, self._gates = layout_for, gates
        self._rows: dict[str, list[np.ndarray]] = {}
        self._columns: dict[str, list[str]] = {}
        self._recordings: list[int] = []

    def add(
        self, asset: str, archive: Archive, but: Collection[Path], on_progress: Callable[[float], object]
    ) -> None:
        """`but` are resolved paths to pass over. Raises `InputError`."""
        for recording in archive:
            if but and recording.path.resolve() in but:
                archive.remarks.note(
                    "is among the healthy recordings, so it was not scored.", recording.path.name
                )
                continue
            layout = self.layout = self.layout or self._layout_for(recording)
            if error := _unfit(recording, layout):
                archive.refuse_recording(recording, error)
                continue
            number, size = len(self._recordings), WindowSize(layout.rate_hz, layout.n_samples)
            for window in windows(archive, recording, size, self._gates, on_progress):
                rpm = window.rpm or (layout.machine.rpm if layout.machine else None)
                if window.channels.keys() >= set(layout.channels) and (rpm or not layout.has_speed):
                    self.places.append(WindowOrigin(asset, window.path, window.time, window.start_s))
                    self._recordings.append(number)
                    for name, features in layout.features(window.channels, rpm).items():
                        self._columns[name] = list(features)
                        self._rows.setdefault(name, []).append(np.array(list(features.values())))
                elif layout.has_speed and not rpm:
                    archive.remarks.note(
                        "has windows with no speed, which were left out.", recording.path.name
                    )

    def measured(self) -> FeatureTables:
        tables = {name: np.array(rows) for name, rows in self._rows.items()}
        return FeatureTables(tables, self._columns, np.array(self._recordings, np.intp))


def _unfit(recording: OpenRecording, layout: FeatureLayout) -> FileError | None:
    if not recording.channels.keys() >= set(layout.channels):
        return FileError(
            f"has the channels {some(list(recording.channels), most=8)}, but the healthy recordings have "
            f"{some(layout.channels, most=8)}. Match them with --rename, or choose with --channel.",
            recording.place,
        )
    if layout.has_speed and recording.speed is None and not (layout.machine and layout.machine.rpm):
        return UnsettledError(NO_SPEED, recording.place)
    return None
