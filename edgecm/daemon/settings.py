"""The daemon's settings. Each field is also a flag, a TOML key and an `EDGECM_*` variable."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, model_validator

from edgecm.common.errors import InputError
from edgecm.common.log import LogSettings
from edgecm.common.units import NumberType, RateHz, Seconds
from edgecm.daemon.controller.settings import SPEED, ModbusServer, OpcUaServer
from edgecm.model.channel import matches
from edgecm.model.conditions import MOST_CONDITIONS
from edgecm.model.machine import Machine
from edgecm.model.machine_file import load_machine
from edgecm.monitor.settings import MonitorSettings
from edgecm.wire.curve import CurveKeys, curve_for
from edgecm.wire.fields import Name
from edgecm.wire.keys import KeyFile, PublicKey
from edgecm.wire.requests import RequestAction
from edgecm.wire.sockets import Address, Endpoint, is_local, require_keys_beyond_loopback

SILENT_AFTER_S = 60
_SHORTEST_SAVE_INTERVAL_S = 1

Megabytes = Annotated[float, "MIB"]


class MonitoringSettings(MonitorSettings):
    """What `run` and `replay` share."""

    baseline: Annotated[Path, "FILE"] | None = Field(
        None,
        description="A baseline file. Commissioning then only sets limits, by default in half the blocks.",
    )
    machine: Annotated[Path, "FILE.toml"] | None = Field(
        None, description="The drivetrain's geometry, for indicators of each bearing, gear and shaft."
    )
    budget_ms: Annotated[float, "MS"] | None = Field(
        None, gt=0, description="Time for one block. Its pursuit is cut to fit, and marked truncated."
    )
    collector: Endpoint | None = Field(None, description="Where `edgecm collect` listens.")
    publish_every: Seconds = Field(
        60, ge=0, description="Signal time that one message sums up; 0 sends every block."
    )
    send_evidence: bool = Field(
        True, description="Send waveforms to the collector, also when health worsens; on by default."
    )
    waveform_every: Seconds = Field(
        86400, ge=0, description="Signal time between routine waveforms; a warning sends more, and 0 none."
    )
    key: KeyFile | None = Field(None, description="This asset's secret key, from `edgecm keygen`.")
    collector_key: PublicKey | None = Field(
        None, description="The collector's public key; encrypts the link."
    )

    @property
    def _key_has_another_use(self) -> bool:
        return False

    def described_machine(self) -> Machine | None:
        """Raises `InputError`."""
        return load_machine(self.machine) if self.machine else None

    def collector_curve(self) -> CurveKeys | None:
        """Raises `InputError`, also if the link would be plain when keys were meant."""
        if self.collector and self.key and not (self.collector_key or self._key_has_another_use):
            raise InputError("--key encrypts nothing without --collector-key, the collector's public key.")
        return curve_for(self.key, [self.collector_key] if self.collector_key else [], "--collector-key")


class _SourceSettings(BaseModel):
    source: Annotated[str, "ENDPOINT|PATH"] | None = Field(
        None, min_length=1, description="A ZeroMQ endpoint, or a file or folder to play in real time."
    )
    watch: Annotated[Path, "FOLDER"] | None = Field(
        None, description="In place of --source: monitor each file in this folder once, as it arrives."
    )
    watch_only: tuple[Annotated[str, "PATTERN"], ...] = Field(
        (), description="Watch only the files that match, such as 'gearbox_*.csv'; repeatable."
    )
    settle: Seconds = Field(
        5, ge=0.01, le=86400, description="A watched file is whole once it has not changed for this long."
    )
    modbus: list[ModbusServer] = Field([], max_length=MOST_CONDITIONS)
    opcua: list[OpcUaServer] = Field([], max_length=MOST_CONDITIONS)
    state_dir: Annotated[Path, "DIR"] = Field(description="Where the state and the outbox are kept.")
    asset: Name = Field(description="The turbine's name.")
    socket: Literal["sub", "pull"] = Field("sub", description="The kind of socket that receives samples.")
    bind: bool = Field(False, description="Listen at the source endpoint instead of connecting to it.")
    source_key: tuple[PublicKey, ...] = Field(
        (), description="The producer's public key; encrypts the samples. Repeatable with --bind."
    )
    insecure_listen: bool = Field(False, description="Allow --bind beyond loopback with no keys.")
    metrics: Address = Field("127.0.0.1:9480", description="Where /metrics and /healthz are served.")
    rate: RateHz | None = Field(
        None, description="Sample rate of files and bare frames. Frames at another are refused."
    )
    channel: tuple[Name, ...] = Field(
        (), description="Use only this channel, or those that match 'acc*'; repeatable. Names bare frames."
    )
    dtype: NumberType = Field(
        "<f4", description="Bare frames and raw files: the samples' type, such as int16 or '>i2'."
    )
    tacho: Name | None = Field(
        None, description="The channel that is a tacho's pulse signal or its pulse times."
    )
    pulses_per_rev: Annotated[float, "N"] = Field(
        1, gt=0, le=10**5, description="The tacho's pulses in one turn."
    )
    scale: Annotated[float, "G"] = Field(1, gt=0, description="g per unit in bare frames.")
    max_channels: int = Field(256, ge=1, description="Frames of further channels are refused.")
    silent_after: Seconds = Field(
        SILENT_AFTER_S, gt=0, description="A channel is silent after this long, and three missed snapshots."
    )
    max_frame_mb: Megabytes = Field(16, ge=0.01, le=128, description="Larger frames are refused.")
    queue_mb: Megabytes | None = Field(
        None,
        gt=0,
        le=2**16,
        description="Room for blocks that wait; by default 0.5 a channel, and 16 at least.",
    )
    when_full: Literal["shed", "wait"] = Field(
        "shed", description="With the queue full, shed old blocks or make the producer wait."
    )
    outbox_mb: Megabytes = Field(
        256, ge=0.001, le=2**20, description="Room on disk for messages that wait for the collector."
    )
    evidence_mb: Megabytes = Field(
        32, ge=0, le=2**20, description="Room on disk for the blocks that made health worse; 0 keeps none."
    )
    allow_request: tuple[RequestAction, ...] = Field(
        (), description="Carry out this request from the collector's page; repeatable. By default none."
    )
    save_every: Seconds = Field(
        60, gt=0, description="Time between saves. Unless given, it follows a shorter --publish-every."
    )


class DaemonSettings(LogSettings, MonitoringSettings, _SourceSettings):
    commission: Annotated[int, "BLOCKS"] = Field(
        472_500,
        ge=1,
        le=10**9,
        description="Usable blocks that give each channel its baseline and limits; a week at 12.8 kHz.",
    )

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.source and self.watch:
            raise ValueError("--source and --watch each say where the samples come from. Give only one")
        if not (self.source or self.watch):
            raise ValueError("--source is missing. Give it, or --watch FOLDER")
        names = [name for server in self.controllers for name in server.values]
        for name in (name for name in names if names.count(name) > 1):
            raise ValueError(f"two of the tables `modbus` and `opcua` have a value named {name}")
        if len(set(names) - {SPEED}) > MOST_CONDITIONS:
            raise ValueError(f"`modbus` and `opcua` may name {MOST_CONDITIONS} conditions at most")
        return self

    @property
    def controllers(self) -> list[ModbusServer | OpcUaServer]:
        return [*self.modbus, *self.opcua]

    @property
    def _key_has_another_use(self) -> bool:
        return bool(self.source_key)

    def collector_curve(self) -> CurveKeys | None:
        """Raises `InputError`, also if requests could come from another than the collector."""
        if self.allow_request and not self.collector:
            raise InputError("--allow-request needs --collector, which is where requests come from.")
        if self.allow_request and not (self.collector_key or is_local(self.collector or "")):
            raise InputError(
                "--allow-request needs --key and --collector-key for a collector beyond this machine. "
                "Without them, anyone on the network could pose as the collector."
            )
        if "waveform" in self.allow_request and not self.send_evidence:
            raise InputError("--no-send-evidence sends no samples, so it rules out --allow-request waveform.")
        return super().collector_curve()

    def source_curve(self) -> CurveKeys | None:
        """Raises `InputError`, also for a plain listener beyond loopback."""
        if self.key and not (self.source_key or self.collector or self.collector_key):
            raise InputError("--key encrypts nothing without --source-key or --collector-key.")
        curve = curve_for(self.key, self.source_key, "--source-key", bind=self.bind)
        if self.source and self.bind and not (curve or self.insecure_listen):
            require_keys_beyond_loopback(self.source, "--source", "--key and --source-key")
        return curve

    def selects(self, channel: str) -> bool:
        chosen = self.channel
        return not chosen or channel in chosen or matches(channel, chosen)

    @property
    def named_channels(self) -> list[str]:
        """Those of `--channel` that are no patterns."""
        return [name for name in self.channel if not {"*", "?"} & set(name) and name != self.tacho]

    @property
    def n_expected_channels(self) -> int:
        """As many as were named or allowed for. The default limit says nothing of how many there are."""
        return self.max_channels if "max_channels" in self.model_fields_set else len(self.named_channels)

    @property
    def save_interval_s(self) -> float:
        """A message leaves only once it is saved, so those who ask for more messages get more saves."""
        if self.collector and "save_every" not in self.model_fields_set:
            return min(self.save_every, max(self.publish_every, _SHORTEST_SAVE_INTERVAL_S))
        return self.save_every

    @property
    def max_frame_bytes(self) -> int:
        return int(self.max_frame_mb * 2**20)
