"""`edgecm run` and its state folder."""

import shutil
import signal
import sqlite3
from contextlib import closing

import pytest

import edgecm
from tests.support.processes import RATE_HZ, until
from tests.support.signals import BLOCK, ringing, small_baseline

SMALL = ("--block", BLOCK, "--commission", 4)


def feed(processes, daemon, signal):
    with processes.producer(daemon) as producer:
        producer.send(signal)
    daemon.wait_for("edgecm_blocks_total", len(signal) // BLOCK)


def test_a_restart_goes_on_where_it_stopped_even_in_commissioning(processes):
    unbroken = edgecm.Monitor(RATE_HZ, edgecm.MonitorSettings(block=BLOCK, commission=4))
    for life, stop in enumerate([signal.SIGTERM, signal.SIGINT, signal.SIGTERM]):
        samples = ringing(3 * BLOCK, life)
        daemon = processes.daemon(*SMALL)
        feed(processes, daemon, samples)
        for number, row in enumerate(samples.reshape(3, BLOCK)):
            expected = unbroken.update(edgecm.Block(row, follows=number > 0))
        assert daemon.metric("edgecm_fidelity_decibels") == expected.fidelity_db
        assert daemon.metric("edgecm_baseline_distance_degrees") == (expected.baseline_distance_deg or 0)
        assert daemon.stop(stop) == 0
    saved = edgecm.load_baselines(processes.folder / "state" / "baseline.json")
    assert saved["ch1"].as_dict() == unbroken.baseline.as_dict()


@pytest.mark.parametrize("damage", [None, "garbage", "flipped byte", "deleted"])
def test_the_baseline_survives_a_kill_and_a_damaged_database(processes, damage):
    state = processes.folder / "state"
    daemon = processes.daemon(*SMALL)
    feed(processes, daemon, ringing(4 * BLOCK))
    saved = state / "baseline.json"
    until(lambda: saved.exists() and '"limits"' in saved.read_text(), "the limits to be saved")
    daemon.stop(signal.SIGKILL)
    data = bytearray((state / "state.db").read_bytes())
    data[data.index(b"centre_frequencies_hz")] ^= 1
    if damage == "deleted":
        (state / "state.db").unlink()
    elif damage:
        (state / "state.db").write_bytes(b"x" * 5000 if damage == "garbage" else data)

    daemon = processes.daemon(*SMALL)
    feed(processes, daemon, ringing(BLOCK))
    assert daemon.metric("edgecm_state", state="monitoring") == 1
    set_aside = damage is not None
    assert len(daemon.log("state is damaged")) == len(list(state.glob("state-damaged-*"))) == set_aside


def test_another_baseline_replaces_the_saved_one_once_and_keeps_it(processes, tmp_path):
    daemon = processes.daemon(*SMALL)
    feed(processes, daemon, ringing(4 * BLOCK))
    daemon.stop()
    own = (tmp_path / "state" / "baseline.json").read_text()
    edgecm.save_baselines(tmp_path / "sister.json", {"other": small_baseline()})
    control = edgecm.Monitor(RATE_HZ, baseline=small_baseline())
    for life in range(2):
        daemon = processes.daemon("--baseline", tmp_path / "sister.json")
        feed(processes, daemon, ringing(BLOCK, life))
        expected = control.update(edgecm.Block(ringing(BLOCK, life)))
        assert daemon.metric("edgecm_baseline_distance_degrees") == expected.baseline_distance_deg
        daemon.stop()
    assert [path.read_text() for path in tmp_path.glob("state/baseline-replaced-*")] == [own]


def test_settings_that_contradict_the_state_are_refused_and_change_nothing(processes, tmp_path):
    daemon, state = processes.daemon(*SMALL), tmp_path / "state"
    feed(processes, daemon, ringing(4 * BLOCK))
    daemon.stop()
    before = {path: path.read_bytes() for path in state.iterdir()}
    edgecm.save_baselines(tmp_path / "fast.json", {"ch1": small_baseline(20480)})
    run = ["run", "--source", daemon.endpoint, "--state-dir", state, "--asset", "T01"]
    assert "--rate 20480" in processes.run(*run, "--rate", 20480, status=2).stderr
    assert (
        "--baseline is for 20480"
        in processes.run(*run, "--baseline", tmp_path / "fast.json", status=2).stderr
    )
    assert {path: path.read_bytes() for path in state.iterdir()} == before
    (state / "baseline.json").write_text('{"format": "edgecm-baseline", "version": 2}')
    assert "version 2" in processes.run(*run, status=2).stderr


def test_ids_stay_unique_after_the_state_is_wiped(processes):
    collector = processes.collector()
    for _ in range(2):
        daemon = processes.daemon(*SMALL, "--collector", collector.endpoint)
        feed(processes, daemon, ringing(2 * BLOCK))
        assert daemon.stop() == 0
        shutil.rmtree(processes.folder / "state")
    assert [reading["blocks"] for reading in collector.readings()] == [2, 2]


def test_a_folder_in_use_or_from_a_later_version_is_refused(processes, tmp_path):
    daemon = processes.daemon()
    again = ["run", "--source", daemon.endpoint, "--state-dir", tmp_path / "state", "--asset", "T02"]
    assert "in use by another daemon" in processes.run(*again, status=2).stderr
    daemon.stop()
    with closing(sqlite3.connect(tmp_path / "state" / "state.db")) as database:
        database.execute("PRAGMA user_version = 9")
    assert "version 9" in processes.run(*again, status=2).stderr


def test_a_failing_save_is_reported_and_tried_again(processes):
    daemon = processes.daemon(*SMALL, "--save-every", 0.1)
    database = processes.folder / "state" / "state.db"
    database.unlink()
    database.mkdir()
    feed(processes, daemon, ringing(5 * BLOCK))
    until(lambda: daemon.metric("edgecm_state_save_failures_total"), "a failed save")
    database.rmdir()
    assert daemon.stop() == 0
    with closing(sqlite3.connect(database)) as saved:
        assert saved.execute("SELECT DISTINCT channel FROM parts").fetchall() == [("ch1",)]
