"""From one stretch of samples to the name of the part that knocks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edgecm.diagnosis.comb import without_harmonics
from edgecm.diagnosis.envelope import EnvelopeSpectrum
from edgecm.diagnosis.families import FEWEST_CYCLES, N_HARMONICS, Family, Speed, family_of
from edgecm.diagnosis.kurtogram import Band, Level, kurtogram
from edgecm.diagnosis.machine import Fault, Machine, Suspect
from edgecm.diagnosis.spectrum import Spectrum
from edgecm.diagnosis.speed import SPEED_DOUBT, steadied, true_speed_hz
from edgecm.errors import InputError
from edgecm.units import MAX_RATE_HZ, MIN_RATE_HZ, Doubles

Verdict = Fault | Literal["none"]

MOST_SAMPLES, FEWEST_SAMPLES = 2**22, 256
PLACES: dict[Fault, str] = {
    "inner": "the inner ring of ",
    "outer": "the outer ring of ",
    "ball": "a ball or roller of ",
    "cage": "the cage of ",
    "gear": "a tooth of ",
}
_SLIP = 0.02
_FEWEST_TURNS = 4  # or one part's lines cannot be told from another's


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


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """`verdict` is `inner`, `outer`, `ball`, `cage`, `gear` or `none`, and `reason` says why in sentences."""

    verdict: Verdict
    reason: str
    rpm: float | None = None
    """As the signal shows it, if it does, and otherwise as stated."""
    findings: Sequence[Finding] = ()
    """One for each suspect that could be examined. The verdict's comes first, or else the nearest miss."""
    kurtogram: Sequence[Level] = field(default=(), repr=False)

    @property
    def part(self) -> str | None:
        return None if self.verdict == "none" else self.findings[0].family.suspect.part

    def as_dict(self) -> dict[str, Any]:
        """Plain values, as `edgecm diagnose --json` gives them."""
        return {
            "verdict": self.verdict,
            "part": self.part,
            "frequency_hz": None if self.verdict == "none" else self.findings[0].family.frequency_hz,
            "reason": self.reason,
            "rpm": self.rpm,
            "evidence": [finding.as_dict() for finding in self.findings],
        }


def diagnose(
    samples: ArrayLike, rate_hz: float, rpm: float, machine: Machine, channel: str | None = None
) -> Diagnosis:
    """Look for each part's rhythm in samples that were taken at a steady speed.

    With `channel`, only the shafts that it listens to are examined. Samples that can prove nothing, since
    they are too few or constant, or the machine stands, give `none` with that reason.

    Raises:
        InputError: if the samples are not 1-D and finite, or more than 2**22; or a rate is out of range.
    """
    signal = np.asarray(samples, np.float64)
    if signal.ndim != 1 or len(signal) > MOST_SAMPLES or not np.isfinite(signal).all():
        raise InputError(f"the samples must be 1-D and finite, and {MOST_SAMPLES} at most")
    if not (MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ and math.isfinite(rpm)):
        raise InputError(f"the rate must be from {MIN_RATE_HZ} to {MAX_RATE_HZ:g} Hz, and the speed finite")
    if not rpm:
        return Diagnosis("none", "The machine stands still.", 0)
    if len(signal) < FEWEST_SAMPLES or signal.min() == signal.max():
        return Diagnosis("none", "The samples are too few, or all the same.", rpm)
    signal = signal / abs(signal).max()
    obstacles = {
        each: _obstacle(each, len(signal), rate_hz, abs(rpm) / 60) for each in machine.suspects(channel)
    }
    unexamined = _unexamined(obstacles)
    if not (suspects := [suspect for suspect, obstacle in obstacles.items() if not obstacle]):
        return Diagnosis("none", unexamined or "The machine has no bearing or gear for this channel.", rpm)

    signal = steadied(signal, rate_hz, abs(rpm) / 60 * max(suspect.shaft_order for suspect in suspects))
    speed = _speed(signal, rate_hz, abs(rpm) / 60, machine)
    findings, levels = _examine(Spectrum.faded(signal, rate_hz), speed, suspects, machine)
    findings.sort(key=_precedence, reverse=True)
    verdict, reason = _decide(findings, speed)
    return Diagnosis(
        verdict, f"{reason} {unexamined}".strip(), 60 * speed.hz, findings, levels[findings[0].family.suspect]
    )


