"""The dictionary's indicators: it is updated after each block, and compared with its baseline."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgecm.model.limits import N_BANDS
from edgecm.monitor.settings import MonitorSettings
from edgecm.sparse.dictionary import Dictionary
from edgecm.sparse.distance import BaselineDistance
from edgecm.sparse.learning import adapt, grow
from edgecm.sparse.pursuit import Code


@dataclass(frozen=True)
class DictionaryUpdate:
    """What one block did to the dictionary.

    The distance remembers about `1 / anchor` blocks, so it stays high long after one stray shock, and the
    way back counts as adaptation. The drift-corrected values leave that out, and are the ones to judge.
    """

    distance_deg: float
    adaptation_deg: float
    drift_corrected_distance_deg: float
    drift_corrected_adaptation_deg: float
    dictionary: Dictionary


class DictionaryTracker:
    def __init__(
        self, baseline: Dictionary, settings: MonitorSettings, dictionary: Dictionary | None = None
    ) -> None:
        self._baseline, self._settings = baseline, settings
        self.dictionary = dictionary or baseline
        self._distance = BaselineDistance(baseline).distance
        self.distance_deg = self._distance(self.dictionary, baseline)

    def update_with(self, code: Code) -> DictionaryUpdate:
        before, before_deg, settings = self.dictionary, self.distance_deg, self._settings
        if settings.learning == "anchored":
            self.dictionary = adapt(
                before, code, settings.step, baseline=self._baseline, anchor=settings.anchor
            )
        elif settings.learning == "paper":
            self.dictionary = grow(adapt(before, code, settings.step), settings.max_atom)
        self.distance_deg = self._distance(self.dictionary, self._baseline)
        fall_deg = max(before_deg - self.distance_deg, 0)
        adaptation_deg = self._distance(self.dictionary, before)
        return DictionaryUpdate(
            self.distance_deg,
            adaptation_deg,
            max(self.distance_deg - fall_deg * (1 / settings.anchor - 1), 0),
            max(adaptation_deg - fall_deg, 0),
            self.dictionary,
        )


def change_by_band(dictionary: Dictionary, baseline: Dictionary) -> NDArray[np.float64]:
    """The squared change of the atoms' spectra, in `N_BANDS` equal bands up to half the rate."""
    n_bins = N_BANDS * -(-max(dictionary.longest, baseline.longest) // N_BANDS)
    change = ((dictionary.spectra(2 * n_bins) - baseline.spectra(2 * n_bins)) ** 2).sum(axis=0)
    return np.convolve(change[:n_bins].reshape(N_BANDS, -1).mean(axis=1), [0.25, 0.5, 0.25], "same")


def most_changed_hz(
    change: NDArray[np.float64], usual: Sequence[float], rate_hz: float
) -> tuple[float, float]:
    """The band in which `change` is furthest beyond the `usual`, out to half its peak.

    Atoms on a gear mesh move with every change of wind, and would otherwise hide a new band.
    """
    healthy = np.array(usual) if any(usual) else np.ones(N_BANDS)
    excess = change / (healthy + healthy.mean() / 10)  # an empty band is all rounding
    excess -= np.median(excess)
    peak = int(excess.argmax())
    outside = np.concatenate([[-1], np.flatnonzero(excess < excess[peak] / 2), [N_BANDS]])
    band_hz = rate_hz / 2 / N_BANDS
    return (outside[outside < peak].max() + 1) * band_hz, outside[outside > peak].min() * band_hz
