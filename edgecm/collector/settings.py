"""The collector's settings. Each field is also a flag, a TOML key and an `EDGECM_*` variable."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from edgecm.log import LogSettings
from edgecm.wire.sockets import Address, Endpoint


def _database_path(value: Any) -> Any:
    path = str(value).removeprefix("sqlite:///")
    if "://" in path:
        raise ValueError("should be an SQLite file, or sqlite:///FILE")
    return path


class DatabaseSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    db: Annotated[Path, BeforeValidator(_database_path), "FILE|URL"] = Field(
        description="The SQLite database."
    )


class CollectorSettings(LogSettings, DatabaseSettings):
    listen: Endpoint = Field("tcp://127.0.0.1:5570", description="Where daemons connect.")
    http: Address = Field("127.0.0.1:9481", description="Where the collector's metrics are served.")
