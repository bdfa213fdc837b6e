"""Envelope analysis of one segment: order tracking, demodulation, and a search at each fault frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edgecm.common.errors import InputError
from edgecm.common.terminal import sentence
from edgecm.common.units import MAX_RATE_HZ, MIN_RATE_HZ, Doubles
from edgecm.diagnosis.comparison import Comparison
from edgecm.diagnosis.decision import SLIP, FaultFinding, Verdict, decide
from edgecm.diagnosis.harmonics import FEWEST_CYCLES, N_HARMONICS, ShaftSpeed, find_harmonics
from edgecm.dsp.comb import without_harmonics
from edgecm.dsp.envelope import EnvelopeSpectrum
from edgecm.dsp.kurtogram import KurtogramLevel, kurtogram
from edgecm.dsp.order_tracking import (
    SPEED_TOLERANCE,
    angular_resampling,
    can_be_tracked,
    estimate_speed_hz,
    tacholess_order_tracking,
)
from edgecm.dsp.spectrum import Spectrum
from edgecm.model.machine import FaultFrequency, Machine
from edgecm.model.parts import estimated_speed, speed_mismatch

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
    findings: Sequence[FaultFinding] = ()
    """One for each fault frequency that was examined. The verdict's is first, or else the nearest miss."""
    kurtogram: Sequence[KurtogramLevel] = field(default=(), repr=False)

    @property
    def part(self) -> str | None:
        return None if self.verdict == "none" else self.findings[0].family.fault_frequency.part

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
    samples: ArrayLike,
    rate_hz: float,
    rpm: float | ArrayLike | None,
    machine: Machine,
    channel: str | None = None,
    *,
    healthy: Sequence[tuple[ArrayLike, float | ArrayLike]] = (),
) -> Diagnosis:
    """Look for each fault frequency in the envelope spectrum.

    `rpm` is a steady speed, or a profile at even steps of time for order tracking. With `None`, it is
    estimated from the gear mesh. `healthy` are pairs of samples and `rpm` from the same sensor when the
    machine was healthy, at the same rate. A line must then have risen over those at the nearest speed.

    With `channel`, only the shafts that it measures are examined. Samples that can prove nothing, since
    they are too few or constant, or the machine stands, give `none` with that reason.

    Raises:
        InputError: if the samples are not 1-D and finite, or more than 2**22; or a rate is out of range.
    """
    signal = np.asarray(samples, np.float64)
    if signal.ndim != 1 or len(signal) > MOST_SAMPLES or not np.isfinite(signal).all():
        raise InputError(f"the samples must be 1-D and finite, and {MOST_SAMPLES} at most")
    speeds = np.ravel(np.asarray(1 if rpm is None else rpm, np.float64))
    if not (MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ and len(speeds) and np.isfinite(speeds).all()):
        raise InputError(f"the rate must be from {MIN_RATE_HZ} to {MAX_RATE_HZ:g} Hz, and the speed finite")
    if not speeds.any():
        return Diagnosis("none", "The machine stands still.", 0)
    if len(signal) < FEWEST_SAMPLES or signal.min() == signal.max():
        return Diagnosis(
            "none", "The samples are too few, or all the same.", None if rpm is None else float(speeds.mean())
        )
    if rpm is not None:
        found = _at_speed(signal, rate_hz, speeds, machine, channel, healthy)
        mismatch = speed_mismatch(machine, signal, rate_hz, speeds)
        return replace(found, reason=f"{found.reason} {sentence(mismatch)}".strip())
    if not (estimate := estimated_speed(machine, signal, rate_hz)):
        return Diagnosis("none", "The speed is missing, and no gear mesh shows it.")
    if not estimate.is_sure:
        speeds_text = f"{estimate.rpm:.0f} and {estimate.other_rpm:.0f} rpm"
        return Diagnosis(
            "none", f"The speed is unsure: the gear mesh fits both {speeds_text}. Give it, or an `rpm_range`."
        )
    found = _at_speed(signal, rate_hz, np.array([estimate.rpm]), machine, channel, healthy)
    return replace(
        found, reason=f"{found.reason} The speed of {estimate.rpm:.0f} rpm was estimated from the gear mesh."
    )


