"""Isolation forests on pairs of indicators (Martin-del-Campo and Al-Kahwati)."""

import math
from collections.abc import Iterable, Mapping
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
PLAIN = ("baseline_distance_deg", "fidelity_db", "slope_deg_per_day")
DECIDING = SCORES[0]
OUTLIER_BELOW = 0
_MOST_SHOWN = 3000
_MOST_FITTED = 100_000  # the trees draw 25,600 in all, but each one walks through every point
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

    def fit(self, tracks: Tracks) -> "FittedForest":
        return FittedForest(self, tracks)


class Scatter(NamedTuple):
    """A forest's points: each one's pair of indicators less its channel's usual values, and its score."""

    past: Doubles
    """`(n_points, 3)`."""
    present: dict[ChannelKey, tuple[float, float, float]]


class FittedForest:
    """A score is the paper's Eq. 14. It lies between -0.5 and 0.5, and the lowest is the most unusual."""

    def __init__(self, forest: Forest, tracks: Tracks) -> None:
        from sklearn.ensemble import IsolationForest

        self._members, self._tracks = forest.members, tracks
        self._columns = [FEATURES.index(name) for name in PAIRS[forest.pair]]
        past = np.concatenate([self._pair(tracks[key].values - tracks[key].usual) for key in forest.members])
        past = past[np.isfinite(past).all(axis=1)]
        if len(past) > _MOST_FITTED:
            past = past[np.sort(np.random.default_rng(0).choice(len(past), _MOST_FITTED, replace=False))]
        self._past = past
        self._model = IsolationForest(random_state=0).fit(past) if len(past) >= LEAST_POINTS else None

    def scores(self, departures: Doubles) -> Doubles:
        """Of tracks' departures, which lie along the last axis. NaN where there is no score."""
        points = self._pair(departures)
        is_known, scores = np.isfinite(points).all(axis=-1), np.full(points.shape[:-1], np.nan)
        if self._model and is_known.any():
            scores[is_known] = self._scores(points[is_known])
        return scores

    def present_scores(self) -> dict[ChannelKey, float]:
        """Of the tracks that it was fitted on."""
        scores = self.scores(np.array([self._tracks[key].departure for key in self._members])).tolist()
        return {key: score for key, score in zip(self._members, scores, strict=True) if math.isfinite(score)}

    def scatter(self) -> Scatter | None:
        """Of the tracks that it was fitted on, evenly thinned."""
        if not self._model:
            return None
        shown, present = self._past[:: -(-len(self._past) // _MOST_SHOWN)], {}
        for key, score in self.present_scores().items():
            x, y = self._pair(self._tracks[key].departure).tolist()
            present[key] = x, y, score
        return Scatter(np.column_stack([shown, self._scores(shown)]), present)

    def _pair(self, departures: Doubles) -> Doubles:
        return np.clip(departures[..., self._columns], -_LARGEST, _LARGEST)

    def _scores(self, points: Doubles) -> Doubles:
        assert self._model
        return np.asarray(0.5 + self._model.score_samples(points))


def scatters_of(tracks: Tracks, positions: dict[ChannelKey, str]) -> dict[str, Scatter]:
    """The deciding forest's, by position."""
    deciding = (forest for forest in forests_for(tracks, positions) if DECIDING in forest.score_names)
    found = {positions[forest.members[0]]: forest.fit(tracks).scatter() for forest in deciding}
    return {position: scatter for position, scatter in found.items() if scatter}


def forests_for(keys: Iterable[ChannelKey], positions: dict[ChannelKey, str]) -> list[Forest]:
    """A channel that is alone at its position has one forest for both scopes."""
    forests = []
    for pair, members in product(PAIRS, grouped(keys, positions).values()):
        forests.append(Forest(SCOPES if len(members) == 1 else ("pooled",), pair, tuple(members)))
        forests += [Forest(("own",), pair, (key,)) for key in members if len(members) > 1]
    return forests


def plain_measures(track: Track) -> Measures:
    """What a channel's own track says. The forests add their scores to this."""
    values = *track.present[:2].tolist(), track.slope_deg_per_day
    return {
        name: value if value is None or math.isfinite(value) else None
        for name, value in zip(PLAIN, values, strict=True)
    }
