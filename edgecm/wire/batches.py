"""Messages travel in batches, and each batch is answered by a receipt."""

import zlib
from collections.abc import Mapping, Sequence

import msgpack
from pydantic import BaseModel

from edgecm.wire.fields import VERSION, RejectedError, unpack
from edgecm.wire.messages import MAX_MESSAGE_BYTES
from edgecm.wire.requests import DaemonRequest

MAX_BATCH_BYTES = 2 * MAX_MESSAGE_BYTES
MAX_BATCH_MESSAGES = 2000
MAX_RECEIPT_BYTES = 2**18
FORBIDDEN = "forbidden"
_SHORT_BYTES = 450
_ZLIB_START = b"\x78"  # no msgpack map starts so


class Receipt(BaseModel):
    """If `stored`, all of the batch is on disk but for the `refused`: a reason for each place in it."""

    stored: bool
    refused: dict[int, str] = {}
    requests: list[DaemonRequest] = []
    """All that wait for the batch's asset. Each comes again until its result has been stored."""


def pack_batch(messages: Sequence[bytes]) -> bytes:
    """A short message on its own goes as it is. Anything more is worth compressing."""
    is_short = len(messages) == 1 and len(messages[0]) <= _SHORT_BYTES
    return messages[0] if is_short else zlib.compress(msgpack.packb(list(messages)))


def unpack_batch(parts: Sequence[bytes]) -> list[bytes]:
    """The messages in one ZeroMQ message. Raises `RejectedError`, whatever the bytes."""
    messages = _inflated(parts[0]) if len(parts) == 1 and parts[0].startswith(_ZLIB_START) else list(parts)
    if len(messages) > MAX_BATCH_MESSAGES:
        raise RejectedError("oversized", f"a batch may have {MAX_BATCH_MESSAGES} messages at most")
    return messages


def _inflated(data: bytes) -> list[bytes]:
    stream = zlib.decompressobj()
    try:
        packed = stream.decompress(data, MAX_BATCH_BYTES)
        messages = msgpack.unpackb(packed, max_array_len=MAX_BATCH_MESSAGES) if stream.eof else None
    except (zlib.error, ValueError, TypeError, msgpack.UnpackException):
        messages = None
    if not isinstance(messages, list) or not all(isinstance(message, bytes) for message in messages):
        raise RejectedError("malformed", "the batch is damaged, or too large")
    return messages


def pack_receipt(
    refused: Mapping[int, str], *, stored: bool = True, requests: Sequence[DaemonRequest] = ()
) -> bytes:
    values: dict[str, object] = {"v": VERSION, "stored": stored} | (
        {"refused": dict(refused)} if refused else {}
    )
    values |= {"requests": [each.model_dump() for each in requests]} if requests else {}
    return bytes(msgpack.packb(values))


def parse_receipt(data: bytes) -> Receipt:
    """Raises `RejectedError`, whatever the bytes."""
    return unpack(data, Receipt, MAX_RECEIPT_BYTES, "receipt")
