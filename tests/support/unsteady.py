"""Streams of blocks from machines that change without being damaged, each in time order."""

import math

import numpy as np
import soxr

import edgecm
from edgecm.dsp.statistics import median
from edgecm.simulator.field import FieldTurbine
from edgecm.simulator.site import DAY_S, HOUR_S, YEAR_S
from tests.support import datasets, rigs
from tests.support.detection import HALF_DAY_S, YEAR

SEASONS_COMMISSION, PHM_BLOCK, GEARBOX_BLOCK = 120, 8192, 4096
PHM_SPEEDS_HZ, PHM_FAULTS = (30, 35, 40, 45, 50), ("spur2", "spur4", "spur6", "spur7")
WEEK_EVERY_S = HOUR_S // 2 + 37  # out of step with the slots in which the simulator yaws
# Against a yearly amplitude of 12 °C, the weather at a northern site has a deviation of about 4 °C.
_WEATHER, _WEATHER_MEMORY_S = 1 / 3, 4 * DAY_S
_RECORDING_EVERY_S = 600


def seasons(snapshots, order, seed, gain=0.1, stretch=0.01):
    """These IMS snapshots, one each 12 hours. Gain and frequencies follow the year from its low point."""
    random, kept, weather = np.random.default_rng([seed, 1]), math.exp(-HALF_DAY_S / _WEATHER_MEMORY_S), 0
    for number, at in enumerate(order):
        weather = kept * weather + math.sqrt(1 - kept**2) * random.normal(0, _WEATHER)
        warmth = weather - math.cos(2 * math.pi * number / YEAR)
        samples = soxr.resample(snapshots[at].astype(np.float32), 1 + stretch * warmth, 1, "HQ")
        yield edgecm.Block(samples * np.float32(1 + gain * warmth), number * HALF_DAY_S)


def healthy_order(seed, n_snapshots):
    return np.random.default_rng(seed).integers(20, 451, n_snapshots)


def slow_fault_order(n_snapshots=2 * YEAR):
    return np.linspace(rigs.IMS_DAMAGE, 701, n_snapshots, endpoint=False).astype(int)


class PhmCuts:
    """Random cuts of the PHM 2009 gearbox, ten minutes apart. The load is 0 if low and 1 if high."""

    def __init__(self, seed, sensor="input"):
        self._random, self._sensor, self._time, self._files = np.random.default_rng(seed), sensor, 0, {}

    def blocks(self, n_blocks, case="spur1", loads=("low",), run=1):
        speeds_hz = PHM_SPEEDS_HZ if case == "spur1" else PHM_SPEEDS_HZ[::2]
        for _ in range(n_blocks):
            load = self._random.choice(loads)
            samples, rpm = self._file(f"{case}/{self._random.choice(speeds_hz)}hz_{load}_{run}.npz")
            start, self._time = (
                self._random.integers(len(samples) - PHM_BLOCK),
                self._time + _RECORDING_EVERY_S,
            )
            conditions = {"load": float(load == "high")}
            yield edgecm.Block(samples[start : start + PHM_BLOCK], self._time, rpm, conditions=conditions)

    def _file(self, name):
        if name not in self._files:
            with np.load(datasets.PHM / name) as file:
                edges = np.flatnonzero(np.diff((file["tacho"] > 2.5).astype(int)) > 0)
                rpm = 6 * datasets.PHM_RATE_HZ * (len(edges) - 1) / np.ptp(edges)  # ten pulses a turn
                self._files[name] = file[self._sensor].astype(np.float32), float(rpm)
        return self._files[name]


def gearbox_with_loads(seed):
    """Blocks of the lightest load, the heaviest and four others; of the rest; and of the broken tooth."""
    random, every = np.random.default_rng(seed), range(0, 100, 10)
    known = list(random.permutation([0, 90, *random.choice(range(10, 90, 10), 4, replace=False)]))
    parts, time = [], 0
    for kind, loads in (("healthy", known), ("healthy", sorted({*every} - {*known})), ("broken", every)):
        parts.append([])
        for load in loads:
            samples = np.load(datasets.GEARBOX / f"{kind}_load{load:02}.npy").ravel()
            for row in samples[: len(samples) // GEARBOX_BLOCK * GEARBOX_BLOCK].reshape(-1, GEARBOX_BLOCK):
                time += _RECORDING_EVERY_S
                parts[-1].append(edgecm.Block(row, time, conditions={"load": float(load)}))
    return parts


def turbine_life(seed, fault=None, years=1, every_s=6 * HOUR_S, n_samples=16384):
    """The first week's blocks, about half an hour apart, and the later ones."""
    turbine = FieldTurbine(seed, fault)

    def blocks(times):
        for time in times.tolist():
            (samples,), rpm = turbine.record(time, n_samples)
            yield edgecm.Block(samples, time, rpm, conditions=turbine.conditions)

    # Snapshots drift through the day, and so meet every hour.
    later = np.arange(7 * DAY_S, 7 * DAY_S + years * YEAR_S, every_s + 127)
    return list(blocks(np.arange(0, 7 * DAY_S, WEEK_EVERY_S))), blocks(later)


class BinnedRms:
    """The usual rule: ten bins of power, each with its own limit. Three in a row warn."""

    def __init__(self, week):
        self._limits, self._n_over = {}, 0
        for number in {self._bin(block) for block in week if block.rpm}:
            levels = np.array(
                [block.samples.std() for block in week if block.rpm and self._bin(block) == number]
            )
            if len(levels) >= 5:
                self._limits[number] = median(levels) + 5 * 1.4826 * median(abs(levels - median(levels)))

    def warns(self, block):
        if block.rpm and (limit := self._limits.get(self._bin(block))):
            self._n_over = self._n_over + 1 if block.samples.std() > limit else 0
        return self._n_over >= 3

    @staticmethod
    def _bin(block):
        return min(int(block.conditions["power_kw"] // 200), 9)
