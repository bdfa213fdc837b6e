"""Which of the suspects' findings is the verdict, and why, in words."""

from typing import Any, Literal, NamedTuple

import numpy as np

from edgecm.diagnosis.envelope import EnvelopeSpectrum
from edgecm.diagnosis.families import Family, Speed
from edgecm.diagnosis.kurtogram import Band
from edgecm.diagnosis.machine import Fault

Verdict = Fault | Literal["none"]

PLACES: dict[Fault, str] = {
    "inner": "the inner ring of ",
    "outer": "the outer ring of ",
    "ball": "a ball or roller of ",
    "cage": "the cage of ",
    "gear": "a tooth of ",
}
SLIP = 0.02


class Finding(NamedTuple):
    """A suspect's family in the band that shows it best."""

    family: Family
    band: Band
    spectrum: EnvelopeSpectrum

    @property
    def place(self) -> str:
        return PLACES[self.family.suspect.fault] + self.family.suspect.part

    def as_dict(self) -> dict[str, Any]:
        family = self.family
        return {
            "fault": family.suspect.fault,
            "part": family.suspect.part,
            **{name: getattr(family, name) for name in ("expected_hz", "frequency_hz", "slip", "height_db")},
            "needed_db": family.needed_db,
            "depth": family.depth,
            "band_hz": [self.band.low_hz, self.band.high_hz],
            "band_kurtosis": self.band.kurtosis,
            "harmonics": [line._asdict() for line in family.harmonics],
            "sidebands": [line._asdict() for line in family.sidebands],
            "doubt": family.doubt or None,
        }


def _precedence(finding: Finding) -> tuple[bool, bool, float]:
    """A flaw in a bearing also swells with the shaft and the cage, so those two are blamed last."""
    family = finding.family
    if family.doubt:
        return False, False, family.height_db - family.needed_db
    return True, family.suspect.fault not in ("cage", "gear"), family.strength_db


def decide(findings: list[Finding], speed: Speed) -> tuple[Verdict, str]:
    """Sorts the findings, with the one that decides in front."""
    findings.sort(key=_precedence, reverse=True)
    first = findings[0]
    if first.family.doubt:
        hints = [each for each in findings if each.family.doubt != "no line stands out"]
        if not hints:
            return "none", "No line stands out at any part's frequency."
        _put_first(findings, hint := hints[0])
        nearest = f"{hint.place}, at {hint.family.frequency_hz:.4g} Hz"
        return "none", f"The evidence is weak. It comes nearest for {nearest}, but {hint.family.doubt}."
    proven = [each for each in findings if not each.family.doubt]
    alike = [each for each in proven if _is_near(each, first.family.frequency_hz)]
    alike = _likeliest(alike)
    _put_first(findings, first := alike[0])
    family, band = first.family, first.band
    if len({each.family.suspect.fault for each in alike}) > 1:
        places = " and ".join(each.place for each in alike)
        return "none", f"Something knocks at {family.frequency_hz:.4g} Hz, but that fits {places} alike."
    reason = (
        f"Impacts come at {family.frequency_hz:.4g} Hz, and {first.place} would give "
        f"{family.expected_hz:.4g} Hz. The median of their first {len(family.harmonics)} harmonics stands "
        f"{family.height_db:.0f} dB above the noise, in the band from {band.low_hz:.0f} to "
        f"{band.high_hz:.0f} Hz."
    )
    if len(family.sidebands) >= 2:
        carrier = "cage" if family.suspect.fault == "ball" else "shaft"
        reason += f" Sidebands show the flaw going round with the {carrier}."
    for other in alike[1:]:
        reason += f" They fit {other.place} as well."
    for other in proven:
        if not _follows_from(other, first, speed):
            reason += f" There are also impacts at {other.family.frequency_hz:.4g} Hz, as from {other.place}."
    return family.suspect.fault, reason


def _put_first(findings: list[Finding], finding: Finding) -> None:
    findings.sort(key=lambda each: each is not finding)


def _is_near(finding: Finding, frequency_hz: float) -> bool:
    return abs(finding.family.frequency_hz - frequency_hz) < max(
        finding.spectrum.resolution_hz, 0.002 * frequency_hz
    )


def _likeliest(alike: list[Finding]) -> list[Finding]:
    """Of suspects that one family of lines fits: those that need the least slip, or have their sidebands."""
    alike = sorted(alike, key=lambda each: abs(each.family.slip))
    near = [each for each in alike if abs(each.family.slip) < abs(alike[0].family.slip) + SLIP / 2]
    modulated = [each for each in near if len(each.family.sidebands) >= 2]
    return modulated or [each for each in near if not each.family.suspect.sideband_order] or near


def _follows_from(other: Finding, cause: Finding, speed: Speed) -> bool:
    """Whether the other's lines are among the cause's harmonics and sidebands."""
    suspect = cause.family.suspect
    if (
        other.family.suspect.fault in ("cage", "gear")
        and other.family.suspect.shaft_order == suspect.shaft_order
    ):
        return True
    spacings_hz = np.array([suspect.shaft_order, suspect.sideband_order or 0]) * speed.hz
    lines_hz = np.add.outer(
        np.arange(1, 6) * cause.family.frequency_hz, np.outer(np.arange(-3, 4), spacings_hz)
    )
    return any(_is_near(other, line_hz) for line_hz in lines_hz.ravel())
