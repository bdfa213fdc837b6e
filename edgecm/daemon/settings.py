"""The daemon's settings. Each field is also a flag, a TOML key and an `EDGECM_*` variable."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from edgecm.log import LogSettings
from edgecm.monitor.settings import MonitorSettings
from edgecm.units import RateHz, Seconds
from edgecm.wire.fields import Name
from edgecm.wire.frames import SampleType
from edgecm.wire.sockets import Address, Endpoint

Megabytes = Annotated[float, "MIB"]


class MonitoringSettings(MonitorSettings):
    """What `run` and `replay` share."""

    baseline: Annotated[Path, "FILE"] | None = Field(
        None,
        description="A baseline file. Commissioning then only sets limits, by default in half the blocks.",
    )
    budget_ms: Annotated[float, "MS"] | None = Field(
        None, gt=0, description="Stop a block's pursuit after this long, and mark its reading truncated."
    )
    collector: Endpoint | None = Field(None, description="Where `edgecm collect` listens.")
    publish_every: Seconds = Field(
        60, ge=0, description="Signal time that one message sums up; 0 sends every block."
    )


class _Source(BaseModel):
    source: Annotated[str, "ENDPOINT|PATH"] = Field(
        min_length=1, description="A ZeroMQ endpoint, or a file or folder to play in real time."
    )
    state_dir: Annotated[Path, "DIR"] = Field(description="Where baselines and dictionaries are kept.")
    asset: Name = Field(description="The turbine's name.")
    socket: Literal["sub", "pull"] = Field("sub", description="The kind of socket that receives samples.")
    bind: bool = Field(False, description="Listen at the source endpoint instead of connecting to it.")
    metrics: Address = Field("127.0.0.1:9480", description="Where Prometheus metrics are served.")
    rate: RateHz | None = Field(
        None, description="Sample rate of files and bare frames. Frames at another are refused."
    )
    channel: tuple[Name, ...] = Field((), description="Use only this channel; repeatable. Names bare frames.")
    dtype: SampleType = Field("<f4", description="The type of the samples in bare frames.")
    scale: Annotated[float, "G"] = Field(1, gt=0, description="g per unit in bare frames.")
    max_channels: int = Field(256, ge=1, description="Frames of further channels are refused.")
    max_frame_mb: Megabytes = Field(16, ge=0.01, le=128, description="Larger frames are refused.")
    queue_mb: Megabytes = Field(16, gt=0, le=2**16, description="Room for blocks that wait to be coded.")
    when_full: Literal["shed", "wait"] = Field(
        "shed", description="With the queue full, shed old blocks or make the producer wait."
    )
    save_every: Seconds = Field(60, gt=0, description="Time between saves of the state.")


class DaemonSettings(LogSettings, MonitoringSettings, _Source):
    commission: Annotated[int, "BLOCKS"] = Field(
        472_500,
        ge=1,
        le=10**9,
        description="Usable blocks that give each channel its baseline and limits; a week at 12.8 kHz.",
    )

    @property
    def max_frame_bytes(self) -> int:
        return int(self.max_frame_mb * 2**20)
