"""Absolute severity: band levels against fixed zone limits. It needs no baseline, and changes no health."""

import math
from collections.abc import Sequence

from edgecm.dsp.waveform import Waveform
from edgecm.model.components import Zone
from edgecm.model.health import ZONES, ZoneName
from edgecm.model.indicators import Indicator
from edgecm.model.machine import key_of

_M_S2_IN_A_G = 9.80665
_AVERAGING_S = 60


def zone_indicator(zone: Zone) -> Indicator:
    low_hz, high_hz = zone.band
    quantity, ending = ("velocity", "mm_s") if zone.unit == "mm/s" else ("acceleration", "m_s2")
    return Indicator(
        key_of(f"zone {low_hz:g} {high_hz:g} {ending}"),
        f"{quantity} from {low_hz:g} to {high_hz:g} Hz",
        zone.unit,
        f"Zone C starts at {zone.bc:g} {zone.unit}, and zone D at {zone.cd:g}.",
        "none",
    )


class ZoneMeter:
    """A stream's levels are averaged over about a minute, and each separate recording stands alone."""

    def __init__(self, zones: Sequence[Zone]) -> None:
        self._zones = [(zone, zone_indicator(zone)) for zone in zones]
        self.indicators = {indicator.name: indicator for _, indicator in self._zones}
        self._squares: dict[str, float] = {}
        self._averaged_s = 0.0

    def measure(
        self, waveform: Waveform, *, starts_recording: bool
    ) -> tuple[ZoneName | None, dict[str, float]]:
        """The worst zone, and each level. A band is cut off at the Nyquist frequency."""
        duration_s, levels, worst = len(waveform.samples) / waveform.rate_hz, dict[str, float](), -1
        self._averaged_s = duration_s + (0 if starts_recording else min(self._averaged_s, _AVERAGING_S))
        for zone, indicator in self._zones:
            if zone.band[0] >= waveform.rate_hz / 2:
                continue
            if (name := indicator.name) not in levels:
                is_velocity = zone.unit == "mm/s"
                level = (
                    waveform.band_velocity_mm_s(*zone.band)
                    if is_velocity
                    else _M_S2_IN_A_G * waveform.band_rms_g(*zone.band)
                )
                mean = self._squares.get(name, 0)
                self._squares[name] = max(mean + (level**2 - mean) * duration_s / self._averaged_s, 0)
                levels[name] = math.sqrt(self._squares[name])
            worst = max(worst, (levels[name] >= zone.bc) + (levels[name] >= zone.cd))
        return ZONES[worst] if levels else None, levels
