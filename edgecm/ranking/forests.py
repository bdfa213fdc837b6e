"""Isolation forests on pairs of indicators (Martin-del-Campo and Al-Kahwati)."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from edgecm.common.units import Doubles
from edgecm.model.channel import ChannelKey
from edgecm.ranking.positions import grouped
from edgecm.ranking.track import FEATURES, LEAST_POINTS, Track

PAIRS = {
    "distance_fidelity": ("baseline_distance_deg", "fidelity_db"),
    "rms_kurtosis": ("rms_g", "kurtosis"),
    "crest_kurtosis": ("crest_factor", "kurtosis"),
}
SCOPES = ("pooled", "own")
SCORES = tuple(f"{scope}_{pair}" for scope in SCOPES for pair in PAIRS)
DECIDING = SCORES[0]
_LARGEST = 1e30  # the trees work in float32

Tracks = Mapping[ChannelKey, Track]
Measures = dict[str, float | None]


class Forest(NamedTuple):
    """One forest, which gives its `members` a score in each of its `scopes`."""

    scopes: tuple[str, ...]
    pair: str
    members: tuple[ChannelKey, ...]

    @property
    def score_names(self) -> list[str]:
        return [f"{scope}_{self.pair}" for scope in self.scopes]

    def enter(self, scores: Mapping[ChannelKey, float], measures: Mapping[ChannelKey, Measures]) -> None:
        for key, score in scores.items():
            measures[key].update(dict.fromkeys(self.score_names, score))

    def scores(self, moments: Sequence[Tracks]) -> list[dict[ChannelKey, float]]:
        """Fit on the first moment's tracks, and score the present of each moment.

        A score is the paper's Eq. 14. It lies between -0.5 and 0.5, and the lowest is the most unusual.
        """
        from sklearn.ensemble import IsolationForest

        columns = [FEATURES.index(name) for name in PAIRS[self.pair]]

        def centred(values: Doubles, track: Track) -> Doubles:
            return np.clip((values - track.usual)[..., columns], -_LARGEST, _LARGEST)

        past = np.concatenate([centred(moments[0][key].values, moments[0][key]) for key in self.members])
        past = past[np.isfinite(past).all(axis=1)]
        places = [(number, key) for number in range(len(moments)) for key in self.members]
        now = np.array(
            [centred(moments[number][key].present, moments[number][key]) for number, key in places]
        )
        is_known = np.isfinite(now).all(axis=1)
        found: list[dict[ChannelKey, float]] = [{} for _ in moments]
        if len(past) >= LEAST_POINTS and is_known.any():
            scores = 0.5 + IsolationForest(random_state=0).fit(past).score_samples(now[is_known])
            for place, score in zip(np.flatnonzero(is_known), scores, strict=True):
                number, key = places[place]
                found[number][key] = float(score)
        return found


def forests_for(keys: Iterable[ChannelKey], positions: dict[ChannelKey, str]) -> list[Forest]:
    """A channel that is alone at its position has one forest for both scopes."""
    forests = []
    for pair, members in product(PAIRS, grouped(keys, positions).values()):
        forests.append(Forest(SCOPES if len(members) == 1 else ("pooled",), pair, tuple(members)))
        forests += [Forest(("own",), pair, (key,)) for key in members if len(members) > 1]
    return forests


def plain_measures(track: Track) -> Measures:
    """What a channel's own track says. The forests add their scores to this."""
    distance_deg, fidelity_db = (
        value if math.isfinite(value) else None for value in track.present[:2].tolist()
    )
    return {
        "baseline_distance_deg": distance_deg,
        "fidelity_db": fidelity_db,
        "slope_deg_per_day": track.slope_deg_per_day,
    }
