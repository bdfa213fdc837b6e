"""What a release offered still works, and what it stored still opens whole."""

import json
import shutil
import subprocess
from collections import defaultdict

import click
import msgpack
import numpy as np
import pytest
import zmq

import edgecm
from tests.released import interface
from tests.released.uses import SMALL, answers, feed, recordings, routes, watching
from tests.support import ROOT, postgres
from tests.support.processes import until
from tests.support.signals import Machine

RELEASES = sorted(path.parent for path in ROOT.glob("tests/released/*/expected.json"))
assert RELEASES


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path):
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    return json.loads((tmp_path / "expected.json").read_text())


def assert_holds(now, then):
    """A map may gain keys."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    elif isinstance(then, float) and abs(then) < 1e6:
        assert now == pytest.approx(then, rel=1e-3, abs=1e-6)
    else:
        assert now == then


def test_every_name_argument_flag_and_metric_is_still_there(release, tmp_path):
    assert set((tmp_path / "interface.txt").read_text().splitlines()) - set(interface.lines()) == set()


def test_every_command_has_an_example_and_a_flag_takes_one_kind_of_value():
    kinds = defaultdict(set)
    for name, command in interface.commands():
        assert f"  {name} " in command.help + " " or f"  {name}\n" in command.help
        for option in (each for each in command.params if isinstance(each, click.Option)):
            kinds[option.opts[0]].add(option.metavar)
    # What is written, and the two ends of a socket.
    assert {flag for flag, own in kinds.items() if len(own) > 1} == {"--out", "--socket"}


def test_stored_files_give_the_answers_that_they_gave(release, processes, tmp_path):
    del release["routes"]
    assert_holds(answers(processes, tmp_path), release)
    assert edgecm.load_machine(tmp_path / "machine.toml").tone_orders == [1, 23]
    evidence = [each for path in tmp_path.glob("state/evidence/*") for each in edgecm.read_archive(path)]
    assert {(each.rate_hz, each.rpm, len(each.channels["ch1"])) for each in evidence} == {(12800, 900, 1024)}
    processes.run("report", tmp_path / "readings.csv", "--out", tmp_path / "report.html")
    assert "against the baseline" in (tmp_path / "report.html").read_text()


def test_a_collector_serves_its_old_database(release, processes, tmp_path, location):
    if location.startswith("postgresql"):
        script = ["-q", "-v", "ON_ERROR_STOP=1", "-f", tmp_path / "fleet.sql"]
        subprocess.run([postgres.programs() / "psql", *script, location], check=True)
    collector = processes.collector(database=location)
    assert set(release["routes"]) <= set(routes(collector))
    # Ids and arrival differ between the two databases, which were filled one after the other.
    alike = [{key: each[key] for key in each.keys() - {"id", "order"}} for each in release["export"]]
    assert_holds(
        *(sorted(each, key=lambda m: (m["time"], m["kind"])) for each in (collector.messages(), alike))
    )


def test_a_daemon_goes_on_from_its_old_state_keys_and_outbox(release, processes, tmp_path):
    key = ["--key", tmp_path / "sample.key_secret"]
    collector = processes.collector(
        *key, "--allowed-keys", tmp_path / "allowed-keys.txt", database=tmp_path / "new.db"
    )
    link = ["--collector", collector.endpoint, *key, "--collector-key", tmp_path / "sample.key"]
    daemon = processes.daemon("--config", tmp_path / "edgecm.toml", *SMALL, *link)
    until(lambda: daemon.metric("edgecm_messages_delivered_total"), "the outbox")
    assert sum(each["blocks"] for each in collector.readings() if each["channel"] == "young") == 6
    for channel in ("ch1", "young"):
        feed(processes, daemon, Machine(size=1024), channel, 1)
    assert daemon.word("edgecm_health", channel="ch1") == "alarm"
    assert daemon.metric("edgecm_commissioning_ratio", channel="young") == 7 / 40
    assert daemon.metric("edgecm_damaged_files") == 0


def test_old_frames_and_batches_are_taken(release, processes, tmp_path):
    collector = processes.collector("--config", tmp_path / "collector.toml", database=tmp_path / "new.db")
    with processes.producer(collector, zmq.DEALER) as link:
        link.socket.send((tmp_path / "batch.bin").read_bytes())
        assert msgpack.unpackb(link.socket.recv())["stored"]
    assert_holds(*(sorted(each, key=lambda m: m["id"]) for each in (collector.messages(), release["export"])))

    daemon = processes.daemon(*SMALL, "--state-dir", tmp_path / "new")
    parts = [bytes.fromhex(part) for part in json.loads((tmp_path / "frame.json").read_text())]
    with processes.producer(daemon) as producer:
        producer.socket.send_multipart(parts)
    daemon.wait_for("edgecm_blocks_total", 1, outcome="coded")
    assert daemon.metric("edgecm_rms_g") == pytest.approx(np.frombuffer(parts[2], "<f4").std())


@pytest.mark.parametrize(
    "release",
    [each for each in RELEASES if (each / "watched").exists()],
    indirect=True,
    ids=lambda path: path.name,
)
def test_a_watched_folder_s_old_list_of_files_is_known(release, processes, tmp_path):
    recordings(tmp_path)
    shutil.copy(tmp_path / "faulty" / "00.npy", tmp_path / "healthy" / "40.npy")
    daemon = watching(processes, tmp_path / "healthy")
    daemon.wait_for("edgecm_watched_files_total", 1)
    until(lambda: not daemon.metric("edgecm_watched_files_waiting"), "the folder")
    assert daemon.metric("edgecm_blocks_total") == daemon.metric("edgecm_commissioning_ratio") == 1
