"""The field model with the whole drivetrain of `three_stage.toml`, and a tacho."""

from pathlib import Path

import numpy as np

from edgecm.common.units import Doubles
from edgecm.dsp.tacho import SAMPLES_PER_SPEED
from edgecm.model.machine_file import load_machine
from edgecm.simulator.field import FieldTurbine, angle_of
from edgecm.simulator.resonance import RATE_HZ, Resonances
from edgecm.simulator.turbine import Fault

MACHINE_FILE = Path(__file__).with_suffix(".toml")
# For each: its fault frequency's key and fault, the resonance that it rings in Hz, and its RMS at full size
# as a share of the healthy level. Slow, heavy parts ring low, and little of that reaches the sensor.
SLOW_FAULTS = {
    "main": ("main_bearing", "outer", 520.0, 0.12),
    "planet": ("planet", "gear", 760.0, 0.12),
    "intermediate": ("intermediate_gear", "gear", 1750.0, 0.25),
}
_MESH_SHARES, _HARMONICS = (0.45, 0.3), (1, 0.5, 0.25)
_PLANET_PASS_DEPTH, _SLIP = 0.5, 0.01


class ThreeStageTurbine(FieldTurbine):
    def __init__(self, seed: int = 0, fault: Fault | None = None, *, n_channels: int = 1) -> None:
        super().__init__(seed, fault, n_channels=n_channels)
        self.machine = load_machine(MACHINE_FILE)
        self._slow_meshes = sorted(self.machine.meshes(), key=lambda mesh: -mesh.order)[1:]
        self._depths = self._random.uniform(0.05, 0.2, (2, 3))
        self._rings = {kind: Resonances(np.array([hz]), 0.03) for kind, (_, _, hz, _) in SLOW_FAULTS.items()}
        self._slip_phase = 0.0

    def _other_stages(
        self, time_s: float, rpm: Doubles, turns: Doubles, mesh_g: Doubles, noise_g: Doubles
    ) -> Doubles | float:
        self.rpm_profile = rpm[SAMPLES_PER_SPEED // 2 :: SAMPLES_PER_SPEED].tolist()
        signal = self._slow_impacts(time_s, rpm, turns) * np.hypot(mesh_g, noise_g)
        for mesh, share, depths in zip(self._slow_meshes, _MESH_SHARES, self._depths, strict=True):
            # A sensor on the ring picks up each planet pass, at the ring's own fault frequency.
            depths = [*depths[:2], _PLANET_PASS_DEPTH][: len(mesh.gears)]
            modulation = 1 + sum(
                depth * np.cos(angle_of(order * turns))
                for depth, (*_, order) in zip(depths, mesh.gears, strict=True)
            )
            angle = angle_of(mesh.order * turns)
            signal = signal + share * mesh_g * modulation * sum(
                size * np.sin(n * angle) for n, size in enumerate(_HARMONICS, 1)
            )
        return signal

    def _slow_impacts(self, time_s: float, rpm: Doubles, turns: Doubles) -> Doubles | float:
        if not (self.fault and self.fault.kind in SLOW_FAULTS and (severity := self.fault.severity(time_s))):
            return 0.0
        key, fault, _, full_size = SLOW_FAULTS[self.fault.kind]
        order = next(
            each.order for each in self.machine.fault_frequencies() if (each.key, each.fault) == (key, fault)
        )
        periods = order * rpm / (60 * RATE_HZ)
        phase = order * turns + self._slip_phase
        at = np.flatnonzero(np.floor(phase) > np.floor(phase - periods))
        if fault != "gear":  # rolling elements slip; forwards only, so that none strikes twice
            self._slip_phase += _SLIP * float(abs(self._random.standard_normal(len(at))).sum())
        impacts = np.zeros(len(rpm))
        impacts[at] = self._random.uniform(0.7, 1.3, len(at)) / np.sqrt(periods[at])
        return full_size * severity * self._rings[self.fault.kind](impacts)
