"""Features that need the speed and the geometry, and so carry over to a fault of another size."""

import math

import numpy as np

from edgecm.common.units import Doubles
from edgecm.diagnosis.features import Features
from edgecm.model.machine import Machine
from edgecm.model.parts import PartIndicator, measured, part_indicators

_CLEAR_DB, _SOFTNESS_DB = 13, 2


def lines_of(machine: Machine, turns: float) -> list[PartIndicator]:
    """The envelope lines that a window of so many turns can show."""
    return [each for each in part_indicators(machine) if each.kind == "line" and each.needed_turns <= turns]


def order_features(signal: Doubles, rate_hz: float, rpm: float, machine: Machine) -> Features:
    """For each fault frequency: its share of the evidence, from 0 to 1, where the rest is for no line at all.

    A share says which line leads and not by how much, which is what changes with a fault's size.
    """
    lines = lines_of(machine, math.inf)
    values = measured(lines, machine, signal, rate_hz, rpm)
    heights = np.array([*(values.get(each.name, 0) for each in lines), _CLEAR_DB])
    weights = np.exp((heights - heights.max()) / _SOFTNESS_DB)
    names = (*(each.name.removesuffix("_db") for each in lines), "no_line")
    return {f"{name}_share": float(share) for name, share in zip(names, weights / weights.sum(), strict=True)}
