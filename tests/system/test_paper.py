"""`python -m benchmarks.paper`, on a very small simulated farm."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks.paper import fleet  # noqa: TID251
from benchmarks.paper.__main__ import main  # noqa: TID251
from tests.support import lulea
from tests.support.signals import ringing


def test_the_fleet_s_figures():
    distances = np.array([[1.0, 1.0], [2.0, 2.0], [4.0, 9.0]])
    signed, mad = fleet.deviations(distances)
    assert (signed[:, 1].tolist(), mad.tolist()) == ([-1, 0, 7], [1, 1])
    assert fleet.indicators(distances)["minimum difference"][:, 1].tolist() == [-8, -7, 7]
    curves = fleet.curves(np.array([0, 1]), distances, "abc", [("c", 0.5, 1)])
    assert curves["minimum difference"][2] == 1
    ramp = np.arange(100.0)[None].repeat(2, 0)
    assert fleet.indicators(ramp)["slope"][0, -1] == pytest.approx(2 * 365.25)


def test_it_runs_from_the_files_to_the_figures(tmp_path):
    lulea.write_farm(tmp_path / "farm", years=0.3, every_s=20 * 86400, n_turbines=2)
    np.save(tmp_path / "rig.npy", ringing(13000))
    flags = (
        f"--period 0 1 --blocks 3 --jobs 1 --thin 3 --fault DATASET03 0 0.25 --foreign {tmp_path}/rig.npy "
        "12800"
    )
    result = CliRunner().invoke(
        main, [str(tmp_path / "farm"), "--out", str(tmp_path / "out"), *flags.split()]
    )
    assert result.exit_code == 0, (result.output, result.exception)
    assert sorted(int(path.name.split("-")[0]) for path in (tmp_path / "out").glob("*.png")) == [
        *range(4, 11)
    ]
    results = json.loads((tmp_path / "out/results.json").read_text())
    rms_g = np.loadtxt(tmp_path / "farm/DATASET02.csv", delimiter=",")[:, 2:].std(axis=1)
    assert results["segments"]["DATASET02"]["passed"] == (rms_g > 0.5).sum()
    mp, omp = (results[f"{method}: mean fidelity, dB"]["DATASET02"] for method in ("mp", "omp"))
    assert omp["frozen"] > mp["frozen"] != mp["propagated"]
