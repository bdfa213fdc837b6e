"""The part of an envelope spectrum that is worth showing, for a picture and for the collector's page."""

from typing import NamedTuple, Self

import numpy as np

from edgecm.common.units import Doubles
from edgecm.diagnosis.families import Line
from edgecm.diagnosis.verdict import Diagnosis

_MOST_POINTS = 1200


class Marks(NamedTuple):
    label: str
    fault: str
    frequencies_hz: list[float]


class View(NamedTuple):
    frequencies_hz: Doubles
    depths: Doubles
    harmonics: Marks
    """Of the verdict's part, or of the nearest miss."""
    sidebands: tuple[Line, ...]
    others: list[Marks]
    """Where the other parts on that shaft would knock."""

    @classmethod
    def of(cls, diagnosis: Diagnosis) -> Self:
        """It must have a finding."""
        first, *rest = diagnosis.findings
        family, spectrum = first.family, first.spectrum
        others = [each for each in rest if each.family.suspect.shaft_order == family.suspect.shaft_order]
        top_hz = max(
            family.harmonics[-1].frequency_hz, *(each.family.expected_hz for each in (first, *others))
        )
        n_shown = min(int(np.searchsorted(spectrum.frequencies_hz, 1.08 * top_hz)), len(spectrum.depths))
        starts = np.arange(0, n_shown, 1 + n_shown // _MOST_POINTS)
        return cls(
            spectrum.frequencies_hz[starts],
            np.maximum.reduceat(spectrum.depths[:n_shown], starts),
            Marks(first.place, family.suspect.fault, [line.frequency_hz for line in family.harmonics]),
            family.sidebands,
            [Marks(each.place, each.family.suspect.fault, [each.family.expected_hz]) for each in others],
        )
