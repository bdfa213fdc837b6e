"""The closing summaries of replay and training."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from edgecm.monitor.baseline import Baseline
from edgecm.monitor.channel import Monitor
from edgecm.monitor.reading import Reading
from edgecm.monitor.training import Trainer
from edgecm.text_table import table

# The anchored dictionary needs about this many blocks to reach its healthy distance from the baseline.
_SETTLING_BLOCKS = 30


def _when(time: float) -> str:
    if time < 10 * 365 * 86400:  # files that carry no time count from zero
        return f"+{timedelta(seconds=round(time))}"
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M:%S")


@dataclass
class _Tally:
    """One channel's counts, and the course of its indicators once they have settled."""

    states: Counter[str] = field(default_factory=Counter)
    untaught: Counter[str] = field(default_factory=Counter)
    n_followed: int = 0
    early_db: float = 0
    early_deg: float = 0
    last_db: float = 0
    last_deg: float = 0
    peak_deg: float = 0
    doubled_at: float | None = None

    def add(self, reading: Reading) -> None:
        self.states[reading.state] += 1
        if reading.sensor_fault:
            self.untaught[f"sensor fault ({reading.sensor_fault})"] += 1
        elif reading.truncated or reading.state == "idle":
            self.untaught["truncated" if reading.truncated else "idle"] += 1
        if reading.baseline_distance_deg is None or reading.fidelity_db is None:
            return
        self.n_followed += 1
        self.last_db, self.last_deg = reading.fidelity_db, reading.baseline_distance_deg
        self.peak_deg = max(self.peak_deg, self.last_deg)
        if self.n_followed <= _SETTLING_BLOCKS:
            self.early_db, self.early_deg = self.last_db, self.last_deg
        elif self.doubled_at is None and self.last_deg > 2 * self.early_deg:
            self.doubled_at = reading.time

    def trend(self) -> list[str]:
        if not self.n_followed:
            return ["-"] * 3
        if self.n_followed <= _SETTLING_BLOCKS:
            return [f"{self.last_db:.1f}", f"{self.last_deg:.2f}", "too few blocks"]
        return [
            f"{self.early_db:.1f} -> {self.last_db:.1f}",
            f"{self.early_deg:.2f} -> {self.last_deg:.2f}, peak {self.peak_deg:.2f}",
            "never" if self.doubled_at is None else _when(self.doubled_at),
        ]


class ReplaySummary:
    def __init__(self) -> None:
        self._tallies: dict[str, _Tally] = defaultdict(_Tally)

    def add(self, reading: Reading) -> None:
        self._tallies[reading.channel].add(reading)

    def text(self, monitors: Mapping[str, Monitor]) -> str:
        rows: list[Sequence[object]] = [
            ("channel", "blocks", "monitored", "fidelity, dB", "baseline distance, deg", "first doubled"),
        ]
        notes = []
        for channel, tally in self._tallies.items():
            rows.append((channel, tally.states.total(), tally.states["monitoring"], *tally.trend()))
            if tally.untaught:
                counts = ", ".join(f"{count} {what}" for what, count in tally.untaught.items())
                notes.append(f"{channel}: blocks that taught nothing: {counts}.")
            if tally.states["commissioning"] and not tally.states["monitoring"]:
                monitor = monitors[channel]
                notes.append(
                    f"{channel}: nothing was monitored. Commissioning takes {monitor.settings.commission} "
                    f"blocks, and {monitor.n_commissioned} were usable. "
                    "Pass a smaller --commission, or --baseline."
                )
        return "\n".join([table(rows), *notes])


def training_summary(trainers: Mapping[str, Trainer], baselines: Mapping[str, Baseline]) -> str:
    parts = []
    for channel, baseline in baselines.items():
        trainer, dictionary = trainers[channel], baseline.dictionary
        centres_hz = dictionary.centre_frequencies_hz(baseline.rate_hz)
        order = centres_hz.argsort()
        rows = [
            ("  centre Hz", *(f"{centres_hz[atom]:.0f}" for atom in order)),
            ("  samples", *(len(dictionary.atoms[atom]) for atom in order)),
            ("  use", *(f"{trainer.atom_use[atom]:.0%}" for atom in order)),
        ]
        parts.append(
            f"{channel}: {trainer.n_usable} blocks usable, {trainer.n_unusable} idle or faulty, "
            f"fidelity {trainer.fidelity_db:.1f} dB\n{table(rows)}"
        )
    return "\n".join(parts)
