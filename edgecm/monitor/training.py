"""Learning a baseline from recordings that are all at hand."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgecm.common.errors import InputError
from edgecm.monitor.baseline import Baseline
from edgecm.monitor.blocks import Block, Blocker
from edgecm.monitor.quality import assess
from edgecm.monitor.settings import TrainingSettings
from edgecm.sparse.carry import StreamCoder
from edgecm.sparse.learning import initial_dictionary, training_update

_KEPT_BLOCKS = 400


class Trainer:
    """Keeps an even random sample of one channel's usable blocks, and learns from them in random order."""

    def __init__(self, settings: TrainingSettings, rate_hz: float) -> None:
        self.settings, self.rate_hz = settings, rate_hz
        self.n_usable = self.n_unusable = 0
        self.fidelity_db = 0.0
        """The mean over the last tenth of `learn`."""
        self.atom_use = np.zeros(settings.atoms)
        """Each atom's share of the events, over the same stretch."""
        self._why_unusable = f"a block needs at least {settings.shortest_block} samples"
        self._kept: list[NDArray[np.float32]] = []
        self._random = np.random.default_rng(settings.seed)

    def add(self, block: Block) -> None:
        quality = assess(block, self.settings, self.rate_hz)
        if quality.unusable:
            self.n_unusable += 1
            self._why_unusable = quality.reason
            return
        self.n_usable += 1
        if len(self._kept) < _KEPT_BLOCKS:
            self._kept.append(block.samples)
        elif (place := self._random.integers(self.n_usable)) < _KEPT_BLOCKS:
            self._kept[place] = block.samples

    def learn(self, updates: int, on_update: Callable[[], object] = lambda: None) -> Baseline:
        if not self._kept:
            raise InputError(f"no block is usable: {self._why_unusable}")
        settings = self.settings
        dictionary = initial_dictionary(settings.atoms, settings.seed)
        n_last = max(updates // 10, 1)
        for done in range(updates):
            samples = self._kept[self._random.integers(len(self._kept))]
            segment = StreamCoder().encode(
                samples, dictionary, settings.n_events(len(samples)), settings.method
            )
            dictionary = training_update(dictionary, segment.code, done / updates, settings.max_atom)
            if done >= updates - n_last:
                self.fidelity_db += segment.fidelity_db / n_last
                self.atom_use += segment.code.atom_use(len(dictionary)) / n_last
            on_update()
        return Baseline(dictionary, self.rate_hz, settings.coding(), self.n_usable)


def train(
    signals: Iterable[ArrayLike],
    rate_hz: float,
    settings: TrainingSettings | None = None,
    *,
    updates: int = 1000,
) -> Baseline:
    """Learn a baseline from one channel's healthy recordings, each a 1-D array in g.

    Raises:
        InputError: if a recording is not 1-D, or no block is usable.
    """
    if not (rate_hz >= 1 and updates >= 1):
        raise InputError(f"rate_hz ({rate_hz}) and updates ({updates}) must each be at least 1")
    trainer = Trainer(settings or TrainingSettings(), float(rate_hz))
    blocker = Blocker(trainer.settings, rate_hz)
    for signal in signals:
        if np.ndim(signal) != 1:
            raise InputError("each recording must be a 1-D array; pass a single one as [signal]")
        for block in blocker.feed(signal, 0, remaining=0):
            trainer.add(block)
    return trainer.learn(updates)
