"""A raw recording becomes recordings: channels in g, at a known rate, with the speed and the time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from edgecm.archive.axes import Axis, find_axes
from edgecm.archive.channels import (
    ChannelColumn,
    choose,
    named,
    tidied,
)
from edgecm.archive.clock import Timing
from edgecm.archive.doubts import note_doubts
from edgecm.archive.patterns import LOOKED_AT
from edgecm.archive.problems import some
from edgecm.archive.rate_choice import chosen_rate_hz
from edgecm.archive.rates import SLOWEST_HZ
from edgecm.archive.raw import Column, RawRecording, Request
from edgecm.archive.recording import OpenRecording
from edgecm.archive.samples import Run, Samples, Scaled, Spliced
from edgecm.archive.side_columns import split_conditions, split_speed, split_tacho
from edgecm.archive.table_rows import chosen_rows, refuse_mixed_rows, rows_in_order
from edgecm.archive.tacho import speed_from
from edgecm.archive.topics import topic
from edgecm.common.dates import Stamp
from edgecm.common.errors import FileError

_MINUTES_S = 600


class Snapshot(NamedTuple):
    """Recordings that start together: one, unless the channels differ in rate or length."""

    stamp: Stamp | None
    recordings: list[OpenRecording]


def preview(raw: RawRecording, request: Request) -> tuple[Stamp | None, int, int]:
    """A raw recording's time, its columns, and those that are no speed. No flag need be settled for that."""
    axes, columns = find_axes(_tidy_table(raw, request), request, raw.is_loose)
    times = axes[0].seconds[:256] if axes and not axes[0].is_index else np.empty(0)
    times = times[np.isfinite(times)]
    stamp = _stamp(raw, axes[0], float(times[0]), float(times[0])) if len(times) else raw.stamp
    return stamp, len(columns), sum(topic(each.name) != "rpm" for each in columns)


def _tidy_table(raw: RawRecording, request: Request) -> list[Column]:
    columns = [tidied(column, number, request) for number, column in enumerate(raw.columns, 1)]
    return rows_in_order(chosen_rows(columns, request), request)


def snapshots(raw: RawRecording, request: Request, *, is_first: bool) -> Iterator[Snapshot]:
    """Of a file's rows, only the first is checked against physics."""
    settings = request.settings
    axes, columns = find_axes(_tidy_table(raw, request), request, raw.is_loose)
    if not (raw.is_loose or raw.is_row):
        refuse_mixed_rows(columns, axes[0].seconds if axes else None, request)
    every_column = named(columns, request)
    conditions, columns = split_conditions(every_column, request)
    tacho, columns = split_tacho(columns, request)
    speeds, columns = split_speed(columns, request)
    rates = (float(each.values[:1][0]) for each in columns if topic(each.name) == "rate" and len(each.values))
    stated_hz = raw.rate_hz or next((rate_hz for rate_hz in rates if rate_hz > 0), None)
    _compare_with_header(raw, speeds, axes, request)
    speed = speeds or (raw.rpm if settings.rpm is None else settings.rpm)
    if settings.rpm_from and speed is None and not settings.scada:
        raise FileError(f"has nothing for --rpm-from {settings.rpm_from}.")
    groups: dict[tuple[float | None, int], list[ChannelColumn]] = defaultdict(list)
    for channel in choose(columns, request, raw.is_loose):
        groups[channel.column.rate_hz or stated_hz, len(channel.in_g)].append(channel)
    if any(length == 0 for _, length in groups):
        raise FileError("holds no samples. Pass --skip-bad to go on without it.", raw.place)
    fastest_hz = max(rate_hz or 0 for rate_hz, _ in groups)
    if fastest_hz >= SLOWEST_HZ and not settings.waveform:
        for key in [key for key in groups if (key[0] or SLOWEST_HZ) < SLOWEST_HZ]:
            names = some([channel.column.name for channel in groups.pop(key)])
            request.note(f"left out {names}, a slow trend. To read it, pass --waveform.")

    axes = [axis for axis in axes if [len(axis.seconds)] == [length for _, length in groups]]
    chosen = [id(channel.column) for channels in groups.values() for channel in channels]
    axis = _axis_of([at for at, column in enumerate(every_column) if id(column) in chosen], axes)
    timing = Timing(axis, settings.rate or fastest_hz) if axis and not axis.is_index else None
    recordings = [
        OpenRecording(
            chosen_rate_hz(own_hz, timing, axis, request),
            {channel.column.name: channel.in_g for channel in channels},
            speed,
            {channel.column.name: channel.unit for channel in channels},
            raw.place,
            conditions={**raw.conditions, **conditions},
        )
        for (own_hz, _), channels in groups.items()
    ]
    if is_first or not raw.is_row:
        note_doubts([channel for channels in groups.values() for channel in channels], request)
    if tacho:
        recordings = [_with_tacho(each, tacho, raw, request) for each in recordings]
    if axis and axis.is_index:
        axis = replace(axis, seconds=Scaled(axis.seconds, 1 / recordings[0].rate_hz))
        timing = Timing(axis, recordings[0].rate_hz)
    if axis and timing:
        yield from _cut(recordings[0], raw, axis, timing, request)
    else:
        yield Snapshot(raw.stamp, recordings)


