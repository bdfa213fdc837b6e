"""Interleaved raw samples from a pipe, as frames."""

import time
from collections.abc import Callable, Iterator
from functools import reduce
from itertools import count
from typing import IO

import numpy as np

from edgecm.archive.channels import raw_channels
from edgecm.archive.settings import ArchiveSettings
from edgecm.common.errors import FileError, InputError
from edgecm.dsp.fill_values import blanked
from edgecm.wire.frames import Frame, SampleClock, in_g

SETTINGS = {
    "rate",
    "dtype",
    "columns",
    "header_bytes",
    "channel",
    "rename",
    "unit",
    "sensitivity",
    "rpm",
    "missing",
    "layout",
    "start",
}
"""Those of `ArchiveSettings` that apply."""
_FRAME_S, _LONGEST_FRAME = 0.25, 16384
_CONTAINERS = {b"RIFF": "WAV", b"RF64": "WAV", b".snd": "AU", b"\x93NUM": ".npy"}


def streamed_frames(
    stream: IO[bytes], settings: ArchiveSettings, note: Callable[[str], object]
) -> Iterator[Frame]:
    """Raises `InputError`, at once for bad settings."""
    if not (settings.rate and settings.dtype):
        raise InputError("raw samples on standard input need their --rate and their --dtype, such as int16.")
    try:
        channels = raw_channels(settings, note)
    except FileError as error:
        raise error.of("standard input") from None
    return _frames(stream, settings, settings.rate, channels, note)


def _frames(
    stream: IO[bytes],
    settings: ArchiveSettings,
    rate_hz: float,
    channels: dict[str, tuple[int, float]],
    note: Callable[[str], object],
) -> Iterator[Frame]:
    dtype, clock = np.dtype(settings.dtype), SampleClock(rate_hz)
    row_bytes, n_rows = dtype.itemsize * settings.columns, int(np.clip(_FRAME_S * rate_hz, 1, _LONGEST_FRAME))
    for start in range(0, settings.header_bytes, 2**16):
        stream.read(min(settings.header_bytes - start, 2**16))
    for seq in count():
        data = stream.read(n_rows * row_bytes)
        if not (seq or settings.header_bytes) and (kind := _CONTAINERS.get(data[:4])):
            raise InputError(f"standard input is a {kind} file. Send raw samples, as `arecord -t raw` does.")
        n_whole, n_left = divmod(len(data), row_bytes)
        if n_left:
            note(f"Left out the last {n_left} bytes: no whole row of {settings.columns} {dtype.name}.")
        if not n_whole:
            return
        table = np.frombuffer(data, dtype, n_whole * settings.columns).reshape(n_whole, -1)
        at = (
            clock.time_of(n_whole, time.time())
            if settings.start is None
            else settings.start + seq * n_rows / rate_hz
        )
        for name, (column, factor) in channels.items():
            samples = in_g(reduce(blanked, settings.missing, table[:, column]), factor)
            yield Frame(name, seq, at, rate_hz, samples, settings.rpm)
