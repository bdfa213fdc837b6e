"""The streaming monitor of one channel."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from edgecm.errors import InputError
from edgecm.monitor.baseline import Baseline, same_rate
from edgecm.monitor.blocks import Block
from edgecm.monitor.quality import assess
from edgecm.monitor.reading import Reading
from edgecm.monitor.settings import MonitorSettings
from edgecm.sparse.carry import Segment, StreamCoder
from edgecm.sparse.dictionary import Dictionary, distance
from edgecm.sparse.learning import adapt, grow, initial_dictionary, training_update

_STATE_VERSION = 1
# A long commissioning learns from this many blocks, evenly spread. Learning from every block of a live
# stream would leave atoms that remember only its last minute of wind.
_MOST_COMMISSIONING_UPDATES = 1000
_USE_MEMORY_BLOCKS = 10


class Monitor:
    """Turns one channel's blocks into readings (Martin-del-Campo, Sandin and Strömbergsson, 2021).

    Without a baseline it learns one from its first `settings.commission` usable blocks. With one, it takes
    the baseline's coding settings wherever `settings` leaves them unset.

    Raises:
        InputError: if `rate_hz` is not the baseline's.
    """

    def __init__(
        self,
        rate_hz: float,
        settings: MonitorSettings | None = None,
        baseline: Baseline | None = None,
        *,
        asset: str = "asset",
        channel: str = "ch1",
    ) -> None:
        settings = settings or MonitorSettings()
        if not 0 < rate_hz < np.inf:
            raise InputError(f"the rate must be a positive number, not {rate_hz}")
        if baseline and not same_rate(rate_hz, baseline.rate_hz):
            raise InputError(f"the rate is {rate_hz:g} Hz, but the baseline's is {baseline.rate_hz:g} Hz")
        self.asset, self.channel, self.rate_hz = asset, channel, float(rate_hz)
        self.settings = settings.inheriting(baseline.settings) if baseline else settings
        self.baseline = baseline
        self.dictionary = (
            baseline.dictionary if baseline else initial_dictionary(settings.atoms, settings.seed)
        )
        self.n_commissioned = 0
        """Usable blocks that commissioning has seen."""
        self.atom_use = np.full(len(self.dictionary), 1 / len(self.dictionary))
        """Each atom's share of the events in recent blocks."""
        self._coder = StreamCoder()
        self._distance_deg = 0.0

    def update(self, block: Block, should_stop: Callable[[], bool] | None = None) -> Reading:
        """Check, code and learn from the next block.

        Once there is a baseline, the pursuit stops when `should_stop` returns true. Such a reading is
        `truncated`: it has no fidelity or adaptation rate, and the dictionary stays as it was.

        Raises:
            InputError: if the block is not 1-D, or has fewer than `settings.shortest_block` samples.
        """
        with np.errstate(over="ignore"):
            block = replace(block, samples=np.ascontiguousarray(block.samples, np.float32))
        n_samples = len(block.samples)
        if block.samples.ndim != 1 or n_samples < self.settings.shortest_block:
            raise InputError(f"a block must be 1-D, with at least {self.settings.shortest_block} samples")
        quality = assess(block, self.settings)
        reading = Reading(
            asset=self.asset,
            channel=self.channel,
            time=float(block.time),
            state=quality.unusable or ("monitoring" if self.baseline else "commissioning"),
            reason=quality.reason,
            rms_g=quality.rms_g,
            kurtosis=quality.kurtosis,
            crest_factor=quality.crest_factor,
            rpm=block.rpm,
            duration_s=n_samples / self.rate_hz,
            sensor_fault=quality.sensor_fault,
        )
        if quality.unusable or not block.follows:
            self._coder.flush()
        if quality.unusable:
            return reading

        segment = self._coder.encode(
            block.samples,
            self.dictionary,
            self.settings.n_events(n_samples),
            self.settings.method,
            # Under a deadline that it cannot meet, commissioning would never end.
            should_stop=should_stop if self.baseline else None,
        )
        if not segment.code.truncated:
            use = segment.code.use(len(self.dictionary))
            self.atom_use = self.atom_use + (use - self.atom_use) / _USE_MEMORY_BLOCKS
        return (
            self._follow(reading, segment, self.baseline) if self.baseline else self._learn(reading, segment)
        )

    def _learn(self, reading: Reading, segment: Segment) -> Reading:
        seen, total = self.n_commissioned, max(self.settings.commission, self.n_commissioned + 1)
        updates = min(total, _MOST_COMMISSIONING_UPDATES)
        if (seen + 1) * updates // total > seen * updates // total:
            self.dictionary = training_update(
                self.dictionary, segment.code, seen / total, self.settings.max_atom
            )
        self.n_commissioned += 1
        if self.n_commissioned == total:
            self.baseline = Baseline(self.dictionary, self.rate_hz, self.settings.coding(), total)
        reason = f"learning the baseline: block {self.n_commissioned} of {total}"
        return replace(reading, reason=reason, fidelity_db=segment.fidelity_db)

    def _follow(self, reading: Reading, segment: Segment, baseline: Baseline) -> Reading:
        before, code, settings = self.dictionary, segment.code, self.settings
        if code.truncated:
            reason = "the deadline cut the pursuit short"
            return replace(reading, reason=reason, baseline_distance_deg=self._distance_deg, truncated=True)
        if settings.learning == "anchored":
            self.dictionary = adapt(
                before, code, settings.step, baseline=baseline.dictionary, anchor=settings.anchor
            )
        elif settings.learning == "paper":
            self.dictionary = grow(adapt(before, code, settings.step), settings.max_atom)
        self._distance_deg = distance(self.dictionary, baseline.dictionary)
        return replace(
            reading,
            reason="the indicators are not compared with limits",
            fidelity_db=segment.fidelity_db,
            baseline_distance_deg=self._distance_deg,
            adaptation_rate_deg=distance(self.dictionary, before),
        )

    def state(self) -> dict[str, Any]:
        """All that `restore` needs, as plain values fit for JSON and msgpack."""
        return {
            "version": _STATE_VERSION,
            "rate_hz": self.rate_hz,
            "settings": self.settings.model_dump(include=set(MonitorSettings.model_fields)),
            "n_commissioned": self.n_commissioned,
            "atom_use": self.atom_use.tolist(),
            "atoms": [atom.tolist() for atom in self.dictionary.atoms],
            "baseline": self.baseline.as_dict() if self.baseline else None,
        }

    @classmethod
    def restore(
        cls,
        state: Mapping[str, Any],
        settings: MonitorSettings | None = None,
        *,
        asset: str = "asset",
        channel: str = "ch1",
    ) -> Self:
        """Go on from `state`, with no carry, under its own settings or new ones.

        Under another learning mode, the dictionary starts again from the baseline.

        Raises:
            InputError: if the state is damaged or of a later version.
        """
        try:
            if state["version"] != _STATE_VERSION:
                raise ValueError(f"it has version {state['version']!r}, not {_STATE_VERSION}")
            saved = MonitorSettings(**state["settings"])
            settings = settings or saved
            baseline = Baseline.from_dict(state["baseline"]) if state["baseline"] else None
            if baseline is None:
                settings = settings.inheriting(saved.coding())
            monitor = cls(state["rate_hz"], settings, baseline, asset=asset, channel=channel)
            monitor.n_commissioned = int(state["n_commissioned"])
            if baseline is None or (saved.learning == settings.learning != "frozen"):
                monitor.dictionary = Dictionary(state["atoms"])
            if baseline:
                monitor._distance_deg = distance(monitor.dictionary, baseline.dictionary)
            monitor.atom_use = np.array(state["atom_use"], np.float64).reshape(len(monitor.dictionary))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"the saved state of channel {channel!r} cannot be used: {error}") from None
        return monitor


def warm_up(settings: MonitorSettings) -> None:
    """Compile or load every kernel, so that no real block's deadline pays for that."""
    monitor = Monitor(1, MonitorSettings(method=settings.method, commission=1))
    noise = np.random.default_rng(0).standard_normal(monitor.settings.shortest_block, np.float32)
    for _ in range(2):
        monitor.update(Block(noise))
