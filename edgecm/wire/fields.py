"""Values that frames, messages and settings share, with their checks."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import msgpack
from pydantic import AfterValidator, BaseModel, Field, ValidationError

from edgecm.common.errors import InputError, first_problem
from edgecm.model.channel import UNPRINTABLE

VERSION = 1
UNPACK_ERRORS = (ValueError, TypeError, OverflowError, msgpack.UnpackException)

_Model = TypeVar("_Model", bound=BaseModel)
_Checked = TypeVar("_Checked")


class RejectedError(InputError):
    """A frame or message that cannot be accepted. `reason` is one word from a fixed set, fit for a label."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def checked_name(name: str) -> str:
    if not 1 <= len(name) <= 128 or UNPRINTABLE.search(name):
        raise ValueError("should have 1 to 128 characters, and no control character")
    return name


Name = Annotated[str, AfterValidator(checked_name), "NAME"]
# No database takes a NUL.
Text = Annotated[str, Field(max_length=4096, pattern=r"^[^\x00]*$")]
# The bound is in the year 5138, and catches milliseconds sent as seconds.
UnixTime = Annotated[float, Field(gt=-1e11, lt=1e11)]


def unpack(data: bytes, model: type[_Model], max_bytes: int, what: str) -> _Model:
    """Decode and check a versioned msgpack map. Raises `RejectedError`, whatever the bytes."""
    return checked(unpack_map(data, max_bytes, what), model.model_validate, what)


def unpack_map(data: bytes, max_bytes: int, what: str) -> dict[str, Any]:
    if len(data) > max_bytes:
        raise RejectedError("oversized", f"the {what} has {len(data)} bytes, and the limit is {max_bytes}")
    try:
        values: Any = msgpack.unpackb(data, strict_map_key=False)
    except UNPACK_ERRORS:
        values = None
    if not isinstance(values, dict):
        raise RejectedError("malformed", f"the {what} is not a msgpack map")
    if type(values.get("v")) is not int or values["v"] != VERSION:
        raise RejectedError("version", f"the {what}'s `v` must be {VERSION}")
    return values


def checked(values: dict[str, Any], validate: Callable[[Any], _Checked], what: str) -> _Checked:
    try:
        return validate(values)
    except ValidationError as error:
        field, cause = first_problem(error)
        raise RejectedError("malformed", f"the {what}'s `{field[:40]}` {cause}") from None
