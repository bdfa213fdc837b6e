"""Messages to the collector."""

import hashlib
import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import msgpack
from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from edgecm.common.units import RateHz
from edgecm.model.health import Health
from edgecm.model.indicators import FIELDS
from edgecm.model.limits import OperatingState
from edgecm.model.message import Message
from edgecm.model.part_limits import PartLimit
from edgecm.model.reading import FINDINGS
from edgecm.wire.evidence import check_samples
from edgecm.wire.fields import VERSION, Name, RejectedError, Text, UnixTime, checked, unpack_map

MAX_MESSAGE_BYTES = 4 * 2**20  # holds the largest baseline that the settings allow
# The fields of a `reading` that are means over its blocks.
AVERAGED = tuple(FIELDS)

_DEEPEST = 16
_SCALARS = frozenset({str, int, bool, type(None)})

# The bounds leave room for sums and squares.
_Number = Annotated[float, Field(gt=-1e100, lt=1e100)]
_Count = Annotated[int, Field(ge=0, lt=2**62)]
_Atoms = Annotated[list[Annotated[list[_Number], Field(min_length=1)]], Field(min_length=1, max_length=128)]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class _Poll(_Strict):
    asset: Name


class _AnyMessage(_Strict):
    id: Name
    kind: Name
    asset: Name
    channel: Name
    time: UnixTime
    order: Annotated[list[_Count], Field(min_length=2, max_length=2)] | None = None


class _ReadingMessage(_AnyMessage):
    state: Name = "monitoring"
    health: Health = "unknown"
    reason: Text = ""
    fidelity_db: _Number | None = None
    baseline_distance_deg: _Number | None = None
    adaptation_rate_deg: _Number | None = None
    rms_g: _Number | None = None
    kurtosis: _Number | None = None
    crest_factor: _Number | None = None
    rpm: _Number | None = None
    score: _Number | None = None
    impacts_hz: _Number | None = None
    part: Text | None = None
    fault: Name | None = None
    zone: Name | None = None
    truncated: bool = False
    duration_s: float = Field(0, ge=0, lt=1e11)
    blocks: int = Field(1, ge=1, lt=2**31)


class _HealthMessage(_AnyMessage):
    health: Health
    reason: Text = ""
    impacts_hz: _Number | None = None
    part: Text | None = None
    fault: Name | None = None


class _BaselineMessage(_AnyMessage):
    rate_hz: float = Field(ge=1, lt=1e100)
    atoms: _Atoms


class _AtomsMessage(_AnyMessage):
    scale: _Number
    atoms: _Atoms


class _Limit(_Strict):
    healthy_db: float = Field(ge=-300, le=300)
    above_db: _Number
    below_db: _Number | None = None


class _AtSpeed(_Strict):
    rpm: _Number
    limits: dict[str, _Limit]


_States = Annotated[list[OperatingState], Field(max_length=1024)]
_Decibels = dict[str, Annotated[float, Field(ge=-600, le=600)]]


class _LimitsMessage(_AnyMessage):
    any_speed: dict[str, _Limit]
    by_speed: list[_AtSpeed] = []
    speeds_seen: list[Annotated[list[_Number], Field(min_length=2, max_length=2)]] = []
    axes: list[Text] = []
    states: _States = []
    parts: dict[str, PartLimit] = {}
    tolerance: _Number = 1
    notes: list[Text] = []

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if any(not self.axes or len(state.centre) != len(self.axes) for state in self.states):
            raise ValueError("should have a value for each of the axes in each state")
        return self


class _Acceptance(_Strict):
    time: UnixTime
    note: Text
    health: Health
    cause: Text
    is_undone: bool


class _ReferenceMessage(_AnyMessage):
    drift_db: _Decibels
    least_margin_db: _Decibels = {}
    states: _States | None = None
    acceptances: list[_Acceptance] = []


class _EvidenceMessage(_AnyMessage):
    health: Health
    reason: Text = ""
    rate_hz: RateHz
    rpm: _Number | None = None
    samples: str

    @field_validator("samples")
    @classmethod
    def _are_usable(cls, text: str) -> str:
        check_samples(text)
        return text


class _Scaled(_Strict):
    scale: _Number | None = None
    offset: _Number = 0


class _WaveformMessage(_EvidenceMessage, _Scaled):
    purpose: Name = "reference"

    @field_validator("samples")
    @classmethod
    def _are_usable(cls, text: str, info: ValidationInfo) -> str:  # type: ignore[override]
        check_samples(text, info.data.get("scale"), info.data.get("offset", 0))
        return text


class _ResultMessage(_AnyMessage):
    request: Name
    outcome: Literal["done", "refused"]
    text: Text = ""


# What the collector relies on in each kind. Other keys and other kinds are kept as they come.
_KINDS: dict[str, type[_AnyMessage]] = {
    "reading": _ReadingMessage,
    "health": _HealthMessage,
    "baseline": _BaselineMessage,
    "atoms": _AtomsMessage,
    "limits": _LimitsMessage,
    "reference": _ReferenceMessage,
    "evidence": _EvidenceMessage,
    "waveform": _WaveformMessage,
    "result": _ResultMessage,
}
# These are checked, but a message that lacks one is stored as it came.
_NO_DEFAULT = frozenset({"order", *FINDINGS, "zone", "parts", "speeds_seen", "axes", "states"})


def pack_message(message_id: str, body: Mapping[str, Any]) -> bytes:
    return bytes(msgpack.packb({"v": VERSION, "id": message_id, **body}))


def content_id(body: Mapping[str, Any]) -> str:
    """An id that is the same whenever the same message is made again."""
    return hashlib.blake2b(msgpack.packb(body), digest_size=16).hexdigest()


def parse_message(data: bytes) -> Message:
    """Decode a message or a poll into plain values. Raises `RejectedError`, whatever the bytes."""
    if is_poll(values := unpack_map(data, MAX_MESSAGE_BYTES, "message")):
        return {"kind": "poll", "asset": checked(values, _Poll.model_validate, "poll").asset}
    return checked_message(values)


def pack_poll(asset: str) -> bytes:
    """Asks for a receipt. It has no id, so a collector that does not know it stores nothing."""
    return bytes(msgpack.packb({"v": VERSION, "kind": "poll", "asset": asset}))


def is_poll(values: Message) -> bool:
    return values.get("kind") == "poll" and "id" not in values


def checked_message(values: Message) -> Message:
    """`values`, with the defaults of its kind filled in. Raises `RejectedError`."""
    kind = values.get("kind")
    schema = _KINDS.get(kind, _AnyMessage) if isinstance(kind, str) else _AnyMessage
    model = checked(values, schema.model_validate, "message")
    if not _is_plain(values, _DEEPEST):
        raise RejectedError("malformed", "the message holds NaN, infinity, bytes or deep nesting")
    # A whole number that stands for a float may be too large for a database's integers.
    fields = vars(model).items()
    return values | {
        name: each
        for name, each in fields
        if type(each) is float or (name not in values and name not in _NO_DEFAULT)
    }


def _is_plain(value: Any, depth: int) -> bool:
    """Whether JSON holds it as it is."""
    if type(value) is dict and {*map(type, value)} <= {str}:
        value = value.values()
    elif type(value) is not list:
        return False
    for each in value:
        if type(each) not in _SCALARS and not (
            math.isfinite(each) if type(each) is float else depth and _is_plain(each, depth - 1)
        ):
            return False
    return True
