"""The search for one suspect's harmonics in an envelope spectrum, and the doubts that they must pass."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgecm.common.units import Doubles
from edgecm.diagnosis.envelope import EnvelopeSpectrum
from edgecm.diagnosis.machine import Fault, Suspect

# A ball's spin wanders, which smears its higher harmonics. A tooth strikes briefly, which gives it many.
N_HARMONICS: dict[Fault, int] = {"outer": 5, "inner": 5, "ball": 3, "cage": 5, "gear": 12}
FEWEST_CYCLES = 10

# Sound balls swell the vibration too as they pass, but in shallow lines. So the shallower a family is, the
# higher it must stand, within these bounds. A cage and a gear need the most: sound shafts swell once a turn.
_LEAST_DB, _MOST_DB = 8, 17
_CHANCE = 1e-8  # of noise passing for a family at one frequency; some thousands are tried
_DENSEST_COMB, _ABOVE_COMB_DB = 40, 3
_USUAL_SLIP = 0.01


class Line(NamedTuple):
    frequency_hz: float
    height_db: float
    depth: float


class Speed(NamedTuple):
    """Of the shaft that the orders refer to. With slip, a bearing may seem to have any from low to high."""

    hz: float
    low_hz: float
    high_hz: float


@dataclass(frozen=True)
class Family:
    """The best that one band shows of one suspect. Its height and depth are its harmonics' medians."""

    suspect: Suspect
    expected_hz: float
    harmonics: tuple[Line, ...]
    sidebands: tuple[Line, ...]
    """Those beside the first two harmonics that stand out."""
    needed_db: float
    doubt: str
    """Why it is no proof; empty if it is."""

    @property
    def frequency_hz(self) -> float:
        return self.harmonics[0].frequency_hz

    @property
    def slip(self) -> float:
        return self.frequency_hz / self.expected_hz - 1

    @property
    def height_db(self) -> float:
        return float(np.median([line.height_db for line in self.harmonics]))

    @property
    def depth(self) -> float:
        return float(np.median([line.depth for line in self.harmonics]))

    @property
    def strength_db(self) -> float:
        """The same measure for every fault, whatever its number of harmonics."""
        return float(np.mean([line.height_db for line in self.harmonics[:3]]))


def family_of(suspect: Suspect, spectrum: EnvelopeSpectrum, speed: Speed, tones_hz: list[float]) -> Family:
    """`tones_hz` are the rates of the shafts."""
    multiples = np.arange(1, N_HARMONICS[suspect.fault] + 1)
    low_hz, high_hz = suspect.order * speed.low_hz, suspect.order * speed.high_hz
    n_steps = int(np.clip(8 * multiples[-1] * (high_hz - low_hz) / spectrum.resolution_hz, 20, 4000))
    tried_hz = np.outer(np.linspace(low_hz, high_hz, n_steps), multiples)
    heights_db = np.maximum(spectrum.height_db(tried_hz), 0)
    found_hz = tried_hz[(np.median(heights_db, axis=1) + heights_db.mean(axis=1)).argmax()]

    harmonics, sidebands = _lines(spectrum, found_hz), list[Line]()
    if suspect.sideband_order:
        beside_hz = np.add.outer(found_hz[:2], np.array([-1, 1]) * suspect.sideband_order * speed.hz).ravel()
        least_db = max(spectrum.noise_db(0.001), _LEAST_DB / 2)
        sidebands = [line for line in _lines(spectrum, beside_hz) if line.height_db >= least_db]
    depth = float(np.median(spectrum.depth(found_hz)))
    needed_db = _needed_db(suspect.fault, spectrum, depth)
    has_slipped = suspect.fault != "gear" and abs(found_hz[0] / (suspect.order * speed.hz) - 1) > _USUAL_SLIP
    doubt = _weakness(harmonics, spectrum, needed_db) or _other_cause(
        found_hz, spectrum, tones_hz if has_slipped else []
    )
    return Family(suspect, suspect.order * speed.hz, harmonics, tuple(sidebands), needed_db, doubt)


def _lines(spectrum: EnvelopeSpectrum, frequencies_hz: Doubles) -> tuple[Line, ...]:
    columns = frequencies_hz, spectrum.height_db(frequencies_hz), spectrum.depth(frequencies_hz)
    return tuple(Line(*row) for row in np.transpose(columns).tolist())


def _needed_db(fault: Fault, spectrum: EnvelopeSpectrum, depth: float) -> float:
    n_lines = N_HARMONICS[fault]
    majority = (n_lines + 1) // 2
    noise_db = spectrum.noise_db((_CHANCE / math.comb(n_lines, majority)) ** (1 / majority))
    for_depth_db = _MOST_DB if fault in ("cage", "gear") else -20 * math.log10(max(depth, 1e-9))
    return max(noise_db + 1, _LEAST_DB, min(for_depth_db, _MOST_DB))  # the floor is known to about 1 dB


def _weakness(harmonics: tuple[Line, ...], spectrum: EnvelopeSpectrum, needed_db: float) -> str:
    heights_db = [line.height_db for line in harmonics]
    height_db, clear_db = float(np.median(heights_db)), max(spectrum.noise_db(1e-5), _LEAST_DB)
    if height_db >= needed_db:
        return "" if heights_db[0] >= spectrum.noise_db(0.01) else "its first harmonic is missing"
    if not (n_clear := sum(each >= clear_db for each in heights_db)):
        return "no line stands out"
    if height_db >= clear_db:
        return f"its lines stand only {height_db:.1f} dB high, as they may in a sound machine"
    return f"only {n_clear} of its first {len(harmonics)} harmonics stand{'s' * (n_clear == 1)} out"


def _other_cause(found_hz: Doubles, spectrum: EnvelopeSpectrum, tones_hz: list[float]) -> str:
    first_hz, height_db = found_hz[0], np.median(spectrum.height_db(found_hz))
    for tone_hz in tones_hz:
        multiple = round(first_hz / tone_hz)
        if abs(first_hz - multiple * tone_hz) < spectrum.resolution_hz / 4:
            return f"its lines are harmonics of a shaft at {tone_hz:.4g} Hz, as a bearing's seldom are"
    for division in range(2, min(int(first_hz / (4 * spectrum.resolution_hz)), _DENSEST_COMB) + 1):
        teeth = np.arange(division // 2, division * len(found_hz))
        between_db = spectrum.height_db(teeth[teeth % division > 0] * first_hz / division)
        usual_db, high_db = np.percentile(between_db, [50, 75])
        if usual_db > spectrum.noise_db(0.05) and high_db > height_db - _ABOVE_COMB_DB:
            return f"its lines are no higher than others that come every {first_hz / division:.4g} Hz"
    return ""