def _compare_with_header(
    raw: RawRecording, speeds: Samples | None, axes: list[Axis], request: Request
) -> None:
    if raw.rpm and speeds and len(first := speeds[:LOOKED_AT]) and (abs(first / raw.rpm - 1) > 0.2).all():
        request.note("its speed column was used, though it also states another speed. See --rpm.")
    is_dated_twice = raw.stamp and raw.stamp.clock == "date" and axes and axes[0].clock == "date"
    if raw.stamp and is_dated_twice and (abs(axes[0].seconds[:1] - raw.stamp.seconds) > _MINUTES_S).any():
        request.note("its time column was used, though it also states another start. See --start.")


def _with_tacho(
    recording: OpenRecording, tacho: Column, raw: RawRecording, request: Request
) -> OpenRecording:
    start = raw.stamp.seconds if raw.stamp and raw.stamp.clock == "date" else None
    n_samples, per_rev = recording.n_samples, request.settings.pulses_per_rev
    speed = speed_from(tacho, per_rev, n_samples, recording.rate_hz, start, request.note)
    recording = replace(recording, speed=speed)
    if raw.rpm and (rpm := recording.rpm(0, min(n_samples, 2**20))) and abs(rpm / abs(raw.rpm) - 1) > 0.2:
        request.note(
            f"the tacho gives {rpm / abs(raw.rpm):.2g} times the file's own speed. Check --pulses-per-rev."
        )
    return recording


def _axis_of(places: list[int], axes: list[Axis]) -> Axis | None:
    """Where each channel has a time column before it, those of the chosen channels must agree."""
    times = [axis for axis in axes if not axis.is_index]
    if len({axis.n_before for axis in times}) < 2:
        return next(iter(axes), None)
    own = [max(times, key=lambda axis: axis.n_before if axis.n_before <= at else -1) for at in places]
    starts = [axis.seconds[:1000] for axis in own]
    if not all(
        np.allclose(each - each[0], starts[0] - starts[0][0], 1e-3, equal_nan=True) for each in starts
    ):
        raise FileError("its channels have time columns that differ. Choose with --channel.")
    return own[0]


def _stamp(raw: RawRecording, axis: Axis, seconds: float, first_s: float) -> Stamp:
    if raw.stamp and axis.clock != "date":
        return Stamp(raw.stamp.seconds + seconds - first_s, raw.stamp.clock)
    return Stamp(seconds, axis.clock)


def _cut(
    whole: OpenRecording, raw: RawRecording, axis: Axis, timing: Timing, request: Request
) -> Iterator[Snapshot]:
    parts = list(timing.parts(whole.rate_hz))
    if timing.jumps_back and not (axis.is_index or timing.is_erratic):
        row = timing.jumps_back[0] + 1
        request.note(f"the clock jumps back at sample {row}. The samples were kept in their order.")
    if any(run.start is None for part in parts for run in part.runs):
        request.note("the time or index column skips, so the samples between were taken as missing.")
    # Numbers in an unknown unit do not tell one file's time from another's.
    is_seconds = axis.is_sure or bool(timing.rate_hz and abs(timing.rate_hz / whole.rate_hz - 1) < 0.02)
    for part in parts:
        recording = replace(
            whole.with_series(partial(_spliced, runs=part.runs, n_samples=whole.n_samples)),
            channels={name: Spliced(samples, part.runs) for name, samples in whole.channels.items()},
            place=f"{raw.place} from sample {part.first_row + 1}".strip() if parts[1:] else raw.place,
            share=1 / len(parts),
            is_fragment=len(parts) > 1,
        )
        stamp = _stamp(raw, axis, part.start_s, parts[0].start_s) if is_seconds else raw.stamp
        if axis.is_index and not raw.stamp:
            stamp = None
        yield Snapshot(stamp, [recording])


def _spliced(series: Samples, _: str, runs: Sequence[Run], n_samples: int) -> Samples:
    return Spliced(series, runs) if len(series) == n_samples else series
