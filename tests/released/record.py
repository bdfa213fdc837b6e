"""Store a sample of each format as this version writes it: python -m tests.released.record NAME

Run it when a format or the interface changes. A folder that has been released is never made again.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import msgpack
import zmq

from edgecm.wire.batches import pack_batch
from tests.released import interface
from tests.released.uses import SMALL, answers, feed, recordings, routes, watching
from tests.support import postgres
from tests.support.processes import Processes, free_endpoint
from tests.support.signals import Machine

MACHINE = """version = 1

[[shaft]]
teeth = [23]

[[shaft.bearing]]
bpfi = 5.415
bpfo = 3.585
"""


def _live(processes, location, folder):
    """`ch1` ends in alarm, `young` is still commissioning, and the last messages wait in the outbox.

    The alarm's case is acknowledged, and a request waits for the daemon.
    """
    further = ["--band", "mesh=300:400", "--machine", folder / "machine.toml"]
    collector, machine = processes.collector(database=location), Machine(size=1024)
    for endpoint in (collector.endpoint, free_endpoint()):
        daemon = processes.daemon(*SMALL, *further, "--collector", endpoint, "--evidence-mb", 0.02)
        if endpoint == collector.endpoint:
            feed(processes, daemon, machine, "ch1", 44, conditions={"power_kw": 1450.0})
            feed(processes, daemon, machine, "ch1", 8, gain=4, conditions={"power_kw": 1450.0})
        else:
            feed(processes, daemon, machine, "young", 6)
        daemon.stop()
    assert collector.post("cases/1", {"action": "acknowledge", "note": "seen"})[0] == 200
    assert collector.post("requests", {"action": "waveform"}, asset="T01", channel="ch1")[0] < 300
    collector.stop()


def _watched(processes, folder):
    daemon = watching(processes, Path("healthy").absolute())
    daemon.wait_for("edgecm_watched_files_total", 40)
    daemon.stop()
    _copy_state(processes.folder / "watched", folder / "watched")


def _copy_state(source, target):
    shutil.copytree(source, target, ignore=shutil.ignore_patterns("lock", "*.sock"))


def _files(processes, folder):
    recordings(processes.folder)
    files = ["--rate", 12800]
    named = ["--unit", "m/s2", "--rename", "ch1=axial"]
    processes.run("inspect", "healthy", *files, *named, "--write-layout", folder / "layout.toml")
    processes.run("train", "healthy", *files, *SMALL[:6], "--updates", 30, "--out", folder / "baseline.json")
    for name in ("readings.jsonl", "readings.csv"):
        processes.run(
            "replay",
            "healthy",
            *files,
            *SMALL[:6],
            "--commission",
            30,
            "--every",
            600,
            "--out",
            folder / name,
        )
    fitting = ["--machine", folder / "machine.toml", "--rpm", 900, "--save", folder / "novelty.json"]
    processes.run("novelty", "--healthy", "healthy", *files, *fitting)
    Path("manifest.csv").write_text("path,label,rate\nhealthy/0[0-5].npy,sound,12800\nfaulty,worn,12800\n")
    for learner in ("knn", "svm", "bayes", "ann"):
        model = folder / f"classifier-{learner}.json"
        processes.run("classify", "train", "manifest.csv", "--learner", learner, "--out", model)
    listed = processes.run("keygen", "--out", folder / "sample", "--asset", "T01").stdout
    (folder / "allowed-keys.txt").write_text(listed)


def _wire(processes, folder):
    with zmq.Context() as context, context.socket(zmq.PULL) as socket:
        socket.bind(endpoint := free_endpoint())
        pushed = ["--to", endpoint, "--socket", "push", "--no-bind", "--speed", 0]
        processes.run("send", "healthy/00.npy", "--rate", 12800, "--rpm", 900, *pushed)
        (folder / "frame.json").write_text(json.dumps([part.hex() for part in socket.recv_multipart()]))
    exported = processes.run("export", "--db", folder / "fleet.db", "--out", "-").stdout.splitlines()
    batch = pack_batch([msgpack.packb(json.loads(line)) for line in exported])
    (folder / "batch.bin").write_bytes(batch)


def record(folder):
    folder.mkdir()
    (folder / "machine.toml").write_text(MACHINE)
    (folder / "interface.txt").write_text("\n".join(interface.lines()) + "\n")
    for name in ("edgecm.toml", "collector.toml"):
        shutil.copy(Path(__file__).parents[2] / "systemd" / name, folder)
    with (
        tempfile.TemporaryDirectory() as name,
        Processes(Path(name)) as processes,
        postgres.Server() as server,
    ):
        os.chdir(scratch := Path(name))
        _live(processes, url := server.new_database(), folder)
        dump = [postgres.programs() / "pg_dump", "--no-owner", "--inserts", url]
        lines = subprocess.run(dump, check=True, capture_output=True, text=True).stdout.splitlines()
        (folder / "fleet.sql").write_text("".join(f"{each}\n" for each in lines if each[:1] not in "-\\"))
        shutil.rmtree(scratch / "state")
        _live(processes, scratch / "fleet.db", folder)
        shutil.copy(scratch / "fleet.db", folder)
        _copy_state(scratch / "state", folder / "state")
        _files(processes, folder)
        _watched(processes, folder)
        _wire(processes, folder)
        shutil.copytree(folder, scratch / "copy")
        collector = processes.collector(database=scratch / "copy" / "fleet.db")
        expected = {"routes": routes(collector), **answers(processes, scratch / "copy")}
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    record(Path(__file__).resolve().parent / sys.argv[1])
