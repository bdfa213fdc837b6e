"""The indicators that a channel has. Each module in `MODULES` gives its own, through `indicators`."""

from importlib import import_module
from typing import TYPE_CHECKING

from edgecm.model.indicators import STANDARD, Indicator
from edgecm.model.machine import Machine
from edgecm.model.parts import part_indicators
from edgecm.monitor.zones import zone_indicator

if TYPE_CHECKING:
    from edgecm.monitor.settings import MonitorSettings

MODULES = [
    "smoothing",
    "bands",
]


def indicators_for(settings: "MonitorSettings") -> dict[str, Indicator]:
    """The standard indicators, and then the further ones, by their names."""
    modules = (import_module(f"{__name__}.{name}") for name in MODULES)
    return STANDARD | {each.name: each for module in modules for each in module.indicators(settings)}


def indicators_of(machine: Machine | None, channel: str | None = None) -> dict[str, Indicator]:
    """Those of a machine's zones and components, on one channel or on any."""
    if not machine:
        return {}
    zones = (zone_indicator(zone) for zone in machine.zone if zone.has(channel))
    return {
        each.name: each for each in (*zones, *(each.indicator for each in part_indicators(machine, channel)))
    }