def _obstacle(suspect: Suspect, n_samples: int, rate_hz: float, stated_hz: float) -> str:
    needed_s = max(FEWEST_CYCLES / suspect.order, _FEWEST_TURNS / suspect.shaft_order) / stated_hz
    if n_samples / rate_hz < needed_s:
        return f"{n_samples / rate_hz:.3g} s is too short"
    return "the sample rate is too low" if 3 * suspect.order * stated_hz > rate_hz / 2 else ""


def _unexamined(obstacles: dict[Suspect, str]) -> str:
    sentences = []
    for obstacle in dict.fromkeys(filter(None, obstacles.values())):
        faults = dict[str, list[str]]()
        for suspect in (suspect for suspect, its in obstacles.items() if its == obstacle):
            faults.setdefault(suspect.part, []).append(suspect.fault)
        parts = (
            part if kinds == ["gear"] else f"{part} ({', '.join(kinds)})" for part, kinds in faults.items()
        )
        sentences.append(f"At this speed, {obstacle} to examine {' or '.join(parts)}.")
    return " ".join(sentences)


def _speed(signal: Doubles, rate_hz: float, stated_hz: float, machine: Machine) -> Speed:
    true_hz = true_speed_hz(signal, rate_hz, stated_hz, machine.tone_orders, machine.bearing_orders)
    doubt = SPEED_DOUBT if true_hz == stated_hz else _SLIP
    return Speed(true_hz, min(true_hz, stated_hz) * (1 - doubt), max(true_hz, stated_hz) * (1 + doubt))


def _examine(
    spectrum: Spectrum, speed: Speed, suspects: list[Suspect], machine: Machine
) -> tuple[list[Finding], dict[Suspect, list[Level]]]:
    """The band of highest kurtosis need not have the clearest rhythm, so each level's best is tried."""
    shafts_hz = [shaft.ratio * speed.hz for shaft in machine.shaft]
    meshes_hz = [shaft.ratio * teeth * speed.hz for shaft in machine.shaft for teeth in shaft.teeth]
    findings, kurtograms = [], {}
    for shaft_order, is_gear in dict.fromkeys((each.shaft_order, each.fault == "gear") for each in suspects):
        group = [
            each for each in suspects if (each.shaft_order, each.fault == "gear") == (shaft_order, is_gear)
        ]
        # A tooth's impacts are themselves harmonics of its shaft.
        combed = without_harmonics(spectrum, meshes_hz if is_gear else meshes_hz + shafts_hz)
        top_hz = speed.high_hz * max((N_HARMONICS[each.fault] + 1) * each.order for each in group)
        levels = kurtogram(combed, top_hz)
        spectra = {
            level.best: EnvelopeSpectrum.of_band(combed, *level.best[:2], shaft_order * speed.hz, top_hz)
            for level in levels
        }
        for suspect in group:
            tried = [
                Finding(family_of(suspect, each, speed, shafts_hz), band, each)
                for band, each in spectra.items()
            ]
            findings.append(max(tried, key=lambda each: each.family.height_db - each.family.needed_db))
            kurtograms[suspect] = levels
    return findings, kurtograms


def _precedence(finding: Finding) -> tuple[bool, bool, float]:
    """A flaw in a bearing also swells with the shaft and the cage, so those two are blamed last."""
    family = finding.family
    if family.doubt:
        return False, False, family.height_db - family.needed_db
    return True, family.suspect.fault not in ("cage", "gear"), family.strength_db


def _decide(findings: list[Finding], speed: Speed) -> tuple[Verdict, str]:
    """Moves the finding that decides to the front."""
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
        f"{family.expected_hz:.4g} Hz. Their first {len(family.harmonics)} harmonics stand "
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
    near = [each for each in alike if abs(each.family.slip) < abs(alike[0].family.slip) + _SLIP / 2]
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
