"""The ranking as it would have stood at each time, with only the past in view."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from edgecm.common.errors import InputError
from edgecm.common.terminal import time_text
from edgecm.model.channel import ChannelKey
from edgecm.ranking.forests import Tracks, forests_for, plain_measures
from edgecm.ranking.order import RankingRow, ranked
from edgecm.ranking.positions import FleetSettings
from edgecm.ranking.series import Series
from edgecm.ranking.track import LEAST_POINTS

_FITS = 12


def step_times(fleet: Mapping[ChannelKey, Series], most: int, end: float | None = None) -> list[float]:
    """The times of the readings up to `end`, or `most` of them evenly picked. The last is always there."""
    times = np.unique(np.concatenate([series.time for series in fleet.values()]))
    if end is not None:
        if end < times[0]:
            raise InputError(f"--at is before the first reading, of {time_text(times[0])}.")
        times = np.append(times[times < end], end)
    picked = np.linspace(len(times) - 1, 0, min(most, len(times)))[::-1].round().astype(int)
    return [float(time) for time in times[picked]]


def rankings(
    fleet: Mapping[ChannelKey, Series], times: Sequence[float], settings: FleetSettings
) -> Iterator[tuple[float, list[RankingRow]]]:
    """Forests are fitted a dozen times on the way, whenever a channel comes or goes, and at the end."""
    positions = settings.positions(fleet)
    run: list[tuple[float, Tracks]] = []
    for time in times:
        tracks = {key: track for key, series in fleet.items() if (track := series.track(time))}
        is_due = len(run) * _FITS >= len(times) or time == times[-1]
        if run and (is_due or _membership(tracks) != _membership(run[0][1])):
            yield from _ranked_run(fleet, run, positions)
            run = []
        run.append((time, tracks))
    yield from _ranked_run(fleet, run, positions)


def _membership(tracks: Tracks) -> tuple[set[ChannelKey], bool]:
    return set(tracks), any(len(track.time) >= LEAST_POINTS for track in tracks.values())


def _ranked_run(
    fleet: Mapping[ChannelKey, Series], run: list[tuple[float, Tracks]], positions: dict[ChannelKey, str]
) -> Iterator[tuple[float, list[RankingRow]]]:
    """Times that share their forests."""
    moments = [tracks for _, tracks in run]
    measures = [{key: plain_measures(track) for key, track in tracks.items()} for tracks in moments]
    for forest in forests_for(moments[0], positions):
        for scores, measured in zip(forest.fit(moments[0]).scores(moments), measures, strict=True):
            forest.enter(scores, measured)
    for (time, _), measured in zip(run, measures, strict=True):
        last_known_of = {key: found for key, series in fleet.items() if (found := series.last_known(time))}
        yield time, ranked(last_known_of, measured, positions)
