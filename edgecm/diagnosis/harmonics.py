"""The search for a fault frequency's harmonics in an envelope spectrum, and the tests they must pass."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from edgecm.common.units import Doubles
from edgecm.dsp.envelope import EnvelopeSpectrum
from edgecm.model.machine import FaultFrequency, FaultType

# A rolling element's spin varies, which smears its higher harmonics. A tooth's impact is brief, and has many.
N_HARMONICS: dict[FaultType, int] = {"outer": 5, "inner": 5, "ball": 3, "cage": 5, "gear": 12}
FEWEST_CYCLES = 10
NO_LINE = "no line stands out"

# Healthy rolling elements also modulate the vibration as they pass, but only slightly. So the lower the
# modulation depth, the higher the SNR must be, within these bounds. A cage or gear fault needs the highest,
# because a healthy shaft also modulates the envelope at its own speed.
_LEAST_DB, _MOST_DB = 8, 17
_LEAST_WHITENED_DB, _FIRST_WHITENED_DB = 6, 13  # a healthy bearing's rollers have given 11 at the first
_CHANCE = 1e-8  # of noise passing for a family at one frequency; some thousands are tried
_DENSEST_COMB, _ABOVE_COMB_DB = 40, 3
_SHAFT_HARMONICS, _BESIDE_A_SHAFT = 20, 0.015


class SpectralLine(NamedTuple):
    frequency_hz: float
    snr_db: float
    modulation_depth: float

    def as_dict(self) -> dict[str, float]:
        return {"frequency_hz": self.frequency_hz, "height_db": self.snr_db, "depth": self.modulation_depth}


class ShaftSpeed(NamedTuple):
    """Of the shaft that the orders refer to. With slip, a bearing may seem to have any from low to high."""

    hz: float
    low_hz: float
    high_hz: float


@dataclass(frozen=True)
class HarmonicFamily:
    """One fault frequency's harmonics in one band. Its SNR and modulation depth are their medians."""

    fault_frequency: FaultFrequency
    expected_hz: float
    harmonics: tuple[SpectralLine, ...]
    sidebands: tuple[SpectralLine, ...]
    """Of the first two harmonics, where they stand out."""
    needed_db: float
    rejection_reason: str
    """Why it does not prove a fault; empty if it does."""

    @property
    def frequency_hz(self) -> float:
        return self.harmonics[0].frequency_hz

    @property
    def slip(self) -> float:
        return self.frequency_hz / self.expected_hz - 1

    @property
    def snr_db(self) -> float:
        return float(np.median([line.snr_db for line in self.harmonics]))

    @property
    def modulation_depth(self) -> float:
        return float(np.median([line.modulation_depth for line in self.harmonics]))

    @property
    def strength_db(self) -> float:
        """The same measure for every fault, whatever its number of harmonics."""
        return float(np.mean([line.snr_db for line in self.harmonics[:3]]))


def find_harmonics(
    fault_frequency: FaultFrequency,
    spectrum: EnvelopeSpectrum,
    speed: ShaftSpeed,
    tones_hz: list[float],
    *,
    is_prewhitened: bool = False,
) -> HarmonicFamily:
    """`tones_hz` are the shaft speeds. Prewhitening leaves no modulation depth to judge by."""
    multiples = np.arange(1, N_HARMONICS[fault_frequency.fault] + 1)
    low_hz, high_hz = fault_frequency.order * speed.low_hz, fault_frequency.order * speed.high_hz
    n_steps = int(np.clip(8 * multiples[-1] * (high_hz - low_hz) / spectrum.resolution_hz, 20, 4000))
    tried_hz = np.outer(np.linspace(low_hz, high_hz, n_steps), multiples)
    snrs_db = np.maximum(spectrum.snr_db(tried_hz), 0)
    found_hz = tried_hz[(np.median(snrs_db, axis=1) + snrs_db.mean(axis=1)).argmax()]

    harmonics, sidebands = _lines(spectrum, found_hz), list[SpectralLine]()
    if fault_frequency.sideband_order:
        beside_hz = np.add.outer(
            found_hz[:2], np.array([-1, 1]) * fault_frequency.sideband_order * speed.hz
        ).ravel()
        least_db = max(_noise_db(spectrum, 0.001), _LEAST_DB / 2)
        sidebands = [line for line in _lines(spectrum, beside_hz) if line.snr_db >= least_db]
    modulation_depth = float(np.median(spectrum.modulation_depth(found_hz)))
    least_db = _LEAST_WHITENED_DB if is_prewhitened else _least_db(fault_frequency.fault, modulation_depth)
    needed_db = max(_chance_db(fault_frequency.fault, spectrum), least_db)
    rejection_reason = _weakness(harmonics, spectrum, needed_db) or _other_cause(
        fault_frequency, found_hz, spectrum, tones_hz
    )
    if is_prewhitened and not rejection_reason and harmonics[0].snr_db < _FIRST_WHITENED_DB:
        rejection_reason = (
            f"its first line stands only {harmonics[0].snr_db:.1f} dB high, as it may when healthy"
        )
    return HarmonicFamily(
        fault_frequency,
        fault_frequency.order * speed.hz,
        harmonics,
        tuple(sidebands),
        needed_db,
        rejection_reason,
    )


