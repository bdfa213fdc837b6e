"""Whole drivetrains through a monitor that has their machine file."""

import itertools
import math

import numpy as np
import soxr

import edgecm
from edgecm.simulator.site import DAY_S, HOUR_S
from edgecm.simulator.three_stage import ThreeStageTurbine
from edgecm.simulator.turbine import FRAME_SAMPLES, RATE_HZ
from tests.support import datasets, rigs

PHM_MACHINE = {
    "shaft": [
        {"name": "input", "teeth": 32, "bearing": rigs.PHM},
        {"name": "idler", "ratio": "32/96", "teeth": [96, 48], "bearing": rigs.PHM},
        {"name": "output", "ratio": "32/96 * 48/80", "teeth": 80, "bearing": rigs.PHM},
    ]
}
LONG_S, N_COMMISSION = 64, 20


def phm_recordings(case, run=1):
    paths = sorted((datasets.PHM / case).glob(f"*_{run}.npz"))
    return [rigs.read(path, tacho="tacho", pulses_per_rev=10)[0] for path in paths]


def phm_monitored(sensor, later):
    """Commission on the first healthy run. Returns the last reading of each of the `later` recordings."""
    machine, first = edgecm.Machine(**PHM_MACHINE), phm_recordings("spur1")
    monitor = edgecm.Monitor(datasets.PHM_RATE_HZ, edgecm.MonitorSettings(commission=50), machine=machine)
    blocker, last = edgecm.Blocker(monitor.settings, monitor.rate_hz), []
    for number, each in enumerate([*first, *later]):
        blocks = blocker.feed(each.channels[sensor], 600 * number, each.rpm, 0, rpm_profile=each.rpm_profile)
        last.append([monitor.update(block) for block in blocks][-1])
    return last[len(first) :]


def long_recordings(turbine, times_s, seconds=LONG_S):
    """The blocks of each, but for those that start or end at a standstill."""
    n_blocks = math.ceil(seconds * RATE_HZ / FRAME_SAMPLES)
    for start_s in times_s:
        if not turbine.site.operation(np.array([start_s, start_s + seconds])).rpm.all():
            continue
        blocks = []
        for number in range(n_blocks):
            (samples,), rpm = turbine.record(
                time := start_s + number * FRAME_SAMPLES / RATE_HZ, FRAME_SAMPLES
            )
            fields = {"conditions": turbine.conditions, "rpm_profile": np.array(turbine.rpm_profile)}
            blocks.append(
                edgecm.Block(samples, time, rpm, number > 0, is_last=number + 1 == n_blocks, **fields)
            )
        yield blocks


def three_stage_life(seed, fault, times_s, n_commission=N_COMMISSION):
    """The last reading of each recording at these times, after some that are eight hours apart."""
    turbine = ThreeStageTurbine(seed, fault)
    first = itertools.islice(long_recordings(turbine, itertools.count(0, 8 * HOUR_S + 37)), n_commission)
    settings = edgecm.MonitorSettings(commission=n_commission * math.ceil(LONG_S * RATE_HZ / FRAME_SAMPLES))
    monitor = edgecm.Monitor(RATE_HZ, settings, machine=turbine.machine)
    for block in itertools.chain.from_iterable(first):
        monitor.update(block)
    for blocks in long_recordings(turbine, [14 * DAY_S + time_s for time_s in times_s]):
        yield [monitor.update(block) for block in blocks][-1]


def along(samples, rate_hz, rpm, pulses, pulses_per_rev=2):
    """A steady recording as it would be if its shaft followed these pulses, scaled to its own mean speed.

    Returns the samples and the pulse times.
    """
    pulses = (pulses - pulses[0]) * 60 / (rpm * pulses_per_rev * np.diff(pulses).mean())
    times = np.arange(round(0.8 * len(samples))) / rate_hz
    turns = np.interp(times, pulses, np.arange(len(pulses)) / pulses_per_rev)
    fine = soxr.resample(samples.astype(np.float64), 1, 8, "VHQ")
    return np.interp(turns * 60 / rpm * 8 * rate_hz, np.arange(len(fine)), fine), pulses[pulses <= times[-1]]


def ramp(n_pulses, rise=0.2):
    return np.cumsum(1 / np.linspace(1, 1 + rise, n_pulses))
