"""Fits the ranking's forests in a process of its own, so that intake never waits for them."""

import multiprocessing
import os
import signal
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection as Pipe
from multiprocessing.process import BaseProcess
from typing import Self

from sqlalchemy.exc import SQLAlchemyError

from edgecm.collector.settings import CollectorSettings
from edgecm.collector.storage import queries
from edgecm.collector.storage.database import Database, cause_of
from edgecm.collector.storage.tracks import TrackReader
from edgecm.common.log import Throttle
from edgecm.model.channel import ChannelKey
from edgecm.ranking.forests import DECIDING, Forest, Measures, Scatter, forests_for, plain_measures

_LOOK_EVERY_S = 1
_LOOKING_SHARE = 0.02  # of the processor, so a large fleet is looked at less often
_COMPARISONS_S = 5
"""The time that one pass gives to forests which do not decide the order. A large fleet's take turns."""


class Fitter:
    def __init__(self, database: Database, settings: CollectorSettings) -> None:
        self._database, self._settings = database, settings
        self._tracks = TrackReader(database)
        self._fitted: dict[Forest, tuple[float, dict[ChannelKey, float]]] = {}

    def measure(self, changed_at: float) -> tuple[dict[ChannelKey, Measures], dict[str, Scatter], bool]:
        """The measures, each position's scatter, and whether all forests were fitted since `changed_at`."""
        with self._database.reading() as connection:
            channels = [c for c in queries.all_channels(connection) if not self._settings.is_retired(c.key)]
        tracks = self._tracks.read(channels)
        positions = self._settings.positions([channel.key for channel in channels])
        forests, scatters = forests_for(tracks, positions), {}
        fitted = self._fitted = {forest: self._fitted.get(forest, (-1, {})) for forest in forests}

        def fit(forest: Forest) -> None:
            model = forest.fit(tracks)
            fitted[forest] = time.monotonic(), model.present_scores()
            if DECIDING in forest.score_names and (scatter := model.scatter()):
                scatters[positions[forest.members[0]]] = scatter

        for forest in forests:
            if DECIDING in forest.score_names:
                fit(forest)
        deadline = time.monotonic() + _COMPARISONS_S
        for forest in sorted(forests, key=lambda forest: (fitted[forest][0], -len(forest.members))):
            if fitted[forest][0] < changed_at and time.monotonic() < deadline:
                fit(forest)

        measures = {key: plain_measures(track) for key, track in tracks.items()}
        for forest, (_, scores) in fitted.items():
            forest.enter(scores, measures)
        return measures, scatters, all(at >= changed_at for at, _ in fitted.values())


def _serve(pipe: Pipe, settings: CollectorSettings) -> None:
    """Ends when the collector does, however that ends, since the pipe then closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.nice(10)
    fitter = Fitter(Database(settings.db), settings)
    with suppress(EOFError, OSError):
        while True:
            changed_at = pipe.recv()
            try:
                pipe.send(fitter.measure(changed_at))
            except SQLAlchemyError as error:
                pipe.send(cause_of(error))


class Ranker:
    """Keeps `measures` up to date while entered."""

    def __init__(self, database: Database, settings: CollectorSettings) -> None:
        self.measures: dict[ChannelKey, Measures] = {}
        self.scatters: dict[str, Scatter] = {}
        self.fitted_at: float | None = None
        """What had been stored by then is in `measures`."""
        self._database, self._settings = database, settings
        self._stopped, self._throttle = threading.Event(), Throttle()
        self._thread = threading.Thread(target=self._run, name="ranker", daemon=True)
        self._child: tuple[BaseProcess, Pipe] | None = None

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join(5)
        self._end_child()

    def _run(self) -> None:
        """Fit when new readings have waited `--rank-every`, and sooner when a health has changed."""
        seen_news, seen_outline, is_whole = None, None, True
        changed_at = due_at = rested_at = 0.0
        while not self._stopped.wait(min(_LOOK_EVERY_S, self._settings.rank_every)):
            if time.monotonic() < rested_at:
                continue
            try:
                cpu_s = time.thread_time()
                with self._database.reading() as connection:
                    channels = queries.all_channels(connection)
                news = {channel.id: channel.received for channel in channels}
                outline = {(c.id, c.summary.health) for c in channels if c.summary.has_limits}
                start = time.monotonic()
                rested_at = start + min(
                    (time.thread_time() - cpu_s) / _LOOKING_SHARE, self._settings.rank_every
                )
                is_due = start >= due_at and (news != seen_news or not is_whole)
                if not (outline or self.measures) or not (is_due or outline != seen_outline):
                    continue
                changed_at = start if news != seen_news else changed_at
                is_whole, seen_news, seen_outline = self._fit(changed_at), news, outline
                end = time.monotonic()
                due_at, rested_at = (
                    end + self._settings.rank_every,
                    end + min(end - start, self._settings.rank_every),
                )
            except (SQLAlchemyError, EOFError, OSError) as error:
                if not self._stopped.is_set():
                    self._throttle.warn(
                        "cannot fit the ranking", cause=cause_of(error) or "its process ended"
                    )
                    self._end_child()
                    self._stopped.wait(min(self._settings.rank_every, 10))

    def _fit(self, changed_at: float) -> bool:
        if not self._child:
            context = multiprocessing.get_context("spawn")
            pipe, far_end = context.Pipe()
            process = context.Process(target=_serve, args=(far_end, self._settings), daemon=True)
            process.start()
            far_end.close()
            self._child = process, pipe
        pipe, started = self._child[1], time.time()
        pipe.send(changed_at)
        while not pipe.poll(0.1):
            if self._stopped.is_set():
                return False
        if isinstance(answer := pipe.recv(), str):
            raise OSError(answer)
        (self.measures, self.scatters, is_whole), self.fitted_at = answer, started
        return bool(is_whole)

    def _end_child(self) -> None:
        if child := self._child:
            self._child = None
            child[0].kill()
            child[0].join()
            child[1].close()
