import math
import sys
import time
from collections.abc import Iterator
from itertools import chain, takewhile
from pathlib import Path
from typing import Literal

import click
from pydantic import BaseModel, Field

from edgecm.analysis import stream
from edgecm.analysis.windows import frame_groups
from edgecm.archive.listing import Listing
from edgecm.archive.settings import ArchiveSettings
from edgecm.cli.help import GroupedCommand
from edgecm.cli.options import flag_of, part_of, settings_options
from edgecm.cli.progress import going_through
from edgecm.common.errors import InputError
from edgecm.common.units import Seconds
from edgecm.simulator.field import FieldTurbine
from edgecm.simulator.three_stage import SLOW_FAULTS, ThreeStageTurbine
from edgecm.simulator.turbine import FRAME_SAMPLES, RATE_HZ, Fault, FaultKind, Turbine
from edgecm.wire.curve import curve_for
from edgecm.wire.frames import Frame
from edgecm.wire.keys import KeyFile, PublicKey
from edgecm.wire.sender import FrameSender, Pacer
from edgecm.wire.sockets import Endpoint, require_keys_beyond_loopback


class _Simulation(BaseModel):
    simulator: Literal["steady", "field", "three-stage"] = Field(
        "steady",
        description="Simulator: field adds seasons, loads and transients; three-stage adds slow shafts.",
    )
    seed: int = Field(0, ge=0, description="Simulator: which turbine and which weather.")
    sensors: int = Field(1, ge=1, le=256, description="Simulator: the number of channels.")
    seconds: Seconds | None = Field(None, gt=0, description="Simulator: time to cover; by default no end.")
    fault: FaultKind | None = Field(None, description="Simulator: the part that fails.")
    fault_at: Seconds = Field(600, ge=0, description="Simulator: time at which the fault starts.")
    fault_growth: Seconds = Field(600, ge=0, description="Simulator: time that it takes to reach full size.")


class _Destination(BaseModel):
    to: Endpoint = Field(description="The endpoint that the daemon has as its --source.")
    socket: Literal["pub", "push"] = Field("pub", description="pub for a daemon's sub, push for its pull.")
    bind: bool = Field(
        True, description="Listen at the endpoint (the default). Use --no-bind if the daemon does."
    )
    speed: float = Field(1, ge=0, description="Play this many times faster than real time; 0 is unpaced.")
    key: KeyFile | None = Field(None, description="This side's secret key, from `edgecm keygen`.")
    to_key: tuple[PublicKey, ...] = Field((), description="The daemon's public key; encrypts the samples.")
    insecure_listen: bool = Field(False, description="Allow listening beyond loopback with no keys.")


class _SendSettings(_Simulation, ArchiveSettings, _Destination):
    pass


@click.command(cls=GroupedCommand, usual="to speed rate channel seconds")
@click.argument("paths", nargs=-1, type=Path, metavar="[PATH...]")
@settings_options(_SendSettings)
def send(paths: tuple[Path, ...], settings: _SendSettings) -> None:
    """Play recordings over ZeroMQ as a DAQ would. With no PATH, play a simulated turbine.

    It waits for a receiver, keeps the recordings' times, and skips the pauses between them.
    A PATH of - reads interleaved raw samples from standard input, and times them as they come.

    \b
    Examples:
      edgecm send archive/ --rate 12800 --to tcp://127.0.0.1:5555 --speed 20
      arecord -t raw -f S16_LE -r 48000 -c 2 | edgecm send - --rate 48000 --dtype int16 --columns 2 --to ...
      edgecm send --to tcp://127.0.0.1:5555 --simulator field --fault outer --speed 20
    """
    if settings.key and not settings.to_key:
        raise InputError("--key encrypts nothing without --to-key, the daemon's public key.")
    curve = curve_for(settings.key, settings.to_key, "--to-key", bind=settings.bind)
    if settings.bind and not (curve or settings.insecure_listen):
        require_keys_beyond_loopback(settings.to, "--to", "--key and --to-key")
    if is_piped := Path("-") in paths:
        frames = _piped(paths, settings)
    else:
        frames = _recorded(paths, settings) if paths else _simulated(settings)
    # A converter has its own pace, and would overrun if it were held to this computer's.
    speed = 0 if is_piped and "speed" not in settings.model_fields_set else settings.speed
    n_frames = 0
    try:
        with FrameSender(settings.to, settings.socket, settings.bind, curve) as sender:
            pacer = None
            for frame in frames:
                if not sender.wait_for_receiver(2):
                    click.echo(f"Waiting for a receiver at {settings.to}.", err=True)
                    sender.wait_for_receiver(None)
                    pacer = None  # or the wait would be made up for with a flood
                pacer = pacer or Pacer(speed)
                time.sleep(pacer.delay_s(frame))
                sender.send(frame)
                n_frames += 1
    except KeyboardInterrupt:
        pass
    click.echo(f"Sent {n_frames} frames{'' if paths else ' of simulated data'}.")


def _piped(paths: tuple[Path, ...], settings: _SendSettings) -> Iterator[Frame]:
    if paths[1:] or sys.stdin.isatty():
        raise InputError("- reads raw samples from a pipe on standard input, and goes with no other PATH.")
    for name in sorted(settings.model_fields_set - _Destination.model_fields.keys() - stream.SETTINGS):
        raise InputError(f"{flag_of(name)} is not for standard input.")
    return stream.streamed_frames(
        sys.stdin.buffer, part_of(ArchiveSettings, settings), lambda note: click.echo(note, err=True)
    )


def _recorded(paths: tuple[Path, ...], settings: _SendSettings) -> Iterator[Frame]:
    for name in settings.model_fields_set & _Simulation.model_fields.keys():
        raise InputError(f"{flag_of(name)} is for the simulator. Leave it out, or give no PATH.")
    archive = Listing(paths).one_asset(settings)
    with going_through(archive, "Sending") as advance:
        yield from chain.from_iterable(frame_groups(archive, on_progress=advance))


def _simulated(settings: _SendSettings) -> Iterator[Frame]:
    for name in settings.model_fields_set & ArchiveSettings.model_fields.keys() - {"every"}:
        raise InputError(f"{flag_of(name)} is for files. Give a PATH, or leave it out to play the simulator.")
    if settings.every and settings.every < FRAME_SAMPLES / RATE_HZ:
        raise InputError(
            f"--every must be at least {FRAME_SAMPLES / RATE_HZ} s, a simulated recording's length."
        )
    if settings.fault in SLOW_FAULTS and settings.simulator != "three-stage":
        raise InputError(f"--fault {settings.fault} needs --simulator three-stage.")
    fault = Fault(settings.fault, settings.fault_at, settings.fault_growth) if settings.fault else None
    click.echo("Playing a simulated turbine.", err=True)
    start = time.time()
    model = {"steady": Turbine, "field": FieldTurbine, "three-stage": ThreeStageTurbine}[settings.simulator]
    life = model(settings.seed, fault, n_channels=settings.sensors).frames(start, settings.every)
    end = start + (settings.seconds or math.inf) - 1e-6
    return takewhile(lambda frame: frame.time < end, chain.from_iterable(life))
