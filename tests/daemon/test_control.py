"""Health in a real daemon: its metrics, messages and log, `edgecm status` and `edgecm rebaseline`."""

import json
import os
import shlex
import signal
import socket
import sqlite3
from contextlib import closing

import edgecm
from edgecm.daemon.state.file import write_states
from edgecm.daemon.state.folder import StateFolder
from tests.support.processes import until
from tests.support.signals import BLOCK, Machine, small_baseline


def await_saved_limits(site, n_channels):
    path = site.state / "baseline.json"
    until(lambda: path.exists() and path.read_text().count('"any_speed"') == n_channels, "a save")


def test_a_fault_a_repair_and_a_change_of_mind(site, processes):
    collector, both = processes.collector(), ("ch1", "ch2")
    site.start("--collector", collector.endpoint)
    assert "No channel" in site.run("status")
    site.feed(20, both)
    assert "T01 ch1: commissioning, 25% done" in (text := site.run("status"))
    assert "It needs 60 more blocks, which is 20.0 hours" in text
    site.feed(62, both)
    site.feed(6, ["ch2"], gain=3)
    assert (site.health("ch1"), site.health("ch2")) == ("ok", "alarm")
    assert site.daemon.metric("edgecm_commissioning_notes", channel="ch1") == 1
    _, worst, other = site.run("status").split("\n\n")
    assert worst.startswith("T01 ch2: ALARM since 2027-01-")
    assert "The RMS is up" in worst
    assert other.startswith("T01 ch1: ok")
    assert "Commissioning was too narrow: it saw only 891 to 909 rpm" in other

    await_saved_limits(site, 2)
    before = json.loads((site.state / "baseline.json").read_text())["channels"]
    undo = site.run("rebaseline", "--channel", "ch2").splitlines()[-1]
    (kept,) = site.state.glob("baseline-replaced-*")
    assert json.loads(kept.read_text())["channels"] == {"ch2": before["ch2"]}
    assert list(edgecm.load_baselines(site.state / "baseline.json")) == ["ch1"]
    assert (site.health("ch1"), site.health("ch2")) == ("ok", "unknown")
    site.feed(85, ["ch2"], gain=3)
    assert site.health("ch2") == "ok"

    assert "ch2: monitoring under the restored limits" in processes.run(*shlex.split(undo)[1:]).stdout
    site.feed(3, ["ch2"], gain=3)
    assert site.health("ch2") == "warning"
    assert site.daemon.stop() == 0
    logged = [record["health"] for record in site.daemon.log("health changed") if record["channel"] == "ch2"]
    assert logged == ["ok", "warning", "alarm", "ok", "warning"]
    kinds = ("--kind", "baseline", "--kind", "limits", "--kind", "health")
    sent = sorted(collector.messages("--channel", "ch2", *kinds), key=lambda message: message["order"])
    assert " ".join(message.get("health", message["kind"]) for message in sent) == (
        "baseline limits ok warning alarm unknown baseline limits ok unknown baseline limits warning"
    )


def test_an_alarm_and_a_rebaseline_each_survive_a_kill(site):
    def saved_health():
        with closing(sqlite3.connect(site.state / "state.db")) as database:
            row = database.execute("SELECT value FROM parts WHERE name = 'verdict'").fetchone()
        return row[0] if row else b""

    site.start().feed(80)
    site.feed(6, gain=3)
    until(lambda: b"health\xa5alarm" in saved_health(), "the alarm to be saved")
    site.daemon.stop(signal.SIGKILL)
    assert "NOT RUNNING" in site.run("status")
    answer = json.loads(site.run("status", "--json"))
    assert (answer["running"], answer["channels"][0]["health"]) == (False, "alarm")

    assert site.start().health() == "alarm"  # before any block has come
    site.run("rebaseline")
    site.daemon.stop(signal.SIGKILL)
    site.start().feed(8)
    assert (site.health(), site.daemon.metric("edgecm_commissioning_ratio")) == ("unknown", 0.1)


def test_a_restart_does_not_bring_back_an_imported_baseline(site, tmp_path):
    edgecm.save_baselines(tmp_path / "sister.json", {"other": small_baseline()})
    site.start("--baseline", tmp_path / "sister.json").feed(5)
    site.daemon.stop()
    assert "not running" in site.run("rebaseline")
    site.start("--baseline", tmp_path / "sister.json").feed(2)
    assert "Learning the baseline: block 2 of 80" in site.run("status")
    site.run("rebaseline", "--baseline", tmp_path / "sister.json")
    site.feed(1)
    assert "Setting the limits: block 1 of 80" in site.run("status")


