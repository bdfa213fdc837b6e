"""What a command has written is never taken for a recording."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.support.signals import ringing

SAMPLES = Path(__file__).parents[1] / "released" / "0.2"
COMMANDS = {
    "replay": ("replay",),
    "verdicts": ("diagnose", "--machine", SAMPLES / "machine.toml"),
    "scores": ("novelty", "--model", SAMPLES / "novelty.json"),
    "labels": ("classify", "predict", SAMPLES / "classifier-knn.json"),
}


@pytest.mark.parametrize("suffix", [".csv", ".jsonl"])
def test_results_among_the_recordings_are_passed_over_and_can_be_written_again(processes, tmp_path, suffix):
    archive = tmp_path / "archive"
    archive.mkdir()
    np.save(archive / "one.npy", ringing(4 * 12800))
    database = shutil.copy(SAMPLES / "fleet.db", tmp_path)
    faults = tmp_path / "faults.csv"
    faults.write_text("asset,channel,start,end\nhealthy,ch1,20000,30000\n")

    def write_all():
        for name, command in COMMANDS.items():
            processes.run(
                *command, archive, "--rate", 12800, "--rpm", 900, "--out", archive / f"{name}{suffix}"
            )
        return {name: (archive / f"{name}{suffix}").read_text() for name in COMMANDS}

    first = write_all()
    for kind in ("reading", "health", "case", "audit"):
        processes.run("export", "--db", database, "--kind", kind, "--out", archive / f"{kind}{suffix}")
    outputs = "--out", archive / f"ranks{suffix}", "--roc", archive / f"roc{suffix}"
    processes.run("rank", SAMPLES / "readings.jsonl", "--faults", faults, *outputs)
    assert write_all() == first
