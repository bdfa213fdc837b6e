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

_KEPT_SAMPLES, _APART_S = 2**18, 0.25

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


def _clock(file: Any, group: int) -> _Signal | None:
    """A group's master may as well be an angle."""
    if (master := file.masters_db.get(group)) is None or file.get_channel_unit(
        group=group, index=master
    ) not in ("s", ""):
        return None
    return _Signal(file, group, master, file.groups[group].channel_group.cycles_nr)


def read(request: Request) -> Iterator[RawRecording]:
    """The longest group's time is the recording's. The others keep their own rates."""
    file: Any = request.file.cleanup.enter_context(MDF(request.file.on_disk()))
    clocks = {number: clock for number in range(len(file.groups)) if (clock := _clock(file, number))}
    longest = max(clocks.values(), key=len, default=None)
    columns, left_out, first_s = [], [], float(longest[:1][0]) if longest else 0
    for number, group in enumerate(file.groups):
        n_samples, master = group.channel_group.cycles_nr, file.masters_db.get(number)
        rate_hz = Timing(Axis(times, "own", True)).rate_hz if (times := clocks.get(number)) else None
        if times and abs(times[:1][0] - first_s) > max(_APART_S, 2 / (rate_hz or 1)):
            names = [each.name for at, each in enumerate(group.channels) if at != master]
            request.note(f"left out {some(names)}, recorded at another time than the longest group.")
            continue
        if times and longest and len(times) == len(longest):
            columns.append(Column("time", times, "s"))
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
