"""The vibration of a gearbox's output shaft, in the steady model: its level depends on the speed alone.

Its seeded runs have been released, so its numbers must not change.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from edgecm.simulator.resonance import RATE_HZ as RATE_HZ
from edgecm.simulator.resonance import Resonances
from edgecm.simulator.wind import Wind, load_rms_g, speed_rpm
from edgecm.wire.frames import Frame

FaultKind = Literal["outer", "inner", "gear", "main", "planet", "intermediate"]
"""The last three are only in the model with three stages."""
_Signal = NDArray[np.float64]

FRAME_SAMPLES = 16384
MESH_TEETH = 35
# Impacts in one turn of the shaft.
FAULT_ORDERS: dict[FaultKind, float] = {"outer": 3.58, "inner": 5.42, "gear": 1.0}
MACHINE_FILE = f"""\
[[shaft]]
teeth = {MESH_TEETH}

[[shaft.bearing]]
bpfi = {FAULT_ORDERS["inner"]}
bpfo = {FAULT_ORDERS["outer"]}
"""

_MESH_HARMONICS = np.array([1.0, 0.55, 0.3])
_HOUSING_HZ, _BEARING_HZ = np.array([280.0, 930.0, 1490.0, 2600.0]), 3900.0
# Shares of the healthy signal's power.
_MESH_SHARE, _HOUSING_SHARE, _BROAD_SHARE = 0.4, 0.55, 0.05
_SENSOR_NOISE_G = 0.01
_FULL_FAULT_RMS = 0.7  # as a multiple of the healthy RMS
_WIND_STEP_S = 0.25


@dataclass(frozen=True)
class Fault:
    """Damage that starts `onset_s` into the turbine's life, and grows evenly to full size in `growth_s`."""

    kind: FaultKind
    onset_s: float
    growth_s: float

    def severity(self, time_s: float) -> float:
        return float(np.clip((time_s - self.onset_s) / max(self.growth_s, 1e-9), 0, 1))


class Turbine:
    """One machine with `n_channels` sensors, of which the first is nearest to the fault.

    Gear mesh follows the speed; the resonances of the housing, which differ a little with the seed, do not.
    """

    def __init__(
        self,
        seed: int = 0,
        fault: Fault | None = None,
        *,
        n_channels: int = 1,
    ) -> None:
        self.fault = fault
        self.conditions: dict[str, float] | None = None
        """Those of the last `record`, in a model that has any."""
        self.rpm_profile: list[float] | None = None
        """The same for a model that has a tacho."""
        self._random = np.random.default_rng(seed)
        self._wind = Wind(self._random)
        self._turns = 0.0

        def ringing(frequencies_hz: _Signal, damping: float) -> Resonances:
            detuned = frequencies_hz * self._random.uniform(0.96, 1.04, len(frequencies_hz))
            return Resonances(detuned, damping)

        self._housings = [ringing(_HOUSING_HZ, 0.03) for _ in range(n_channels)]
        self._mesh_phases = self._random.uniform(0, 2 * np.pi, (n_channels, len(_MESH_HARMONICS)))
        self._bearing = ringing(np.array([_BEARING_HZ]), 0.04)
        self._gear = ringing(np.array([_BEARING_HZ / 2]), 0.02)

    def record(self, time_s: float, n_samples: int) -> tuple[NDArray[np.float32], float]:
        """Samples `(n_channels, n_samples)` in g from `time_s` into its life, and their mean rpm."""
        times = time_s + np.arange(n_samples) / RATE_HZ
        coarse = np.arange(times[0], times[-1] + _WIND_STEP_S, _WIND_STEP_S)
        drive = self._wind.drive(coarse)
        rpm = np.interp(times, coarse, speed_rpm(drive))
        load_g = np.interp(times, coarse, load_rms_g(drive))
        turns = self._turns + np.cumsum(rpm) / (60 * RATE_HZ)
        damage = self._damage(time_s, turns, float(rpm.mean()))
        self._turns = float(turns[-1])

        mesh_angle = (2 * np.pi * (MESH_TEETH * turns % 1)).astype(np.float32)
        amplitudes = _MESH_HARMONICS * np.sqrt(2 * _MESH_SHARE / (_MESH_HARMONICS**2).sum())
        samples = np.empty((len(self._housings), n_samples), np.float32)
        for channel, housing in enumerate(self._housings):
            force, broad, sensor = self._random.standard_normal((3, n_samples))
            signal = np.sqrt(_HOUSING_SHARE) * housing(force) + np.sqrt(_BROAD_SHARE) * broad
            for harmonic, (amplitude, phase) in enumerate(
                zip(amplitudes, self._mesh_phases[channel], strict=True), 1
            ):
                signal += amplitude * np.sin(harmonic * mesh_angle + float(phase))
            samples[channel] = load_g * (signal + damage * 0.3**channel) + _SENSOR_NOISE_G * sensor
        return samples, float(rpm.mean())

    def _damage(self, time_s: float, turns: _Signal, rpm: float) -> _Signal | float:
        if self.fault is None or rpm == 0 or not (severity := self.fault.severity(time_s)):
            return 0.0
        kind = self.fault.kind
        passes = np.floor(np.concatenate([[self._turns], turns]) * FAULT_ORDERS[kind])
        at = np.flatnonzero(np.diff(passes))
        strength = self._random.uniform(0.7, 1.3, len(at))
        if kind == "inner":  # the flaw turns through the load zone
            strength *= 0.95 + 0.45 * np.cos(2 * np.pi * turns[at])
        impacts = np.zeros(len(turns))
        impacts[at] = strength * np.sqrt(60 * RATE_HZ / (FAULT_ORDERS[kind] * rpm))
        return _FULL_FAULT_RMS * severity * (self._gear if kind == "gear" else self._bearing)(impacts)

    def frames(self, start_time: float, every_s: float | None = None) -> Iterator[list[Frame]]:
        """The turbine's endless life from Unix time `start_time`, a frame for each channel at a time.

        It is a continuous stream, or else a recording of one frame every `every_s`.
        """
        remaining = None if every_s is None else 0
        for seq in count():
            time_s = seq * (every_s or FRAME_SAMPLES / RATE_HZ)
            samples, rpm = self.record(time_s, FRAME_SAMPLES)
            yield [
                Frame(
                    f"ch{channel}",
                    seq,
                    start_time + time_s,
                    RATE_HZ,
                    values,
                    round(rpm, 1),
                    remaining,
                    self.conditions,
                    self.rpm_profile,
                )
                for channel, values in enumerate(samples, 1)
            ]
