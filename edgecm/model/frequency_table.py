"""Every frequency of a machine that an analyst looks for in a spectrum."""

from typing import NamedTuple

from edgecm.model.machine import FREQUENCY_NAMES, Machine, titled


class NamedFrequency(NamedTuple):
    part: str
    fault: str
    name: str
    order: float
    sideband_order: float | None = None


def frequency_table(machine: Machine, channel: str | None = None) -> list[NamedFrequency]:
    """The shafts, the gear meshes, and then the fault frequencies."""
    shafts = (each for each in machine.shaft if each.has(channel))
    found = [
        NamedFrequency(titled("shaft", each.name).removeprefix("the "), "shaft", "1x", each.ratio)
        for each in shafts
    ]
    for mesh in machine.meshes(channel):
        gears = " and ".join(part for _, part, _ in mesh.gears)
        found.append(
            NamedFrequency(gears, "gear", "mesh", mesh.order, max(order for *_, order in mesh.gears))
        )
    return found + [
        NamedFrequency(each.part, each.fault, FREQUENCY_NAMES[each.fault], each.order, each.sideband_order)
        for each in machine.fault_frequencies(channel)
    ]
