"""Which features are taken of each window, and the sets that they form."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from pydantic import Field

from edgecm.common.units import Doubles, RateHz
from edgecm.diagnosis.features import Features
from edgecm.diagnosis.features.gearbox import bearing_features, gear_features
from edgecm.diagnosis.features.tower import tower_features
from edgecm.diagnosis.stored import Fitted
from edgecm.dsp.order_tracking import estimate_speed_hz
from edgecm.model.components import Shaft
from edgecm.model.machine import Machine, titled

TOWER = "all sensors"


class _Set(NamedTuple):
    name: str
    is_gears: bool
    shaft: Shaft


class FeatureLayout(Fitted):
    rate_hz: RateHz
    n_samples: int = Field(ge=256, le=2**21)
    channels: list[str] = Field(min_length=1)
    machine: Machine | None
    has_speed: bool
    trend_hz: float = Field(gt=0)

    def features(self, signals: Mapping[str, Doubles], rpm: float | None) -> dict[str, Features]:
        """By set, and then by `CHANNEL FEATURE`. `rpm` is needed if the layout `has_speed`."""
        sets: dict[str, Features] = {}
        orders = self.machine.tone_orders if self.machine else [1]
        avoided = self.machine.bearing_orders if self.machine else []
        for channel in self.channels:
            signal, speed_hz = signals[channel], None
            if self.has_speed and rpm:
                speed_hz = estimate_speed_hz(signal, self.rate_hz, rpm / 60, orders, avoided)
            found = {TOWER: tower_features(signal, self.rate_hz, self.trend_hz)}
            for name, is_gears, shaft in self._sets(channel):
                found[name] = (
                    gear_features(signal, self.rate_hz, speed_hz and speed_hz * shaft.ratio, shaft.teeth)
                    if is_gears
                    else bearing_features(signal, self.rate_hz, speed_hz, shaft, orders)
                )
            for name, features in found.items():
                sets.setdefault(name, {}).update(
                    {f"{channel} {key}": value for key, value in features.items()}
                )
        return sets

    def _sets(self, channel: str) -> Iterator[_Set]:
        """A machine that is not described may have both."""
        for shaft in self.machine.shaft if self.machine else [Shaft()]:
            for kind, parts in (("gears", shaft.teeth), ("bearings", shaft.bearing)):
                if shaft.has(channel) and (parts or not self.machine):
                    yield _Set(
                        f"{kind} on {titled('shaft', shaft.name)}" if shaft.name else kind,
                        kind == "gears",
                        shaft,
                    )
