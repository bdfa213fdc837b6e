"""The indicators that a channel has. Each module in `MODULES` gives its own, through `indicators`."""

from importlib import import_module
from typing import TYPE_CHECKING

from edgecm.model.indicators import STANDARD, Indicator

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
