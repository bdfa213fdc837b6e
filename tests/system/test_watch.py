"""`run --watch`, with real daemons."""

import json
import signal
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from tests.support.processes import START, until
from tests.support.signals import BLOCK, Machine, ringing
from tests.support.watching import assert_same, watch_with_kills

FLAGS = ("--rate", 12800, "--block", BLOCK, "--commission", 40)
FILES = "edgecm_watched_files_total"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


def save(folder, number, n_blocks=1):
    np.save(path := folder / f"{START + 600 * number:.0f}.npy", ringing(n_blocks * BLOCK, number))
    return path


def test_slow_writes_and_kills_give_the_replays_readings_each_once(processes, folder):
    machine = Machine(size=BLOCK)
    for number in range(70):
        samples = [machine.samples(gain, rpm=900) for gain in (1, 4 if number > 55 else 1)]
        np.save(folder / f"{START + 600 * number:.0f}.npy", np.transpose(samples).astype("f4"))
    watched, replayed = watch_with_kills(processes, folder, FLAGS, 6, 0.03)
    assert_same(watched, replayed)
    assert (len(watched), watched[-1][3]) == (140, "alarm")


def test_a_long_file_goes_on_from_the_block_that_was_saved(processes, folder):
    save(folder, 0, 1200)
    collector = processes.collector()
    flags = [
        *FLAGS,
        "--settle",
        0.05,
        "--collector",
        collector.endpoint,
        "--publish-every",
        0,
        "--save-every",
        0.1,
    ]
    daemon = processes.watcher(folder, *flags, "--queue-mb", 0.2)
    until(lambda: collector.metric("edgecm_collector_messages_total") > 20, "some blocks")
    daemon.stop(signal.SIGKILL)
    (daemon := processes.watcher(folder, *flags)).wait_for(FILES, 1, outcome="monitored")
    assert daemon.metric("edgecm_blocks_total") < 1190
    assert daemon.stop() == 0
    assert [round((each["time"] - START) * 12800 / BLOCK) for each in collector.readings()] == list(
        range(1200)
    )


def test_bad_files_are_counted_and_none_is_changed(processes, folder, tmp_path):
    save(folder, 0)
    whole = (cut := save(folder, 1)).read_bytes()
    cut.write_bytes(whole[:999])
    (folder / "notes.txt").write_text("no numbers")
    (folder / "x.npy.part").write_text("not yet")
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / "reading.json").write_text(json.dumps({save(folder, 2).name: 5}))
    save(folder, 3)
    before = {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}
    line = ["run", "--watch", folder, "--state-dir", tmp_path / "state", "--asset", "T01", "--check"]
    assert "CANNOT BE READ" in processes.run(*line).stdout
    assert "has ch1: 12800 Hz" in processes.run(*line, *FLAGS).stdout

    daemon = processes.watcher(folder, *FLAGS, "--settle", 0.05)
    daemon.wait_for(FILES, 3, outcome="bad")
    daemon.wait_for("edgecm_blocks_total", 2)
    assert {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()} == before
    cut.write_bytes(whole)  # its writer had only paused, and it is now late
    daemon.wait_for("edgecm_blocks_total", 3)
    assert (daemon.metric("edgecm_stream_breaks_total", cause="clock"), daemon.metric(FILES)) == (1, 6)


def test_a_lost_list_repeats_no_file(processes, folder, tmp_path):
    for number in range(3):
        save(folder, number)
    daemon = processes.watcher(folder, *FLAGS, "--settle", 0.05)
    daemon.wait_for("edgecm_blocks_total", 3)
    daemon.stop()
    with closing(sqlite3.connect(tmp_path / "state" / "state.db")) as database:
        database.execute("DROP TABLE watched_files_1")
    save(folder, 3)
    daemon = processes.watcher(folder, *FLAGS, "--settle", 0.05)
    daemon.wait_for("edgecm_commissioning_ratio", 4 / 40)
    assert (
        daemon.metric(FILES),
        daemon.log("files from before the last monitored block are passed over")[0]["files"],
    ) == (1, 3)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "--source is missing"),
        (["--watch", "/nowhere"], "cannot be listed"),
        (["--watch", ".", "--source", "."], "Give only one"),
        (["--watch", ".", "--bind"], "--bind is not for --watch"),
        (["--watch", ".", "--start", "2026-01-01"], "needs --every"),
        (["--source", "tcp://127.0.0.1:1", "--settle", 1], "only for --watch"),
    ],
)
def test_flags_that_do_not_go_together(processes, tmp_path, flags, words):
    line = ["run", "--state-dir", tmp_path, "--asset", "T01", "--check"]
    assert words in processes.run(*line, *flags, status=2).stderr
