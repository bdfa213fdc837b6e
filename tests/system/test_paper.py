"""`python -m benchmarks.paper`, on a very small simulated farm."""

import json
import subprocess
import sys

import numpy as np
import pytest

from tests.support import ROOT, lulea
from tests.support.signals import ringing


@pytest.mark.long
def test_it_runs_from_the_files_to_the_figures(tmp_path):
    lulea.write_farm(tmp_path / "farm", years=0.3, every_s=20 * 86400, n_turbines=2)
    np.save(tmp_path / "rig.npy", ringing(13000))
    flags = (
        f"--period 0 1 --blocks 3 --jobs 1 --thin 3 --fault DATASET03 0 0.25 --foreign {tmp_path}/rig.npy "
        "12800"
    )
    command = [sys.executable, "-m", "benchmarks.paper", tmp_path / "farm", "--out", tmp_path / "out"]
    result = subprocess.run([*command, *flags.split()], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert sorted(int(path.name.split("-")[0]) for path in (tmp_path / "out").glob("*.png")) == [
        *range(4, 11)
    ]
    results = json.loads((tmp_path / "out/results.json").read_text())
    rms_g = np.loadtxt(tmp_path / "farm/DATASET02.csv", delimiter=",")[:, 2:].std(axis=1)
    assert results["segments"]["DATASET02"]["passed"] == (rms_g > 0.5).sum()
    mp, omp = (results[f"{method}: mean fidelity, dB"]["DATASET02"] for method in ("mp", "omp"))
    assert omp["frozen"] > mp["frozen"] != mp["propagated"]
    assert results["area under the ROC"]["mp"].keys() >= {"minimum difference"}