def _at_speed(
    samples: Doubles,
    rate_hz: float,
    speeds: Doubles,
    machine: Machine,
    channel: str | None,
    healthy: Sequence[tuple[ArrayLike, float | ArrayLike]],
) -> Diagnosis:
    signal, rpm = samples / abs(samples).max(), float(speeds.mean())
    if can_be_tracked(speeds):
        signal = angular_resampling(signal, abs(speeds))
    else:
        speeds = np.array([rpm])
    if not rpm:
        return Diagnosis("none", "The machine stands still.", 0)
    obstacles = {
        each: _obstacle(each, len(signal), rate_hz, abs(rpm) / 60)
        for each in machine.fault_frequencies(channel)
    }
    unexamined = _unexamined(obstacles)
    if not (
        fault_frequencies := [
            fault_frequency for fault_frequency, obstacle in obstacles.items() if not obstacle
        ]
    ):
        return Diagnosis("none", unexamined or "The machine has no bearing or gear for this channel.", rpm)

    signal = tacholess_order_tracking(
        signal,
        rate_hz,
        abs(rpm) / 60 * max(fault_frequency.shaft_order for fault_frequency in fault_frequencies),
    )
    speed = _speed(signal, rate_hz, abs(rpm) / 60, machine)
    findings, levels = _examine(Spectrum.faded(signal, rate_hz), speed, fault_frequencies, machine)
    comparison = Comparison.of(samples, rate_hz, speeds, machine, channel, healthy)
    verdict, reason = comparison.decide(findings, speed) if comparison else decide(findings, speed)
    if healthy and not comparison:
        reason += " The healthy recordings are too short to compare with."
    if abs(60 * speed.hz / abs(rpm) - 1) > _WORTH_TELLING:
        reason += f" The signal's tones put the speed at {60 * speed.hz:.0f} rpm, and not at {abs(rpm):.0f}."
    return Diagnosis(
        verdict,
        f"{reason} {unexamined}".strip(),
        60 * speed.hz,
        findings,
        levels[findings[0].family.fault_frequency],
    )


def _obstacle(fault_frequency: FaultFrequency, n_samples: int, rate_hz: float, stated_hz: float) -> str:
    needed_s = (
        max(FEWEST_CYCLES / fault_frequency.order, _FEWEST_TURNS / fault_frequency.shaft_order) / stated_hz
    )
    if n_samples / rate_hz < needed_s:
        return f"{n_samples / rate_hz:.3g} s is too short"
    return "the sample rate is too low" if 3 * fault_frequency.order * stated_hz > rate_hz / 2 else ""


def _unexamined(obstacles: dict[FaultFrequency, str]) -> str:
    sentences = []
    for obstacle in dict.fromkeys(filter(None, obstacles.values())):
        faults = dict[str, list[str]]()
        for fault_frequency in (
            fault_frequency for fault_frequency, its in obstacles.items() if its == obstacle
        ):
            faults.setdefault(fault_frequency.part, []).append(fault_frequency.fault)
        parts = (
            part if kinds == ["gear"] else f"{part} for {' or '.join(kinds)} faults"
            for part, kinds in faults.items()
        )
        sentences.append(f"At this speed, {obstacle} to examine {' or '.join(parts)}.")
    return " ".join(sentences)


def _speed(signal: Doubles, rate_hz: float, stated_hz: float, machine: Machine) -> ShaftSpeed:
    true_hz = estimate_speed_hz(signal, rate_hz, stated_hz, machine.tone_orders, machine.bearing_orders)
    tolerance = SPEED_TOLERANCE if true_hz == stated_hz else SLIP
    return ShaftSpeed(
        true_hz, min(true_hz, stated_hz) * (1 - tolerance), max(true_hz, stated_hz) * (1 + tolerance)
    )


def _examine(
    spectrum: Spectrum, speed: ShaftSpeed, fault_frequencies: list[FaultFrequency], machine: Machine
) -> tuple[list[FaultFinding], dict[FaultFrequency, list[KurtogramLevel]]]:
    """The band of highest kurtosis need not have the clearest harmonics, so each level's best is tried."""
    shafts_hz = [shaft.ratio * speed.hz for shaft in machine.shaft]
    meshes_hz = [mesh.order * speed.hz for mesh in machine.meshes()]
    findings, kurtograms = [], {}
    for shaft_order, is_gear in dict.fromkeys(
        (each.shaft_order, each.fault == "gear") for each in fault_frequencies
    ):
        group = [
            each
            for each in fault_frequencies
            if (each.shaft_order, each.fault == "gear") == (shaft_order, is_gear)
        ]
        # A tooth's impacts are themselves harmonics of its shaft.
        combed = without_harmonics(spectrum, meshes_hz if is_gear else meshes_hz + shafts_hz)
        top_hz = speed.high_hz * max((N_HARMONICS[each.fault] + 1) * each.order for each in group)
        levels = kurtogram(combed, top_hz)
        spectra = {
            level.best: EnvelopeSpectrum.of_band(combed, *level.best[:2], shaft_order * speed.hz, top_hz)
            for level in levels
        }
        for fault_frequency in group:
            tried = [
                FaultFinding(find_harmonics(fault_frequency, each, speed, shafts_hz), band, each)
                for band, each in spectra.items()
            ]
            if fault_frequency.fault == "ball":
                bursts = EnvelopeSpectrum.of_bursts(spectrum, shaft_order * speed.hz, top_hz)
                family = find_harmonics(fault_frequency, bursts, speed, shafts_hz, is_prewhitened=True)
                tried.append(FaultFinding(family, levels[0].best, bursts))
            findings.append(max(tried, key=lambda each: each.family.snr_db - each.family.needed_db))
            kurtograms[fault_frequency] = levels
    return findings, kurtograms
