"""ASAM MDF files of version 3 and 4, by asammdf, which applies the conversions."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from asammdf import MDF
from numpy.typing import NDArray

from edgecm.archive.axes import Axis
from edgecm.archive.clock import Timing
from edgecm.archive.problems import NoRecordingError, some
from edgecm.archive.raw import Column, RawRecording, Request
from edgecm.archive.scales import stated_unit
from edgecm.common.dates import Stamp

_KEPT_SAMPLES = 2**18

logging.getLogger("asammdf").disabled = True  # it logs what it then raises


@dataclass
class _Signal:
    """Each read has a high fixed cost, so slices come from a larger one that is kept."""

    file: Any
    group: int
    index: int
    n_samples: int
    _start: int = 0
    _kept: NDArray[Any] | None = None

    def __len__(self) -> int:
        return self.n_samples

    def __getitem__(self, part: slice) -> NDArray[Any]:
        start, stop, _ = part.indices(self.n_samples)
        if self._kept is None or not self._start <= start <= stop <= self._start + len(self._kept):
            values, is_invalid = self.file.get(
                group=self.group,
                index=self.index,
                samples_only=True,
                ignore_invalidation_bits=True,
                record_offset=start,
                record_count=max(stop - start, _KEPT_SAMPLES),
            )
            has_holes = is_invalid is not None and values.dtype.kind in "fiu" and is_invalid.any()
            self._start, self._kept = start, np.where(is_invalid, np.nan, values) if has_holes else values
        return self._kept[start - self._start : stop - self._start]


def read(request: Request) -> Iterator[RawRecording]:
    """The longest group's time is the recording's. The others keep their own rates."""
    file: Any = request.file.cleanup.enter_context(MDF(request.file.on_disk()))
    longest = max((group.channel_group.cycles_nr for group in file.groups), default=0)
    columns, left_out, first_s = [], [], 0.0
    for number, group in enumerate(file.groups):
        n_samples, master = group.channel_group.cycles_nr, file.masters_db.get(number)
        rate_hz = None
        if (
            n_samples
            and master is not None
            and file.get_channel_unit(group=number, index=master) in ("s", "")
        ):
            times = _Signal(file, number, master, n_samples)
            rate_hz = Timing(Axis(times, "own", True)).rate_hz
            if n_samples == longest:
                columns.append(Column("time", times, "s"))
                first_s = float(times[:1][0])
        for index, channel in enumerate(group.channels):
            signal = _Signal(file, number, index, n_samples)
            if n_samples and index != master and signal[:1].dtype.kind in "fiu" and signal[:1].ndim == 1:
                unit = stated_unit(file.get_channel_unit(group=number, index=index))
                columns.append(Column(channel.name, signal, unit, rate_hz))
            elif index != master:
                left_out.append(channel.name)
    if not columns:
        raise NoRecordingError("has no channel of numbers.")
    if left_out:
        request.note(f"left out {some(left_out)}: no numbers.")
    yield RawRecording(columns, stamp=Stamp(file.header.start_time.timestamp() + first_s, "date"))
