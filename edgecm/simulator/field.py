"""The vibration of a gearbox in the field, which load, temperature, yawing and run-in all change."""

import numpy as np
from numpy.typing import NDArray

from edgecm.common.units import Doubles
from edgecm.simulator.resonance import RATE_HZ
from edgecm.simulator.site import DAY_S, RATED_KW, RATED_RPM, Site
from edgecm.simulator.turbine import FAULT_ORDERS, MESH_TEETH, Fault, Turbine

_STEP_S = 0.25
_SENSOR_NOISE_G = 0.01
_USUAL_C = 45
_RUN_IN_EXCESS, _RUN_IN_S = 0.25, 10 * DAY_S
_MIDDLE_SHAFT_ORDER = 35 / 137
_SLIP = 0.01  # of a bearing's period, from one impact to the next
_YAW_MOTOR_HZ, _YAW_SLIPS_A_SECOND, _BRAKE_SQUEAL_HZ = 310, 6, 2300


class FieldTurbine(Turbine):
    """The seed also sets the machine's response to temperature, and the eccentricity of its gears."""

    def __init__(self, seed: int = 0, fault: Fault | None = None, *, n_channels: int = 1) -> None:
        super().__init__(seed, fault, n_channels=n_channels)
        self.site, random = Site(seed), self._random
        # Warm oil is thinner and damps less, and a warm housing is softer and loses bearing preload.
        self._gain_per_c, self._frequency_per_c = random.uniform(0.006, 0.01), -random.uniform(0.0005, 0.001)
        self._mesh_depths, self._noise_depth = random.uniform(0.05, 0.2, 2), random.uniform(0.03, 0.1)
        self._fault_phase = 0.0

    def record(self, time_s: float, n_samples: int) -> tuple[NDArray[np.float32], float]:
        times = time_s + np.arange(n_samples) / RATE_HZ
        coarse = np.arange(times[0], times[-1] + _STEP_S, _STEP_S)
        operation, temperature_c = self.site.operation(coarse), self.site.temperature_c(time_s)
        self.conditions = {
            "power_kw": round(float(operation.power_kw.mean()), 1),
            "temperature_c": round(temperature_c, 1),
        }
        rpm = np.interp(times, coarse, operation.rpm)
        samples = _SENSOR_NOISE_G * self._random.standard_normal((len(self._housings), n_samples), np.float32)
        if not operation.rpm.any():
            return samples, 0.0

        speed = operation.rpm / RATED_RPM
        torque = operation.power_kw / RATED_KW / np.maximum(speed, 0.1)
        gain = np.exp(self._gain_per_c * (temperature_c - _USUAL_C))
        roughness = 1 + _RUN_IN_EXCESS * np.exp(-max(time_s, 0) / _RUN_IN_S)
        # Transmission error grows with the teeth's deflection, and friction noise mostly with the speed.
        mesh_g = np.interp(times, coarse, 1.3 * gain * speed**1.5 * (0.35 + 0.65 * torque))
        noise_g = np.interp(times, coarse, 1.3 * gain * roughness * speed**2 * (0.6 + 0.4 * torque))
        for resonances in (*self._housings, self._bearing, self._gear):
            resonances.detune(1 + self._frequency_per_c * (temperature_c - _USUAL_C))

        turns = self._turns + np.cumsum(rpm) / (60 * RATE_HZ)
        self._turns = float(turns[-1])
        shaft, middle = (np.cos(angle_of(order * turns)) for order in (1, _MIDDLE_SHAFT_ORDER))
        mesh_g *= 1 + self._mesh_depths[0] * shaft + self._mesh_depths[1] * middle
        damage = self._impacts(time_s, rpm, shaft) * np.hypot(mesh_g, noise_g)
        noise_g *= 1 + self._noise_depth * shaft
        shocks, tones = self._transients(times)
        tones = tones + self._other_stages(time_s, rpm, turns, mesh_g, noise_g)
        for channel, housing in enumerate(self._housings):
            force, broad = self._random.standard_normal((2, n_samples))
            mesh = self._mesh(channel, angle_of(MESH_TEETH * turns), float(rpm.mean()), float(torque.mean()))
            noise = housing(noise_g * force + shocks) + 0.3 * noise_g * broad
            samples[channel] += mesh_g * mesh + noise + tones + damage * 0.3**channel
        return samples, float(rpm.mean())

    def _other_stages(
        self, time_s: float, rpm: Doubles, turns: Doubles, mesh_g: Doubles, noise_g: Doubles
    ) -> Doubles | float:
        """What the slower shafts add, in g. This model has none."""
        return 0.0

    def _mesh(self, channel: int, angle: NDArray[np.float32], rpm: float, torque: float) -> Doubles:
        """Tip relief suits full load, so light load has stronger harmonics. The housing filters each."""
        amplitudes = np.array([1, 0.75 - 0.35 * torque, 0.45 - 0.25 * torque])
        amplitudes *= np.sqrt(
            0.7 + 0.3 * self._housings[channel].gain_at(np.arange(1, 4) * MESH_TEETH * rpm / 60)
        )
        harmonics = zip(amplitudes.tolist(), self._mesh_phases[channel].tolist(), strict=True)
        return np.asarray(
            sum(size * np.sin(n * angle + phase) for n, (size, phase) in enumerate(harmonics, 1))
        )

    def _transients(self, times: Doubles) -> tuple[Doubles | float, Doubles | float]:
        """Forces on the housing, and tones in g. Neither depends on the load."""
        random, time_s = self._random, float(times[0])
        if self.site.is_during("brake", time_s):
            return random.standard_normal(len(times)), 2 * np.sin(angle_of(_BRAKE_SQUEAL_HZ * times))
        if self.site.is_during("yaw", time_s):  # the yaw brakes drag, and stick and slip
            slips = random.random(len(times)) < _YAW_SLIPS_A_SECOND / RATE_HZ
            return slips * random.normal(0, 25, len(times)), 0.4 * np.sin(angle_of(_YAW_MOTOR_HZ * times))
        return 0.0, 0.0

    def _impacts(self, time_s: float, rpm: Doubles, shaft: NDArray[np.float32]) -> Doubles | float:
        """As a share of the healthy level, which is 0.7 at full size."""
        if not (self.fault and self.fault.kind in FAULT_ORDERS) or not (
            severity := self.fault.severity(time_s)
        ):
            return 0.0
        kind, order = self.fault.kind, FAULT_ORDERS[self.fault.kind]
        periods = order * rpm / (60 * RATE_HZ)
        if kind != "gear":  # rolling elements slip, and teeth do not
            periods += _SLIP * np.sqrt(periods) * self._random.standard_normal(len(rpm))
        phase = np.maximum.accumulate(self._fault_phase + np.cumsum(np.append(0, periods)))
        self._fault_phase = float(phase[-1])
        at = np.flatnonzero(np.diff(np.floor(phase)))
        strength = self._random.uniform(0.7, 1.3, len(at)) * (
            0.95 + 0.45 * shaft[at] if kind == "inner" else 1
        )
        impacts = np.zeros(len(rpm))
        impacts[at] = strength * np.sqrt(60 * RATE_HZ / (order * rpm.mean()))
        return 0.7 * severity * (self._gear if kind == "gear" else self._bearing)(impacts)


def angle_of(cycles: Doubles) -> NDArray[np.float32]:
    return (2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32)
