"""Samples on the wire."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NotRequired

import msgpack
import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, TypeAdapter, with_config
from typing_extensions import TypedDict

from edgecm.common.units import RateHz
from edgecm.dsp.fill_values import without_fill_values
from edgecm.wire.fields import (
    UNPACK_ERRORS,
    VERSION,
    RejectedError,
    UnixTime,
    checked,
    checked_name,
    unpack_map,
)

_MAX_HEADER_BYTES = 4096  # not counting its conditions
_MOST_KEYS_READ = 4096
# A sample clock is set again when it is this far behind or ahead of the wall clock.
_MOST_BEHIND_S, _MOST_AHEAD_S = 2, 3600


@dataclass(eq=False, slots=True)  # a frozen one takes five times as long to make
class Frame:
    """A piece of one channel's stream, in g. `remaining` counts its recording's samples still to come."""

    channel: str
    seq: int
    time: float
    rate_hz: float
    samples: NDArray[np.float32]
    rpm: float | None = None
    remaining: int | None = None
    conditions: Any = None
    """As they came. The channel's `Blocker` checks them."""
    rpm_profile: Sequence[float] | None = None
    """The speed at even steps of time through the samples."""

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.rate_hz

    @property
    def is_finite(self) -> bool:
        return False not in np.isfinite(self.samples).tobytes()  # `all` would take three times as long


def _usable_profile(profile: Any) -> Any:
    is_usable = type(profile) is list and all(
        type(rpm) in (int, float) and abs(rpm) <= 1e7 for rpm in profile
    )
    return profile if is_usable and profile else None


def _unknown_speed(rpm: object) -> object:
    """A tachometer that drops out must not cost the vibration."""
    return None if isinstance(rpm, float) and math.isnan(rpm) else rpm


@with_config(ConfigDict(strict=True, allow_inf_nan=False))
class _FrameHeader(TypedDict):
    seq: Annotated[int, Field(ge=0)]
    time: UnixTime
    rate: RateHz
    dtype: Literal["<f4", "<f8", "<i2", "<i4"]
    scale: NotRequired[float | None]
    rpm: NotRequired[
        Annotated[Annotated[float, Field(ge=-1e7, le=1e7)] | None, BeforeValidator(_unknown_speed)]
    ]
    remaining: NotRequired[Annotated[int, Field(ge=0)] | None]
    conditions: NotRequired[Any]
    rpm_profile: NotRequired[Annotated[Any, AfterValidator(_usable_profile)]]


_validate_header: Callable[[Any], _FrameHeader] = TypeAdapter(_FrameHeader).validator.validate_python


def pack_frame(frame: Frame) -> list[bytes]:
    header = {"v": VERSION, "seq": frame.seq, "time": frame.time, "rate": frame.rate_hz, "dtype": "<f4"}
    optional = {
        "rpm": frame.rpm,
        "remaining": frame.remaining,
        "conditions": frame.conditions or None,
        "rpm_profile": frame.rpm_profile,
    }
    header |= {key: value for key, value in optional.items() if value is not None}
    return [frame.channel.encode(), msgpack.packb(header), frame.samples.astype("<f4").tobytes()]


