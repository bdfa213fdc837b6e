"""The `[[modbus]]` and `[[opcua]]` tables of the daemon's configuration file."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from edgecm.model.conditions import is_name

SPEED = "rpm"
"""The value of this name is the shaft speed, and all others are conditions."""
STRUCT_CODES = {
    "int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q",
    "float32": "f", "float64": "d",
}  # fmt: skip
_LEAST_STALE_AFTER_S, _MISSED_POLLS = 10, 3


def _checked_name(name: str) -> str:
    if not is_name(name):
        raise ValueError("should have 1 to 64 characters, and no control character")
    return name


def _checked_url(url: str) -> str:
    if not re.fullmatch(r"opc\.tcp://[^\s@/]+(/\S*)?", url):
        raise ValueError("should look like opc.tcp://HOST:4840, with any `user` and `password` apart")
    return url


_ValueName = Annotated[str, AfterValidator(_checked_name)]


class _Table(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, extra="forbid", allow_inf_nan=False)


class ControllerValue(_Table):
    scale: float = 1
    offset: float = 0
    range: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    """What it can be once it is scaled. Anything else is not used."""
    frozen_after: float | None = Field(None, gt=0)
    """Seconds without any change after which it is not used."""

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if not self.scale or (self.range and self.range[0] >= self.range[1]):
            raise ValueError("needs a `scale` other than 0, and a `range` from low to high")
        return self


class Register(ControllerValue):
    address: int = Field(ge=0, le=65535)
    """As on the wire, from 0."""
    table: Literal["holding", "input"] = "holding"
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
    word_order: Literal["big", "little"] | None = None
    byte_order: Literal["big", "little"] = "big"

    @model_validator(mode="after")
    def _has_word_order(self) -> Self:
        if not (self.word_order or self.type.endswith("16")):
            raise ValueError('needs a `word_order`: "big" if the high word comes first, or else "little"')
        return self


class Node(ControllerValue):
    node: str = Field(pattern=r"^(ns=[0-9]+;)?(i=[0-9]+|[sgb]=.+)$")


class ControllerServer(_Table):
    every: float = Field(1, ge=0.05, le=3600)
    timeout: float = Field(3, gt=0, le=60)
    stale_after: float | None = Field(None, gt=0, le=86400)
    values: Mapping[str, ControllerValue]

    @model_validator(mode="after")
    def _is_polled_in_time(self) -> Self:
        if self.stale_after_s <= self.every:
            raise ValueError("needs a `stale_after` that is longer than `every`")
        return self

    @property
    def stale_after_s(self) -> float:
        return self.stale_after or max(_LEAST_STALE_AFTER_S, _MISSED_POLLS * self.every)


class ModbusServer(ControllerServer):
    host: str = Field(pattern=r"^([\w.-]+|[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:]*)$")
    port: int = Field(502, ge=1, le=65535)
    unit: int = Field(1, ge=0, le=255)
    values: dict[_ValueName, Register] = Field(min_length=1)

    @property
    def name(self) -> str:
        return f"Modbus {self.host}:{self.port}"


class OpcUaServer(ControllerServer):
    url: Annotated[str, AfterValidator(_checked_url)]
    user: str | None = None
    password: str | None = Field(None, repr=False)
    security: str | None = Field(None, repr=False)
    """As asyncua takes it: policy, mode, certificate, private key, and the server's certificate."""
    application_uri: str | None = None
    values: dict[_ValueName, Node] = Field(min_length=1)

    @property
    def name(self) -> str:
        return self.url
