"""Messages to the collector, and their acknowledgement."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import msgpack
from pydantic import BaseModel, ConfigDict

from edgecm.wire.fields import VERSION, Name, RejectedError, UnixTime, unpack

MAX_MESSAGE_BYTES = 4 * 2**20  # holds the largest baseline that the settings allow
# The fields of a `reading` that are means over its blocks.
AVERAGED = (
    "fidelity_db",
    "baseline_distance_deg",
    "adaptation_rate_deg",
    "rms_g",
    "kurtosis",
    "crest_factor",
    "rpm",
    "score",
)


class _Envelope(BaseModel):
    model_config = ConfigDict(strict=True, extra="allow", allow_inf_nan=False)

    v: int
    id: Name
    kind: Name
    asset: Name
    channel: Name
    time: UnixTime


def pack_message(message_id: str, body: Mapping[str, Any]) -> bytes:
    return bytes(msgpack.packb({"v": VERSION, "id": message_id, **body}))


def content_id(body: Mapping[str, Any]) -> str:
    """An id that is the same whenever the same message is made again."""
    return hashlib.blake2b(msgpack.packb(body), digest_size=16).hexdigest()


def parse_message(data: bytes) -> dict[str, Any]:
    """Decode one message into values that JSON can hold. Raises `RejectedError`, whatever the bytes."""
    envelope = unpack(data, _Envelope, MAX_MESSAGE_BYTES, "message")
    message = dict(envelope)
    try:
        json.dumps(message, allow_nan=False)
    except (TypeError, ValueError, RecursionError):
        raise RejectedError("malformed", "the message holds NaN, infinity, bytes or deep nesting") from None
    return message


def receipt(batch: Sequence[bytes]) -> bytes:
    """The collector's answer to a batch, once that is on disk."""
    return hashlib.sha256(b"".join(batch)).digest()[:8]
