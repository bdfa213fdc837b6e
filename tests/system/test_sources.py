"""Producers and sockets as people have them: pipes, bursts, `ipc://` paths and hosts' names."""

import os
import socket
import subprocess
import sys
import threading
from contextlib import closing

import numpy as np
import pytest
import zmq

from edgecm.common.errors import InputError
from edgecm.wire import sockets
from edgecm.wire.frames import Frame, parse_frame
from edgecm.wire.sequence import FrameSequence
from edgecm.wire.uplink import LinkError, Uplink
from tests.support.pages import examples
from tests.support.processes import START, command, free_endpoint, until
from tests.support.signals import BLOCK, ringing

PIPED = ["send", "-", "--rate", 8000, "--dtype", "int16", "--columns", 3, "--socket", "push"]


def test_interleaved_samples_on_standard_input_become_channels_in_g():
    counts, endpoint = np.random.default_rng(0).integers(-999, 999, (9001, 3), "<i2"), free_endpoint()
    flags = [
        "--sensitivity",
        "100counts/g",
        "--rename",
        "ch3=axial",
        "--channel",
        "axial",
        "--channel",
        "ch1",
    ]
    with zmq.Context() as context, context.socket(zmq.PULL) as receiver:
        receiver.rcvtimeo = 60_000
        receiver.connect(endpoint)
        result = subprocess.run(
            command(*PIPED, *flags, "--to", endpoint), input=counts.tobytes() + b"x", capture_output=True
        )
        frames = [parse_frame(receiver.recv_multipart(), 2**20) for _ in range(10)]
    assert (result.returncode, b"last 1 bytes" in result.stderr) == (0, True)
    for name, column in (("ch1", 0), ("axial", 2)):
        own = [frame for frame in frames if frame.channel == name]
        np.testing.assert_allclose(
            np.concatenate([frame.samples for frame in own]), counts[:, column] / 100, 1e-6
        )
        np.testing.assert_allclose(np.diff([frame.time for frame in own]), 0.25, 1e-5)


@pytest.mark.parametrize(
    ("line", "data", "words"),
    [
        (PIPED, b"RIFF" + bytes(99), "-t raw"),
        (PIPED[:4], b"", "--dtype"),
        ([*PIPED, "--tacho", "ch1"], b"", "--tacho is not"),
    ],
)
def test_what_standard_input_cannot_be(line, data, words):
    result = subprocess.run(command(*line, "--to", free_endpoint()), input=data, capture_output=True)
    assert (result.returncode, words in result.stderr.decode()) == (2, True)


def test_the_manuals_producer_loses_nothing_of_a_burst(processes):
    daemon = processes.daemon("--when-full", "wait", "--queue-mb", 0.5, socket=())
    (script,) = examples("daq.md", "python")
    script = script.replace("tcp://127.0.0.1:5555", daemon.endpoint).replace("time.sleep(", "(")
    script = script.replace('["axial", "radial"]', 'list("abcdefgh")').replace("range(600)", "range(300)")
    subprocess.run([sys.executable, "-c", script], check=True)
    daemon.wait_for("edgecm_blocks_total", 8 * (300 * 1280 // 16384))
    assert daemon.metric("edgecm_frames_missing_total") == 0


def test_a_snapshot_whose_end_never_comes_is_counted(processes):
    daemon = processes.daemon("--block", BLOCK, "--silent-after", 1)
    with processes.producer(daemon) as producer:
        producer.send(ringing(BLOCK), "whole", remaining=BLOCK)
        producer.send(ringing(BLOCK), "whole", remaining=0)
        producer.send(ringing(BLOCK), "cut", remaining=BLOCK)
    daemon.wait_for("edgecm_snapshots_incomplete_total", 1)
    assert [each["channel"] for each in daemon.log("snapshot incomplete")] == ["cut"]


@pytest.mark.parametrize(
    ("seq", "time", "remaining", "n_incomplete"),
    [(1, 1, 0, 0), (2, 2, 0, 0), (3, 600, 0, 1), (1, 600, 200, 1), (0, 600, 0, 1)],
    ids=["it ends", "its middle is lost", "its end is lost", "its end was never sent", "a restart"],
)
def test_the_next_snapshot_shows_it_too_and_it_counts_once(seq, time, remaining, n_incomplete):
    for has_given_up in (False, True):
        sequence = FrameSequence()
        sequence.advance(Frame("a", 0, START, 100, np.zeros(100, "f4"), remaining=200))
        if has_given_up:
            sequence.give_up()
        sequence.advance(Frame("a", seq, START + time, 100, np.ones(100, "f4"), remaining=remaining))
        assert (sequence.n_incomplete, sequence.awaits_end) == (
            max(n_incomplete, has_given_up),
            bool(remaining),
        )


def test_a_source_that_cannot_be_reached_is_logged(processes):
    daemon = processes.daemon(socket=())
    assert "nothing listens" in until(lambda: daemon.log("cannot reach the source"), "the log")[0]["cause"]


def test_binding_deletes_only_a_dead_socket(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text("mine")
    with zmq.Context() as context, socket.socket(socket.AF_UNIX) as live:
        live.bind("socket")
        live.listen()
        for name, words in (("file", "is not a socket"), ("socket", "another program listens")):
            with pytest.raises(InputError, match=words):
                sockets.attach(context.socket(zmq.PULL), f"ipc://{name}", bind=True, flag="--source")
        live.close()
        with context.socket(zmq.PULL) as own:
            sockets.attach(own, "ipc://socket", bind=True, flag="--source")
    assert (tmp_path / "file").read_text() == "mine"


def test_a_socket_without_write_permission_fails_the_check_and_is_logged(processes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Root may write to any socket, unless it gives that right up.
    processes.launcher = ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0) + command()
    with socket.socket(socket.AF_UNIX) as producer:
        producer.bind("daq")
        producer.listen()
        (tmp_path / "daq").chmod(0o444)
        line = [
            *processes.launcher,
            "run",
            "--source",
            "ipc://daq",
            "--state-dir",
            "state",
            "--asset",
            "T01",
            "--check",
        ]
        result = subprocess.run(line, capture_output=True, text=True)
        assert (result.returncode, "may not write to the socket" in result.stderr) == (2, True)
        daemon = processes.daemon(source="ipc://daq", socket=())
        assert "may not write" in until(lambda: daemon.log("cannot reach the source"), "the log")[0]["cause"]


@pytest.mark.parametrize(
    ("hosts", "listening"), [(["::1"], "[::1]"), (["127.0.0.2", "127.0.0.1"], "127.0.0.1")]
)
def test_a_collectors_name_is_reached_at_any_of_its_addresses(processes, monkeypatch, hosts, listening):
    port = free_endpoint().rpartition(":")[2]
    try:
        socket.create_server(
            (listening.strip("[]"), 0), family=socket.AF_INET6 if ":" in listening else socket.AF_INET
        ).close()
    except OSError:
        pytest.skip("needs IPv6 on loopback")
    found = [each for host in hosts for each in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)]
    monkeypatch.setattr(sockets, "getaddrinfo", lambda *_, **__: found)
    processes.collector(endpoint=f"tcp://{listening}:{port}")
    with closing(Uplink(f"tcp://fleet.invalid:{port}", None, threading.Event())) as uplink:
        for _ in hosts[1:]:
            with pytest.raises(LinkError, match="cannot be reached"):
                uplink.connect()
        assert uplink.exchange([]).stored