class SampleClock:
    """Times samples that come with no time by their count, for as long as that agrees with their arrival."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz, self._next_time = rate_hz, -np.inf

    def time_of(self, n_samples: int, now: float) -> float:
        """Of the first of the next samples, which have just come."""
        duration_s, time = n_samples / self._rate_hz, self._next_time
        if not -_MOST_BEHIND_S < time - (now - duration_s) < _MOST_AHEAD_S:
            time = now - duration_s
        self._next_time = time + duration_s
        return time


class BareStream:
    """Describes the frames of a gateway that sends only samples, and numbers and times them on arrival."""

    def __init__(self, channel: str, rate_hz: float, dtype: str, scale: float) -> None:
        self._channel, self._rate_hz, self._dtype, self._scale = channel, rate_hz, dtype, scale
        self._seq, self._clock = -1, SampleClock(rate_hz)

    def frame(self, payload: bytes | memoryview, now: float) -> Frame:
        self._seq += 1  # before decoding, so that a frame which fails leaves a gap
        samples = _samples(payload, self._dtype, self._scale)
        return Frame(self._channel, self._seq, self._clock.time_of(len(samples), now), self._rate_hz, samples)


def parse_frame(
    parts: Sequence[bytes | memoryview], max_bytes: int, bare: BareStream | None = None, now: float = 0
) -> Frame:
    """Decode one ZeroMQ message. Raises `RejectedError`, whatever the bytes."""
    size = max(map(len, parts))
    if size > max_bytes:
        raise RejectedError("oversized", f"the frame has {size} bytes, and --max-frame-mb allows {max_bytes}")
    if len(parts) == 1 and bare:
        return bare.frame(parts[0], now)
    if len(parts) != 3:
        hint = "; to accept bare samples, set --rate" if len(parts) == 1 else ""
        raise RejectedError(
            "malformed", f"expected name, header and samples, but got {len(parts)} parts{hint}"
        )
    try:
        channel = checked_name(str(parts[0], "utf-8"))
    except ValueError as error:
        cause = "is not UTF-8" if isinstance(error, UnicodeError) else error
        raise RejectedError("malformed", f"the channel name {cause}") from None
    try:
        header = checked(_header(bytes(parts[1])), _validate_header, "header")
        scale = header.get("scale")
        samples = _samples(parts[2], header["dtype"], 1 if scale is None else scale)
    except RejectedError as error:
        raise RejectedError(error.reason, f"channel {channel}: {error}") from None
    return Frame(
        channel,
        header["seq"],
        header["time"],
        header["rate"],
        samples,
        header.get("rpm"),
        header.get("remaining"),
        header.get("conditions"),
        header.get("rpm_profile"),
    )


def _header(data: bytes) -> dict[str, Any]:
    """Conditions that are too long, or cannot be decoded, must not cost the samples."""
    try:
        return unpack_map(data, _MAX_HEADER_BYTES, "header")
    except RejectedError:
        entries = _entries(data)
        if (conditions := entries.pop(msgpack.packb("conditions"), None)) is None:
            raise
    rest = msgpack.Packer().pack_map_header(len(entries)) + b"".join(
        key + value for key, value in entries.items()
    )
    # A number in place of a name is counted as a bad name.
    decoded = {
        name if isinstance(name := _decoded(key), str) else place: _decoded(value)
        for place, (key, value) in enumerate(_entries(conditions).items())
    }
    return unpack_map(rest, _MAX_HEADER_BYTES, "header") | {"conditions": decoded or {0: None}}


def _entries(data: bytes) -> dict[bytes, bytes]:
    """The keys and values of a msgpack map, each still encoded; none if it is no map."""
    unpacker, entries = msgpack.Unpacker(max_buffer_size=len(data) + 1), {}
    try:
        unpacker.feed(data)
        for _ in range(min(unpacker.read_map_header(), _MOST_KEYS_READ)):
            start = unpacker.tell()
            unpacker.skip()
            middle = unpacker.tell()
            unpacker.skip()
            entries[data[start:middle]] = data[middle : unpacker.tell()]
    except UNPACK_ERRORS:
        return {}
    return entries


def _decoded(data: bytes) -> Any:
    try:
        return msgpack.unpackb(data) if len(data) <= _MAX_HEADER_BYTES else None
    except UNPACK_ERRORS:
        return None


def _samples(payload: bytes | memoryview, dtype: str, scale: float) -> NDArray[np.float32]:
    try:
        values = np.frombuffer(payload, dtype)
    except ValueError:
        raise RejectedError(
            "malformed", f"{len(payload)} bytes are not a whole number of {dtype} samples"
        ) from None
    return in_g(values, scale)


def in_g(values: NDArray[Any], scale: float) -> NDArray[np.float32]:
    """A fill value becomes NaN, since once it is scaled the monitor could not know it."""
    if scale == 1 and values.dtype == np.float32:
        return values
    with np.errstate(over="ignore", invalid="ignore"):  # what is not finite is reported downstream
        if scale != 1:
            values = without_fill_values(values, set()).astype(np.float64) * scale
        return values.astype(np.float32, copy=False)
