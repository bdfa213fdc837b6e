"""Which fault frequency gives the verdict, and the reason in words."""

from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from edgecm.diagnosis.harmonics import NO_LINE, HarmonicFamily, ShaftSpeed
from edgecm.dsp.envelope import EnvelopeSpectrum
from edgecm.dsp.kurtogram import DemodulationBand
from edgecm.model.machine import PLACES, FaultType

Verdict = FaultType | Literal["none"]

SLIP = 0.02
_AS_HIGH_DB = 6
_GROSS_DEPTH, _GROSS_KURTOSIS = 1, 8
_HEALTHY_GEARS_TOO = "a healthy gearbox can give such lines too, so it takes a healthy recording to tell"


class FaultFinding(NamedTuple):
    """One fault frequency's harmonics, in the demodulation band that shows them best."""

    family: HarmonicFamily
    band: DemodulationBand
    spectrum: EnvelopeSpectrum
    rise_db: float | None = None
    """Over the healthy machine's, if that was given."""

    def with_rejection(self, reason: str) -> "FaultFinding":
        return self._replace(family=replace(self.family, rejection_reason=reason))

    @property
    def place(self) -> str:
        return PLACES[self.family.fault_frequency.fault] + self.family.fault_frequency.part

    def as_dict(self) -> dict[str, Any]:
        family = self.family
        return {
            "fault": family.fault_frequency.fault,
            "part": family.fault_frequency.part,
            **{name: getattr(family, name) for name in ("expected_hz", "frequency_hz", "slip")},
            "height_db": family.snr_db,
            "needed_db": family.needed_db,
            "depth": family.modulation_depth,
            "band_hz": [self.band.low_hz, self.band.high_hz],
            "band_kurtosis": self.band.kurtosis,
            "harmonics": [line.as_dict() for line in family.harmonics],
            "sidebands": [line.as_dict() for line in family.sidebands],
            "doubt": family.rejection_reason or None,
            "rise_db": self.rise_db,
        }


def _precedence(finding: FaultFinding) -> tuple[bool, bool, float]:
    """A bearing defect is also modulated at shaft and cage speed, so gear and cage faults rank last."""
    family = finding.family
    if family.rejection_reason:
        return False, False, family.snr_db - family.needed_db
    return True, family.fault_frequency.fault not in ("cage", "gear"), family.strength_db


def _may_be_healthy(finding: FaultFinding) -> bool:
    """Healthy gears rattle too. Only impacts that carry most of a band's power need no reference."""
    family = finding.family
    is_gross = family.modulation_depth >= _GROSS_DEPTH and finding.band.kurtosis >= _GROSS_KURTOSIS
    return family.fault_frequency.fault == "gear" and not (
        family.rejection_reason or is_gross or finding.rise_db is not None
    )


def _is_sideband(finding: FaultFinding, carrier: FaultFinding, speed: ShaftSpeed) -> bool:
    """Whether a rolling element's lines lie on the shaft sidebands of a race whose own lines are as high."""
    frequency, family = carrier.family.fault_frequency, carrier.family
    if finding.family.fault_frequency.fault != "ball" or frequency.sideband_order != frequency.shaft_order:
        return False
    beside_hz = family.frequency_hz + np.array([-1, 1]) * frequency.shaft_order * speed.hz
    is_as_high = family.strength_db >= finding.family.strength_db - _AS_HIGH_DB
    return frequency.fault != "gear" and is_as_high and any(_is_near(finding, each) for each in beside_hz)


def decide(findings: list[FaultFinding], speed: ShaftSpeed) -> tuple[Verdict, str]:
    """Sorts the findings, with the one that decides in front."""
    for at, each in enumerate(findings):
        if _may_be_healthy(each):
            findings[at] = each.with_rejection(_HEALTHY_GEARS_TOO)
        elif not each.family.rejection_reason and any(_is_sideband(each, other, speed) for other in findings):
            findings[at] = each.with_rejection("its lines may be sidebands of a turning race's")
    findings.sort(key=_precedence, reverse=True)
    first = findings[0]
    if first.family.rejection_reason:
        hints = [each for each in findings if each.family.rejection_reason != NO_LINE]
        if not hints:
            return "none", "No line stands out at any fault frequency."
        _put_first(findings, hint := hints[0])
        nearest = f"{hint.place}, at {hint.family.frequency_hz:.4g} Hz"
        if hint.family.rejection_reason == _HEALTHY_GEARS_TOO:
            return "none", f"There is a suspicion of {nearest}, but {_HEALTHY_GEARS_TOO}."
        return (
            "none",
            f"The evidence is weak. It comes nearest for {nearest}, but {hint.family.rejection_reason}.",
        )
    proven = [each for each in findings if not each.family.rejection_reason]
    alike = [each for each in proven if _is_near(each, first.family.frequency_hz)]
    alike = _likeliest(alike)
    _put_first(findings, first := alike[0])
    family, band = first.family, first.band
    if len({each.family.fault_frequency.fault for each in alike}) > 1:
        places = " and ".join(each.place for each in alike)
        return "none", f"Impacts repeat at {family.frequency_hz:.4g} Hz, but that fits {places} alike."
    reason = (
        f"Impacts repeat at {family.frequency_hz:.4g} Hz, and {first.place} would give "
        f"{family.expected_hz:.4g} Hz. The median of their first {len(family.harmonics)} harmonics stands "
        f"{family.snr_db:.0f} dB above the noise, in the band from {band.low_hz:.0f} to "
        f"{band.high_hz:.0f} Hz."
    )
    if len(family.sidebands) >= 2:
        carrier = "cage" if family.fault_frequency.fault == "ball" else "shaft"
        reason += f" Sidebands at {carrier} speed show that the defect rotates through the load zone."
    for other in alike[1:]:
        reason += f" They fit {other.place} as well."
    for other in proven:
        if not _follows_from(other, first, speed):
            reason += f" There are also impacts at {other.family.frequency_hz:.4g} Hz, as from {other.place}."
    return family.fault_frequency.fault, reason


def _put_first(findings: list[FaultFinding], finding: FaultFinding) -> None:
    findings.sort(key=lambda each: each is not finding)


def _is_near(finding: FaultFinding, frequency_hz: float) -> bool:
    return abs(finding.family.frequency_hz - frequency_hz) < max(
        finding.spectrum.resolution_hz, 0.002 * frequency_hz
    )


def _likeliest(alike: list[FaultFinding]) -> list[FaultFinding]:
    """Of the faults that fit the same lines: those that need the least slip, or have their sidebands."""
    alike = sorted(alike, key=lambda each: abs(each.family.slip))
    near = [each for each in alike if abs(each.family.slip) < abs(alike[0].family.slip) + SLIP / 2]
    modulated = [each for each in near if len(each.family.sidebands) >= 2]
    return modulated or [each for each in near if not each.family.fault_frequency.sideband_order] or near


def _follows_from(other: FaultFinding, cause: FaultFinding, speed: ShaftSpeed) -> bool:
    """Whether the other's lines are among the cause's harmonics and sidebands."""
    fault_frequency = cause.family.fault_frequency
    if (
        other.family.fault_frequency.fault in ("cage", "gear")
        and other.family.fault_frequency.shaft_order == fault_frequency.shaft_order
    ):
        return True
    spacings_hz = np.array([fault_frequency.shaft_order, fault_frequency.sideband_order or 0]) * speed.hz
    lines_hz = np.add.outer(
        np.arange(1, 6) * cause.family.frequency_hz, np.outer(np.arange(-3, 4), spacings_hz)
    )
    return any(_is_near(other, line_hz) for line_hz in lines_hz.ravel())
