"""The ranking as it would have stood at each time, with only the past in view."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from edgecm.common.errors import InputError
from edgecm.common.terminal import time_text
from edgecm.common.units import Doubles
from edgecm.model.channel import ChannelKey
from edgecm.ranking.forests import PLAIN, Tracks, forests_for, plain_measures
from edgecm.ranking.order import MEASURES, RankingRow, ranked
from edgecm.ranking.positions import FleetSettings
from edgecm.ranking.series import Series
from edgecm.ranking.track import FEATURES, LEAST_POINTS, Track

_FITS = 12
_MOST_TIMES = 500_000  # of twice as many distinct times, an even selection stands for all


def step_times(fleet: Mapping[ChannelKey, Series], most: int, end: float | None = None) -> list[float]:
    """The times of the readings up to `end`, or `most` of them evenly picked. The last is always there."""
    times = np.empty(0)
    for batch in _batches_of_times(fleet):
        times = np.union1d(times, batch)
        if len(times) > 2 * _MOST_TIMES:
            times = times[np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int)]
    if end is not None:
        if end < times[0]:
            raise InputError(f"--at is before the first reading, of {time_text(times[0])}.")
        times = np.append(times[times < end], end)
    picked = np.linspace(len(times) - 1, 0, min(most, len(times)))[::-1].round().astype(int)
    return [float(time) for time in times[picked]]


def _batches_of_times(fleet: Mapping[ChannelKey, Series]) -> Iterator[Doubles]:
    batch, n_times = [], 0
    for series in fleet.values():
        batch.append(series.time.copy())
        series.release()
        if (n_times := n_times + len(series.time)) > _MOST_TIMES:
            yield np.concatenate(batch)
            batch, n_times = [], 0
    yield np.concatenate([*batch, []])


def tracks_at(fleet: Mapping[ChannelKey, Series], time: float) -> dict[ChannelKey, Track]:
    return {key: track for key, series in fleet.items() if (track := series.track(time))}


def rankings(
    fleet: Mapping[ChannelKey, Series], times: Sequence[float], settings: FleetSettings
) -> Iterator[tuple[float, list[RankingRow]]]:
    """Forests are fitted a dozen times on the way, whenever a channel comes or goes, and at the end."""
    positions, run = settings.positions(fleet), None
    for time in times:
        tracks = tracks_at(fleet, time)
        if run and (
            len(run.times) * _FITS >= len(times)
            or time == times[-1]
            or _membership(tracks) != _membership(run.tracks)
        ):
            yield from run.ranked(fleet, positions)
            run = None
        run = run or _Run(tracks)
        run.add(time, tracks)
    if run:
        yield from run.ranked(fleet, positions)


def _membership(tracks: Tracks) -> tuple[set[ChannelKey], bool]:
    return set(tracks), any(len(track.time) >= LEAST_POINTS for track in tracks.values())


class _Run:
    """Times that share their forests. Those are fitted on the first one's `tracks`; no others are kept."""

    def __init__(self, tracks: Tracks) -> None:
        self.tracks, self.times = tracks, list[float]()
        self._departures: list[Doubles] = []
        self._plain: list[Doubles] = []

    def add(self, time: float, tracks: Tracks) -> None:
        own = [tracks[key] for key in self.tracks]
        self.times.append(time)
        self._departures.append(np.array([track.departure for track in own]).reshape(-1, len(FEATURES)))
        self._plain.append(
            np.array([[*plain_measures(track).values()] for track in own], float).reshape(-1, len(PLAIN))
        )

    def ranked(
        self, fleet: Mapping[ChannelKey, Series], positions: dict[ChannelKey, str]
    ) -> Iterator[tuple[float, list[RankingRow]]]:
        departures, places = np.array(self._departures), {key: place for place, key in enumerate(self.tracks)}
        measures = np.full((len(self.times), len(places), len(MEASURES)), np.nan)
        measures[..., : len(PLAIN)] = self._plain
        for forest in forests_for(self.tracks, positions):
            members = [places[key] for key in forest.members]
            scores = forest.fit(self.tracks).scores(departures[:, members])
            for name in forest.score_names:
                measures[:, members, MEASURES.index(name)] = scores
        for time, table in zip(self.times, measures, strict=True):
            measured = {
                key: {name: value for name, value in zip(MEASURES, row, strict=True) if math.isfinite(value)}
                for key, row in zip(places, table.tolist(), strict=True)
            }
            last_known_of = {
                key: found for key, series in fleet.items() if (found := series.last_known(time))
            }
            yield time, ranked(last_known_of, measured, positions)
