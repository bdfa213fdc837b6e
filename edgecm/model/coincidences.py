"""What is wrong with a machine's description, and which of its fault frequencies cannot be told apart."""

from collections.abc import Iterator
from itertools import combinations

from edgecm.model.machine import PLACES, FaultFrequency, Machine

_SLIP = 0.015


def coincidences(machine: Machine) -> Iterator[str]:
    """A sentence on each."""
    frequencies = machine.fault_frequencies()
    for one, other in combinations(frequencies, 2):
        if _is_near(one.order, other.order):
            yield f"The fault frequencies of {_place(one)} and of {_place(other)} are within {_SLIP:.1%}."
    for each in (each for each in frequencies if each.fault in ("inner", "outer", "ball")):
        for shaft in machine.shaft:
            if 1 <= (multiple := round(each.order / shaft.ratio)) <= 12 and _is_near(
                each.order, multiple * shaft.ratio
            ):
                name = f"shaft {shaft.name}" if shaft.name else "the shaft"
                yield f"The fault frequency of {_place(each)} is within {_SLIP:.1%} of {multiple}x {name}."
        for mesh in (mesh for mesh in machine.meshes() if _is_near(each.order, mesh.order)):
            gear = mesh.gears[0][1]
            yield f"The fault frequency of {_place(each)} is near the mesh frequency of {gear}."


def unmeshed(machine: Machine) -> Iterator[str]:
    """Where several shafts have gears, each gear should share its mesh frequency with another."""
    if sum(bool(shaft.teeth) for shaft in machine.shaft) > 1:
        for mesh in (mesh for mesh in machine.meshes() if len(mesh.gears) == 1):
            yield f"No gear meshes with {mesh.gears[0][1]}. Check its teeth and the `ratio`."


def _is_near(order: float, other: float) -> bool:
    return abs(order / other - 1) <= _SLIP


def _place(frequency: FaultFrequency) -> str:
    return PLACES[frequency.fault] + frequency.part
