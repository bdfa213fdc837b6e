"""From one stretch of samples to the name of the part that knocks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edgecm.common.errors import InputError
from edgecm.common.units import MAX_RATE_HZ, MIN_RATE_HZ, Doubles
from edgecm.diagnosis.comb import without_harmonics
from edgecm.diagnosis.decision import SLIP, Finding, Verdict, decide
from edgecm.diagnosis.envelope import EnvelopeSpectrum
from edgecm.diagnosis.families import FEWEST_CYCLES, N_HARMONICS, Speed, family_of
from edgecm.diagnosis.kurtogram import Level, kurtogram
from edgecm.diagnosis.machine import Machine, Suspect
from edgecm.diagnosis.spectrum import Spectrum
from edgecm.diagnosis.speed import SPEED_DOUBT, steadied, true_speed_hz

MOST_SAMPLES, FEWEST_SAMPLES = 2**22, 256
_WORTH_TELLING = 0.005  # a correction of the speed
_FEWEST_TURNS = 4  # or one part's lines cannot be told from another's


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
    verdict, reason = decide(findings, speed)
    if abs(60 * speed.hz / abs(rpm) - 1) > _WORTH_TELLING:
        reason += f" The signal's tones put the speed at {60 * speed.hz:.0f} rpm, and not at {abs(rpm):.0f}."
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
            part if kinds == ["gear"] else f"{part} for {' or '.join(kinds)} faults"
            for part, kinds in faults.items()
        )
        sentences.append(f"At this speed, {obstacle} to examine {' or '.join(parts)}.")
    return " ".join(sentences)


def _speed(signal: Doubles, rate_hz: float, stated_hz: float, machine: Machine) -> Speed:
    true_hz = true_speed_hz(signal, rate_hz, stated_hz, machine.tone_orders, machine.bearing_orders)
    doubt = SPEED_DOUBT if true_hz == stated_hz else SLIP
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