def test_a_refused_rebaseline_changes_nothing(site, tmp_path):
    assert "no daemon's state" in site.run("rebaseline", status=2)
    assert "no daemon's state" in site.run("status", status=2)
    assert not site.state.exists()
    site.start().feed(81)
    edgecm.save_baselines(tmp_path / "fast.json", {"ch1": small_baseline(20480)})
    edgecm.save_baselines(tmp_path / "other.json", {"a": small_baseline(), "b": small_baseline()})
    await_saved_limits(site, 1)
    text = (site.state / "baseline.json").read_text()
    (tmp_path / "broken.json").write_text(text.replace('"above_db":', '"above_db":-'))
    for arguments, message in [
        (["--channel", "ch1", "--channel", "ch9"], "--channel ch9: the daemon's channels are ch1"),
        (["--baseline", tmp_path / "fast.json"], "20480 Hz"),
        (["--baseline", tmp_path / "other.json"], "has no baseline for ch1"),
        (["--restore", tmp_path / "broken.json"], "damaged at channel 'ch1': limits"),
        (["--restore", tmp_path / "absent.json"], "cannot be read"),
    ]:
        assert message in site.run("rebaseline", *arguments, status=2)
    for junk in (b"\xff\n", b"[]\n", b'{"command": "stop"}\n'):
        with socket.socket(socket.AF_UNIX) as link:
            link.connect(os.path.relpath(site.state / "control.sock"))
            link.sendall(junk)
            assert b"refused" in link.recv(4096)
    assert (site.health(), list(site.state.glob("*replaced*"))) == ("ok", [])


def test_the_daemon_is_found_as_run_finds_its_folder_however_deep(processes, tmp_path):
    deep = tmp_path / ("deep? #" * 20)
    processes.daemon("--state-dir", deep)
    (tmp_path / "edgecm.toml").write_text(f'state_dir = "{deep}"\nasset = "T01"\nmin_rms = 0.5\n')
    by_file = processes.run("status", "--config", tmp_path / "edgecm.toml")
    by_variable = processes.run("status", env=os.environ | {"EDGECM_STATE_DIR": str(deep)})
    assert "is running" in by_file.stdout == by_variable.stdout
    assert "--state-dir is missing" in processes.run("status", status=2).stderr


def test_limits_that_new_settings_replace_are_kept(site):
    site.start().feed(81)
    site.daemon.stop()
    before = (site.state / "baseline.json").read_text()
    site.start("--method", "omp").feed(40)
    assert "; setting further limits, 50% done" in site.run("status")
    site.feed(40)
    site.daemon.stop()
    assert [path.read_text() for path in site.state.glob("baseline-replaced-*")] == [before]
    assert site.daemon.log("the settings have changed, so the dictionary's limits are set again")


def test_a_rebaseline_of_a_stopped_daemon_counts_the_daemons_blocks(site):
    site.daemon = site.processes.daemon("--block", BLOCK)
    site.feed(1)
    site.daemon.stop()
    site.run("rebaseline")
    assert json.loads(site.run("status", "--json"))["channels"][0]["progress"] == [0, 472_500]


def test_late_time_stamps_do_not_hurry_a_warning(site):
    site.start().feed(81)
    with site.processes.producer(site.daemon) as producer:
        for n in range(20):
            samples = site.machine.samples(3, rpm=900).astype("<f4")
            producer.send(samples, time=1.9e9 + n, seq=82 + n, rpm=900)
    site.daemon.wait_for("edgecm_blocks_total", 101)
    assert (site.daemon.metric("edgecm_stream_breaks_total", cause="pause"), site.health()) == (19, "ok")


def test_a_save_writes_only_the_parts_that_changed(tmp_path):
    machine = Machine()
    machine.run(30)

    def row_ids():
        with folder.transaction() as saving:
            write_states(saving, {"ch1": machine.monitor.state()})
        with closing(sqlite3.connect(tmp_path / "state.db")) as database:
            return set(database.execute("SELECT name, rowid FROM parts"))

    with closing(StateFolder(tmp_path)) as folder:
        first = row_ids()
        machine.run(1)
        changed = {name for name, _ in row_ids() - first}
        assert changed == {"atom_use", "commissioning", "ledger", "impacts", "envelope_means"}
        machine.commissioned()
        assert "held" not in dict(row_ids())
        assert folder.load_states() == {"ch1": machine.monitor.state()}
