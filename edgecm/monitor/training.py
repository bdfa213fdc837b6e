"""Learning a baseline from recordings that are all at hand."""

from collections.abc import Callable, Iterable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgecm.common.errors import InputError
from edgecm.monitor.baseline import Baseline
from edgecm.monitor.blocks import Block, Blocker
from edgecm.monitor.quality import assess
from edgecm.monitor.settings import TrainingSettings
from edgecm.sparse.carry import StreamCoder
from edgecm.sparse.learning import adapt, grow, initial_dictionary, training_update

Schedule = Literal["falling", "paper"]
USUAL_UPDATES: dict[Schedule, int] = {"falling": 1000, "paper": 5000}
_KEPT_BLOCKS: dict[Schedule, int] = {"falling": 400, "paper": 1000}
_PAPER_STEP, _PAPER_BLOCK_S = 1e-6, 1


class Trainer:
    """Keeps an even random sample of one channel's usable blocks, and learns from them in random order."""

    def __init__(self, settings: TrainingSettings, rate_hz: float, schedule: Schedule = "falling") -> None:
        self.settings, self.rate_hz, self._schedule = settings, rate_hz, schedule
        self.n_usable = self.n_unusable = 0
        self.fidelity_db = 0.0
        """The mean over the last tenth of `learn`."""
        self.atom_use = np.zeros(settings.atoms)
        """Each atom's share of the events, over the same updates."""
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
        if len(self._kept) < (n_kept := _KEPT_BLOCKS[self._schedule]):
            self._kept.append(block.samples)
        elif (place := self._random.integers(self.n_usable)) < n_kept:
            self._kept[place] = block.samples

    def learn(self, updates: int, on_update: Callable[[], object] = lambda: None) -> Baseline:
        if not self._kept:
            raise InputError(f"no block is usable: {self._why_unusable}")
        settings = self.settings
        dictionary = initial_dictionary(settings.atoms, settings.seed)
        n_last = max(updates // 10, 1)
        for done in range(updates):
            samples = self._drawn()
            segment = StreamCoder().encode(
                samples, dictionary, settings.n_events(len(samples)), settings.method
            )
            if self._schedule == "paper":
                dictionary = grow(adapt(dictionary, segment.code, _PAPER_STEP), settings.max_atom)
            else:
                dictionary = training_update(dictionary, segment.code, done / updates, settings.max_atom)
            if done >= updates - n_last:
                self.fidelity_db += segment.fidelity_db / n_last
                self.atom_use += segment.code.atom_use(len(dictionary)) / n_last
            on_update()
        return Baseline(dictionary, self.rate_hz, settings.coding(), self.n_usable)

    def _drawn(self) -> NDArray[np.float32]:
        """A block at random. The paper takes one second of it, at a random offset."""
        samples = self._kept[self._random.integers(len(self._kept))]
        length = max(round(_PAPER_BLOCK_S * self.rate_hz), self.settings.shortest_block)
        if self._schedule != "paper" or len(samples) <= length:
            return samples
        start = self._random.integers(len(samples) - length + 1)
        return samples[start : start + length]


def train(
    signals: Iterable[ArrayLike],
    rate_hz: float,
    settings: TrainingSettings | None = None,
    *,
    updates: int | None = None,
    schedule: Schedule = "falling",
) -> Baseline:
    """Learn a baseline from one channel's healthy recordings, each a 1-D array in g.

    The `falling` schedule takes 1000 `updates` with a step that falls to rest. That of the `paper` takes 5000
    with a fixed step of 1e-6, each on one second of signal.

    Raises:
        InputError: if a recording is not 1-D, or no block is usable.
    """
    if schedule not in USUAL_UPDATES:
        raise InputError(f"schedule is {schedule!r}, but should be one of {', '.join(USUAL_UPDATES)}")
    updates = USUAL_UPDATES[schedule] if updates is None else updates
    if not (rate_hz >= 1 and updates >= 1):
        raise InputError(f"rate_hz ({rate_hz}) and updates ({updates}) must each be at least 1")
    trainer = Trainer(settings or TrainingSettings(), float(rate_hz), schedule)
    blocker = Blocker(trainer.settings, rate_hz)
    for signal in signals:
        if np.ndim(signal) != 1:
            raise InputError("each recording must be a 1-D array; pass a single one as [signal]")
        for block in blocker.feed(signal, 0, remaining=0):
            trainer.add(block)
    return trainer.learn(updates)
