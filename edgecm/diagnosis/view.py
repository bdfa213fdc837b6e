"""The part of an envelope spectrum that is worth showing, for a picture and for the collector's page."""

from typing import NamedTuple, Self

import numpy as np

from edgecm.common.units import Doubles
from edgecm.diagnosis.harmonics import SpectralLine
from edgecm.diagnosis.verdict import Diagnosis

_MOST_POINTS = 1200


class FrequencyMarkers(NamedTuple):
    label: str
    fault: str
    frequencies_hz: list[float]


class EnvelopeView(NamedTuple):
    frequencies_hz: Doubles
    modulation_depths: Doubles
    harmonics: FrequencyMarkers
    """Of the verdict's part, or of the nearest miss."""
    sidebands: tuple[SpectralLine, ...]
    others: list[FrequencyMarkers]
    """The other fault frequencies of that shaft."""

    @classmethod
    def of(cls, diagnosis: Diagnosis) -> Self:
        """It must have a finding."""
        first, *rest = diagnosis.findings
        family, spectrum = first.family, first.spectrum
        others = [
            each
            for each in rest
            if each.family.fault_frequency.shaft_order == family.fault_frequency.shaft_order
        ]
        top_hz = max(
            family.harmonics[-1].frequency_hz, *(each.family.expected_hz for each in (first, *others))
        )
        n_shown = min(
            int(np.searchsorted(spectrum.frequencies_hz, 1.08 * top_hz)), len(spectrum.modulation_depths)
        )
        starts = np.arange(0, n_shown, 1 + n_shown // _MOST_POINTS)
        return cls(
            spectrum.frequencies_hz[starts],
            np.maximum.reduceat(spectrum.modulation_depths[:n_shown], starts),
            FrequencyMarkers(
                first.place, family.fault_frequency.fault, [line.frequency_hz for line in family.harmonics]
            ),
            family.sidebands,
            [
                FrequencyMarkers(each.place, each.family.fault_frequency.fault, [each.family.expected_hz])
                for each in others
            ],
        )
