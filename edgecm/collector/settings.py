"""The collector's settings. Each field is also a flag, a TOML key and an `EDGECM_*` variable."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from edgecm.common.errors import InputError
from edgecm.common.log import LogSettings
from edgecm.common.units import Seconds
from edgecm.model.machine import Machine
from edgecm.model.machine_file import load_machine
from edgecm.model.status import FLEET_SILENT_AFTER_S
from edgecm.ranking.positions import FleetSettings
from edgecm.wire.curve import CurveKeys
from edgecm.wire.fields import Name, checked_name
from edgecm.wire.keys import AllowedKeys, KeyFile, KeyPair
from edgecm.wire.sockets import Address, Endpoint, is_loopback, require_keys_beyond_loopback

_SHORTEST_TOKEN = 16

Days = Annotated[float, "DAYS"]


def _checked_url(text: str) -> str:
    if not re.fullmatch(r"https?://[^\s/@?#]+(/[^\s?#]*)?", text):
        raise ValueError("should look like https://fleet.example/")
    return text.removesuffix("/") + "/"


class DatabaseSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    db: Annotated[str, "FILE|URL"] = Field(description="An SQLite file, or postgresql://USER@HOST/NAME.")


class _Serving(DatabaseSettings):
    listen: Endpoint = Field("tcp://127.0.0.1:5570", description="Where daemons connect.")
    key: KeyFile | None = Field(None, description="The collector's secret key, from `edgecm keygen`.")
    allowed_keys: Annotated[Path, "FILE"] | None = Field(
        None, description="A public key and an asset's name on each line; read again when it changes."
    )
    insecure_listen: bool = Field(False, description="Allow --listen beyond loopback with no keys.")
    http: Address = Field(
        "127.0.0.1:9481", description="Where the page, its JSON and the metrics are served."
    )
    title: Name = Field("fleet", description="The farm's name, for the top of the page.")
    machine: tuple[Annotated[Path, "FILE.toml"], ...] = Field(
        (), description="The turbines' geometry, to diagnose their evidence; repeatable for several types."
    )
    token: str | None = Field(
        None, repr=False, description="The password to read --http. Set it as EDGECM_TOKEN, which `ps` hides."
    )
    analyst: tuple[Annotated[str, "NAME=TOKEN"], ...] = Field(
        (), repr=False, description="Who may change cases and send requests; repeatable. Set it in --config."
    )
    insecure_http: bool = Field(False, description="Allow --http beyond loopback with no token.")
    public_url: Annotated[str, AfterValidator(_checked_url), "URL"] | None = Field(
        None, description="The page's address as people reach it, for links; by default that of --http."
    )
    notify: tuple[Annotated[str, "URL"], ...] = Field(
        (), repr=False, description="An Apprise address to notify; repeatable. Set it in --config."
    )
    notify_replays: bool = Field(False, description="Also notify of the cases of replayed archives.")
    notify_delay: Seconds = Field(
        10, ge=0, le=3600, description="Wait this long for further news, so that a backlog makes one summary."
    )
    request_expiry: Seconds = Field(
        86400, gt=0, le=30 * 86400, description="A request waits this long for its daemon."
    )
    keep_raw_days: Days = Field(
        30, gt=0, description="Keep readings this long after they arrive, and then their hourly means."
    )
    keep_days: Days | None = Field(
        None, gt=0, description="Keep hourly means this long; by default for ever."
    )
    silent_after: Seconds = Field(
        FLEET_SILENT_AFTER_S,
        gt=0,
        description="A channel is silent after this long, and three missed readings.",
    )
    rank_every: Seconds = Field(30, ge=0.1, description="Time between fits of the ranking's forests.")


class CollectorSettings(LogSettings, FleetSettings, _Serving):
    def check(self) -> None:
        """Raises `InputError` for settings that do not go together. No message repeats the token."""
        if bool(self.key) != bool(self.allowed_keys):
            raise InputError("--key and --allowed-keys go together. Give both, or neither.")
        if not (self.key or self.insecure_listen):
            require_keys_beyond_loopback(self.listen, "--listen", "--key and --allowed-keys")
        if not (self.token or self.insecure_http or is_loopback(self.http.rpartition(":")[0])):
            raise InputError(
                f"--http {self.http}: reaches beyond this machine, and has no token. Set EDGECM_TOKEN, "
                "or give --insecure-http on a network that you trust."
            )
        if self.token and not (len(self.token) >= _SHORTEST_TOKEN and self.token.isascii()):
            raise InputError(f"--token needs {_SHORTEST_TOKEN} ASCII characters or more.")
        self.analysts()
        if self.keep_days and self.keep_days < self.keep_raw_days:
            raise InputError(f"--keep-days is less than --keep-raw-days, which is {self.keep_raw_days:g}.")

    def analysts(self) -> dict[str, str]:
        """Names by their tokens. Raises `InputError`."""
        names: dict[str, str] = {}
        for number, text in enumerate(self.analyst, 1):
            name, _, token = (part.strip() for part in text.partition("="))
            try:
                checked_name(name)
            except ValueError:
                token = ""
            if not (len(token) >= _SHORTEST_TOKEN and token.isascii()):
                raise InputError(
                    f"--analyst number {number} should be NAME=TOKEN, with a token of "
                    f"{_SHORTEST_TOKEN} ASCII characters or more."
                )
            if token == self.token or token in names:
                raise InputError(f"--analyst number {number} needs a token that nobody else has.")
            names[token] = name
        return names

    def read_machines(self) -> list[Machine]:
        """Raises `InputError`."""
        return [load_machine(path) for path in self.machine]

    def read_keys(self) -> tuple[CurveKeys | None, AllowedKeys | None]:
        """Raises `InputError`."""
        curve = CurveKeys(KeyPair.read(self.key, "--key")) if self.key else None
        return curve, AllowedKeys(self.allowed_keys) if self.allowed_keys else None