def _lines(spectrum: EnvelopeSpectrum, frequencies_hz: Doubles) -> tuple[SpectralLine, ...]:
    columns = frequencies_hz, spectrum.snr_db(frequencies_hz), spectrum.modulation_depth(frequencies_hz)
    return tuple(SpectralLine(*row) for row in np.transpose(columns).tolist())


def _noise_db(spectrum: EnvelopeSpectrum, chance: float) -> float:
    """The SNR that noise exceeds with this chance, at one frequency."""
    rare, median = special.gammainccinv(spectrum.n_averaged, [chance, 0.5])
    return float(10 * np.log10(rare / median))


def _chance_db(fault: FaultType, spectrum: EnvelopeSpectrum) -> float:
    n_lines = N_HARMONICS[fault]
    majority = (n_lines + 1) // 2
    chance = (_CHANCE / math.comb(n_lines, majority)) ** (1 / majority)
    return _noise_db(spectrum, chance) + 1  # the floor is known to about 1 dB


def _least_db(fault: FaultType, modulation_depth: float) -> float:
    for_depth_db = _MOST_DB if fault in ("cage", "gear") else -20 * math.log10(max(modulation_depth, 1e-9))
    return max(_LEAST_DB, min(for_depth_db, _MOST_DB))


def _weakness(harmonics: tuple[SpectralLine, ...], spectrum: EnvelopeSpectrum, needed_db: float) -> str:
    snrs_db = [line.snr_db for line in harmonics]
    snr_db, clear_db = float(np.median(snrs_db)), max(_noise_db(spectrum, 1e-5), _LEAST_DB)
    if snr_db >= needed_db:
        return "" if snrs_db[0] >= _noise_db(spectrum, 0.01) else "its first harmonic is missing"
    if not (n_clear := sum(each >= clear_db for each in snrs_db)):
        return NO_LINE
    if snr_db >= clear_db:
        return f"its lines stand only {snr_db:.1f} dB above the noise, as they may in a healthy machine"
    return f"only {n_clear} of its first {len(harmonics)} harmonics stand{'s' * (n_clear == 1)} out"


def _other_cause(
    fault_frequency: FaultFrequency, found_hz: Doubles, spectrum: EnvelopeSpectrum, tones_hz: list[float]
) -> str:
    first_hz, snr_db = found_hz[0], np.median(spectrum.snr_db(found_hz))
    for tone_hz in tones_hz if fault_frequency.fault != "gear" else ():
        multiple = round(first_hz / tone_hz)
        reach_hz = max(spectrum.resolution_hz / 4, _BESIDE_A_SHAFT * tone_hz * (multiple == 1))
        if multiple <= _SHAFT_HARMONICS and abs(first_hz - multiple * tone_hz) < reach_hz:
            return f"its lines are harmonics of a shaft at {tone_hz:.4g} Hz, which a healthy gearbox has too"
    for division in range(2, min(int(first_hz / (4 * spectrum.resolution_hz)), _DENSEST_COMB) + 1):
        multiples = np.arange(division // 2, division * len(found_hz))
        between_db = spectrum.snr_db(multiples[multiples % division > 0] * first_hz / division)
        usual_db, high_db = np.percentile(between_db, [50, 75])
        # Rolling elements differ, so a race's impacts vary as the cage turns. That comb is their own.
        if fault_frequency.n_elements and 2 * fault_frequency.n_elements % division == 0:
            high_db = usual_db
        if usual_db > _noise_db(spectrum, 0.05) and high_db > snr_db - _ABOVE_COMB_DB:
            return f"its lines are no higher than others that come every {first_hz / division:.4g} Hz"
    return ""
