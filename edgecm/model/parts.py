"""The indicators of each bearing, gear and shaft, and which part they point to."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from edgecm.common.units import Doubles
from edgecm.dsp.mesh_speed import MeshSpeed, mesh_speed
from edgecm.dsp.order_tracking import angular_resampling, can_be_tracked
from edgecm.dsp.orders import FEWEST_SAMPLES, SLIP, OrderSpectra
from edgecm.dsp.statistics import kurtosis, rms
from edgecm.dsp.synchronous import residual
from edgecm.model.indicators import Indicator
from edgecm.model.machine import FREQUENCY_NAMES, PLACES, FaultFrequency, Machine, PartFault, key_of, titled

Kind = Literal["line", "tone", "sidebands", "residual_rms", "residual_kurtosis"]

FEWEST_TURNS = 6
_FEWEST_PERIODS = 8
_N_SIDEBANDS = 6
# The least rise that counts, in decibels. Load and temperature move a tone far more than an envelope line.
_LEAST_DB: dict[Kind, float] = {
    "line": 5,
    "tone": 9,
    "sidebands": 9,
    "residual_rms": 8,
    "residual_kurtosis": 5,
}
_MORE_FOR_GEARS_DB = 2
# Impacts in a bearing also show at its cage's and its shaft's speed, and at their sidebands.
_SECONDARY_DB = 4
_SIDEBAND_DB, _LEAST_CARRIER_DB = (
    7,
    3,
)  # how much further a sideband may rise than its carrier, which must rise
_WRONG_SPEED = 0.06


@dataclass(frozen=True)
class PartIndicator:
    indicator: Indicator
    part: str
    fault: PartFault
    kind: Kind
    order: float
    turn_order: float
    """Of what must have turned several times for it to be measured."""
    sideband_order: float | None = None
    teeth: tuple[int, ...] = ()
    is_masked: bool = False
    """Whether it is a bearing's line within slip of a shaft's speed, the deepest healthy modulation."""

    @property
    def name(self) -> str:
        return self.indicator.name

    @property
    def place(self) -> str:
        return PLACES[self.fault] + self.part

    @property
    def needed_turns(self) -> float:
        return max(FEWEST_TURNS / self.turn_order, _FEWEST_PERIODS / self.order * (self.kind == "line"))

    def value_in(self, spectra: OrderSpectra) -> float | None:
        if spectra.turns < self.needed_turns:
            return None
        if self.kind == "line":
            if not spectra.reaches_in_envelope(self.order, is_tooth=self.fault == "gear"):
                return None
            if self.fault == "gear":
                return spectra.tooth_line_db(self.order)
            return spectra.bearing_line_db(self.order, self.turn_order)
        if not spectra.reaches(self.order * max(self.teeth, default=1) + _N_SIDEBANDS * self.turn_order):
            return None
        if self.kind == "tone":
            return spectra.level_g(self.order)
        if self.kind == "sidebands":
            sides = (n for n in range(-_N_SIDEBANDS, _N_SIDEBANDS + 1) if n)
            total = sum(spectra.level_g(abs(self.order + n * self.turn_order)) for n in sides)
            return 20 * math.log10(max(total, 1e-12) / max(spectra.level_g(self.order), 1e-12))
        rest = residual(spectra.synchronous_average(self.order), self.teeth)
        return rms(rest) if self.kind == "residual_rms" else kurtosis(rest)


def _made(
    name: str, title: str, unit: str, meaning: str, part: str, fault: PartFault, kind: Kind, *orders: float
) -> PartIndicator:
    least_db = _LEAST_DB[kind] + _MORE_FOR_GEARS_DB * (kind == "line" and fault == "gear")
    signature = " ".join([kind, *(f"{order:.6g}" for order in orders)])
    indicator = Indicator(
        name,
        title,
        unit,
        meaning,
        family="parts",
        least_warning_db=least_db,
        least_alarm_db=18,
        signature=signature,
    )
    return PartIndicator(indicator, part, fault, kind, orders[0], orders[1])


def _line(frequency: FaultFrequency, machine: Machine) -> PartIndicator:
    fault, label = frequency.fault, FREQUENCY_NAMES[frequency.fault]
    meaning = f"The envelope's harmonics of {frequency.order:.4g} times the speed, over its noise floor."
    named = f"{frequency.key}_{label.lower().removeprefix('2x')}_db", f"{label} line of {frequency.part}"
    made = _made(*named, "dB", meaning, frequency.part, fault, "line", frequency.order, frequency.shaft_order)
    is_masked = fault != "gear" and any(
        abs(frequency.order / each.ratio - 1) <= SLIP for each in machine.shaft
    )
    least_db = made.indicator.least_warning_db + _SECONDARY_DB * is_masked
    indicator = replace(made.indicator, least_warning_db=least_db)
    return replace(made, indicator=indicator, sideband_order=frequency.sideband_order, is_masked=is_masked)


def _all_of(machine: Machine, channel: str | None) -> Iterator[PartIndicator]:
    yield from (_line(each, machine) for each in machine.fault_frequencies(channel))
    for shaft in (shaft for shaft in machine.shaft if shaft.has(channel)):
        key, part, turn = (
            key_of(shaft.name or "shaft"),
            titled("shaft", shaft.name),
            shaft.ratio,
        )
        for n, cause in ((1, "Imbalance"), (2, "Misalignment")):
            yield _made(
                f"{key}_{n}x_g",
                f"{n}x tone of {part}",
                "g",
                f"{cause} raises it.",
                part,
                "shaft",
                "tone",
                n * turn,
                turn,
            )
        gear = f"the gear of {' or '.join(map(str, shaft.teeth))} teeth" + f" on {part}" * bool(shaft.name)
        meaning = "Of the time-synchronous average, less the mesh tones. A damaged tooth raises it."
        for ending, title, unit, kind in _RESIDUALS if shaft.teeth else ():
            made = _made(
                f"{key}_tsa_{ending}",
                f"{title} of {part}",
                unit,
                meaning,
                gear,
                "gear",
                kind,
                turn,
                turn,
                *shaft.teeth,
            )
            yield replace(made, teeth=shaft.teeth)
    for mesh in machine.meshes(channel):
        gears, turn = " or ".join(part for _, part, _ in mesh.gears), max(order for *_, order in mesh.gears)
        for n in (1, 2, 3):
            title, meaning = f"{n}x mesh tone of {mesh.gears[0][1]}", "Load and wear raise it."
            yield _made(
                f"{mesh.key}_{n}x_g", title, "g", meaning, gears, "gear", "tone", n * mesh.order, turn
            )
        for key, part, order in mesh.gears:
            title, meaning = (
                f"sideband energy ratio of {part}",
                "Six sidebands on each side, over the mesh tone.",
            )
            yield _made(f"{key}_ser_db", title, "dB", meaning, part, "gear", "sidebands", mesh.order, order)


_RESIDUALS: tuple[tuple[str, str, str, Kind], ...] = (
    ("rms_g", "TSA residual's RMS", "g", "residual_rms"),
    ("kurtosis", "TSA residual's kurtosis", "", "residual_kurtosis"),
)


@lru_cache(64)
def part_indicators(machine: Machine, channel: str | None = None) -> tuple[PartIndicator, ...]:
    """Those that the channel measures. Each has the same name on every channel."""
    seen, names = Counter[str](), {}
    for each in _all_of(machine, None):
        seen[each.name] += 1
        names[each] = each.name if seen[each.name] == 1 else f"n{seen[each.name]}_{each.name}"
    return tuple(
        replace(each, indicator=replace(each.indicator, name=names[each]))
        for each in _all_of(machine, channel)
    )


def measured(
    indicators: Sequence[PartIndicator],
    machine: Machine,
    samples: NDArray[np.floating],
    rate_hz: float,
    rpm: float | Doubles,
) -> dict[str, float]:
    """The values of those that the samples are long enough for, and fast enough."""
    if len(samples) < FEWEST_SAMPLES or not indicators:
        return {}
    periods = {shaft.ratio for shaft in machine.shaft} | {
        order for mesh in machine.meshes() for *_, order in mesh.gears
    }
    lines = [each.order * (8 if each.fault == "gear" else 3) for each in indicators if each.kind == "line"]
    if not np.ptp(rpm):  # a stated speed is seldom exact enough for a synchronous average
        stated = abs(float(np.mean(rpm)))
        found = estimated_speed(machine, samples, rate_hz, (stated * (1 - SLIP), stated * (1 + SLIP)))
        rpm = found.rpm if found and abs(found.rpm / stated - 1) < 0.9 * SLIP else stated
    spectra = OrderSpectra(samples, rate_hz, rpm, sorted(periods, reverse=True), 1.1 * max(lines, default=1))
    values = {each.name: each.value_in(spectra) for each in indicators}
    return {name: value for name, value in values.items() if value is not None and math.isfinite(value)}


def leading(
    rises_db: Mapping[PartIndicator, float], over: Collection[PartIndicator]
) -> tuple[PartIndicator, str]:
    """The indicator that best explains those that are `over` their limits, and its part.

    Envelope lines come before tones. Parts that have the same fault frequency are named together.
    """

    def cause_of(each: PartIndicator) -> PartIndicator:
        """A defect that turns through the load zone has sidebands, on which another line may lie."""
        carriers = (
            other
            for other, rise_db in rises_db.items()
            if each.kind == "line"
            and _is_sideband(each, other)
            and rise_db >= max(rises_db[each] - _SIDEBAND_DB, _LEAST_CARRIER_DB)
        )
        return max(carriers, key=rises_db.__getitem__, default=each)

    def precedence(each: PartIndicator) -> tuple[bool, bool, float]:
        is_line = each.kind == "line"
        is_secondary = each.fault in ("cage", "gear") if is_line else each.kind == "tone"
        return is_line, not each.is_masked, rises_db[each] - _SECONDARY_DB * is_secondary

    first = max(map(cause_of, over), key=precedence)
    alike = (
        each.part
        for each in over
        if (each.kind, each.fault) == (first.kind, first.fault)
        and math.isclose(each.order, first.order, rel_tol=SLIP / 3)
        and math.isclose(each.turn_order, first.turn_order)
    )
    return first, " or ".join(dict.fromkeys([first.part, *alike]))


def _is_sideband(each: PartIndicator, carrier: PartIndicator) -> bool:
    if (
        carrier.fault == "gear"
        or carrier.sideband_order != carrier.turn_order
        or each.turn_order != carrier.turn_order
    ):
        return False
    sides = (side for side in range(-2, 3) if side)
    return any(abs((carrier.order + side * carrier.turn_order) / each.order - 1) <= SLIP for side in sides)


def estimated_speed(
    machine: Machine,
    samples: NDArray[np.floating],
    rate_hz: float,
    rpm_range: tuple[float, float] | None = None,
) -> MeshSpeed | None:
    """Within the machine's range, or else wherever its fastest mesh could be seen."""
    if not (meshes := [(mesh.order, [order for *_, order in mesh.gears]) for mesh in machine.meshes()]):
        return None
    highest = 60 * 0.45 * rate_hz / max(order for order, _ in meshes)
    return mesh_speed(samples, rate_hz, meshes, rpm_range or machine.rpm_range or (highest / 40, highest))


def speed_mismatch(machine: Machine, samples: NDArray[np.floating], rate_hz: float, profile: Doubles) -> str:
    """A clause, if the gear mesh clearly belongs to quite another speed than that of the `profile`."""
    rpm = float(profile.mean())
    if can_be_tracked(profile):  # a changing speed smears the mesh's tones
        samples = angular_resampling(samples.astype(np.float64), abs(profile))
    found = estimated_speed(machine, samples, rate_hz, (abs(rpm) / 12, abs(rpm) * 12))
    if not (found and found.is_sure and abs(found.rpm / abs(rpm) - 1) > _WRONG_SPEED):
        return ""
    return (
        f"the gear mesh puts the speed at {found.rpm:.0f} rpm, which is {found.rpm / abs(rpm):.3g} times the "
        "given one. Check --pulses-per-rev, and the machine's teeth and ratios"
    )
