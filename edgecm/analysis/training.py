"""Baselines from an archive, and the closing summary of `edgecm train`."""

from collections.abc import Mapping

from edgecm.analysis.windows import BlockSize, Progress, block_groups
from edgecm.archive.reader import Archive
from edgecm.common.terminal import table
from edgecm.monitor.baseline import Baseline
from edgecm.monitor.settings import TrainingSettings
from edgecm.monitor.training import Schedule, Trainer


def gather_training(
    archive: Archive,
    settings: TrainingSettings,
    schedule: Schedule,
    trainers: dict[str, Trainer],
    on_progress: Progress,
) -> None:
    """Give each channel's trainer its share of the archive's blocks, and make those that are missing."""

    def size_for(channel: str, rate_hz: float) -> BlockSize:
        return BlockSize(trainers.setdefault(channel, Trainer(settings, rate_hz, schedule)).rate_hz, settings)

    for _, group in block_groups(archive, size_for, on_progress):
        for channel, block in group:
            trainers[channel].add(block)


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
