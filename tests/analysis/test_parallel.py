"""`replay --jobs` and `--scheduler` give what one core gives."""

import pickle
import subprocess

import numpy as np
import psutil
import pytest
from distributed import LocalCluster

from edgecm.analysis import parallel
from edgecm.analysis.replay import Job
from edgecm.archive.listing import Listing
from edgecm.archive.settings import ArchiveSettings
from edgecm.daemon.settings import MonitoringSettings
from tests.support.processes import command, read_jsonl, until
from tests.support.signals import BLOCK, ringing

FLAGS = (
    "--rate",
    12800,
    "--block",
    BLOCK,
    "--max-atom",
    100,
    "--commission",
    20,
    "--every",
    600,
    "--skip-bad",
)


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("farm")
    for seed, (asset, n_channels) in enumerate({"T1": 3, "T2": 1}.items()):
        (folder / asset).mkdir()
        for number in range(16):
            gain = 1 + 3 * (number > 10 and asset == "T1")
            channels = [
                gain * ringing(2 * BLOCK + 99, 100 * seed + 3 * number + n) for n in range(n_channels)
            ]
            np.save(folder / asset / f"{number}.npy", channels)
    (folder / "T1/7.npy").write_bytes(b"cut")
    return folder


def results(processes, folder, farm, *flags):
    summary = processes.run(
        "replay", farm, *FLAGS, "--out", folder / "r.jsonl", "--openmetrics", folder / "r.om", *flags
    )
    return summary.stdout.splitlines()[:-1], {path.name: path.read_bytes() for path in folder.iterdir()}


def test_cores_and_a_real_dask_cluster_give_identical_results(processes, farm, tmp_path):
    expected = results(processes, tmp_path / "one", farm)
    rows = read_jsonl(tmp_path / "one/r.jsonl")
    assert len(rows) == 2 * (3 * 15 + 16)
    assert {row["asset"] for row in rows if row["health"] == "warning"} == {"T1"}
    assert results(processes, tmp_path / "cores", farm, "--jobs", 3) == expected
    with LocalCluster(n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster:
        address = cluster.scheduler_address
        assert results(processes, tmp_path / "dask", farm, "--scheduler", address) == expected
        with cluster.get_client() as client:
            n_done = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert (sum(n_done.values()), min(n_done.values()) > 0) == (3, True)

        refusal = processes.run("replay", farm, *FLAGS[:-1], "--scheduler", address, status=2)
        assert f"{farm}/T1/7.npy: is not a whole .npy" in refusal.stderr


def test_a_bad_scheduler_is_named(processes, farm):
    assert (
        "should look like tcp://"
        in processes.run("replay", farm, *FLAGS, "--scheduler", "no://x", status=2).stderr
    )


class Lossy:
    """A worker that is lost half way, so that its job is run again."""

    n_cores = 1

    def submit(self, number, job):
        batches = []
        parallel.work(number, pickle.loads(pickle.dumps(job)), batches.append)
        self._batches = [*batches[: len(batches) // 2], *batches]
        return self

    def receive(self):
        return [self._batches.pop(0)]

    def done(self):
        return False


def test_a_job_that_is_run_again_repeats_nothing(farm, monkeypatch):
    monkeypatch.setattr(parallel, "_STEPS_IN_A_BATCH", 5)
    archive = Listing([farm / "T2"]).joined(ArchiveSettings(rate=12800))
    job = Job("T2", archive, MonitoringSettings(block=BLOCK), {})
    readings = [step.reading for _, step in parallel.replay_in_parallel([job], Lossy(), lambda _: None)]
    assert readings == [step.reading for step in job.steps(lambda _: None)]


@pytest.mark.parametrize("victim", ["worker", "replay"])
@pytest.mark.slow
def test_a_killed_process_leaves_no_other_behind_and_no_result(tmp_path, monkeypatch, victim):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    np.save(tmp_path / "a.npy", np.tile(ringing(2**16), (2, 40)))
    line = command(
        "replay",
        tmp_path / "a.npy",
        "--rate",
        12800,
        "--method",
        "omp",
        "--jobs",
        2,
        "--out",
        tmp_path / "r.csv",
    )
    with psutil.Popen(line, stderr=subprocess.PIPE, text=True) as replay:

        def workers():
            found = [each for each in replay.children() if "spawn_main" in " ".join(each.cmdline())]
            return found if len(found) == 2 else None

        started = until(workers, "the workers")
        (started[0] if victim == "worker" else replay).kill()
        stderr = replay.communicate(timeout=100)[1]  # which ends only when all have let go of the pipe
    assert not (tmp_path / "r.csv").exists()
    if victim == "worker":
        assert (replay.returncode, "a worker failed" in stderr) == (1, True), stderr
