"""`edgecm run` on real sockets: intake, bad input and overload."""

import subprocess
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

import edgecm
from tests.support.processes import RATE_HZ, START, command, free_endpoint, read_jsonl, until
from tests.support.signals import BLOCK, ringing, small_baseline

SMALL = ("--block", BLOCK, "--commission", 4)


def comparable(readings, channel):
    keys = (
        "time",
        "state",
        "health",
        "score",
        "reason",
        "fidelity_db",
        "baseline_distance_deg",
        "adaptation_rate_deg",
        "rms_g",
        "kurtosis",
    )
    return [[reading[key] for key in keys] for reading in readings if reading["channel"] == channel]


def test_live_equals_replay_however_the_samples_are_split(processes, tmp_path):
    signal = ringing(20 * BLOCK)
    signal[7 * BLOCK + 5] = np.nan
    signal[10 * BLOCK : 11 * BLOCK] = 0.25
    signal[13 * BLOCK : 14 * BLOCK] /= 10
    path = tmp_path / "2026.01.01.00.00.00.npy"
    np.save(path, signal)
    processes.run(
        "replay", path, "--rate", RATE_HZ, *SMALL, "--min-rms", 0.5, "--out", tmp_path / "out.jsonl"
    )
    replayed = comparable(read_jsonl(tmp_path / "out.jsonl"), "ch1")
    assert {row[1] for row in replayed} == {"commissioning", "monitoring", "idle", "sensor_fault"}

    collector = processes.collector()
    daemon = processes.daemon(
        *SMALL, "--min-rms", 0.5, "--collector", collector.endpoint, "--publish-every", 0
    )
    cuts = {
        "whole": [],
        "tiny": list(range(100, len(signal), 100)),
        "random": sorted(np.random.default_rng(0).integers(0, len(signal), 25)),
    }
    with processes.producer(daemon) as producer:
        for channel, at in cuts.items():
            for start, piece in zip([0, *at], np.split(signal, at), strict=True):
                piece = piece.astype("<f8") if channel == "random" else piece
                producer.send(piece, channel, time=START + int(start) / RATE_HZ)
    daemon.wait_for("edgecm_blocks_total", 60)
    labels = {"asset": "T01", "channel": "tiny"}
    names = ("edgecm_fidelity_decibels", "edgecm_baseline_distance_degrees", "edgecm_adaptation_rate_degrees")
    assert [daemon.metric(name, **labels) for name in names] == replayed[-1][5:8]
    assert daemon.metric("edgecm_atom_use_ratio", **labels) == pytest.approx(1)
    assert len(daemon.samples("edgecm_atom_centre_frequency_hertz", **labels)) == 8
    assert daemon.stop() == 0
    stored = collector.readings()
    for channel in cuts:
        assert comparable(stored, channel) == replayed


def test_bad_input_is_counted_and_logged_and_disturbs_no_other_channel(processes):
    daemon = processes.daemon(*SMALL, "--max-frame-mb", 0.1, "--max-channels", 2)
    good, noise = ringing(8 * BLOCK).reshape(8, BLOCK), ringing(BLOCK, 1)
    with processes.producer(daemon) as producer:
        mishaps = [
            lambda: producer.socket.send_multipart(producer.send(noise, "bad")),
            lambda: [producer.socket.send_multipart([b"good", b"\xc1", b""]) for _ in range(50)],
            lambda: producer.send(np.full(BLOCK, np.inf, "<f4"), "bad"),
            lambda: producer.send(np.zeros(BLOCK, "<i2"), "bad"),
            lambda: producer.send(noise, "bad", seq=7),
            lambda: producer.send(noise, "bad", seq=0),
            lambda: (producer.send(noise, "bad", rate=25600), producer.send(noise, "third")),
            lambda: (producer.send(np.zeros(30_000, "<f4"), "bad"), producer.send(noise, "bad", v=2)),
        ]
        for samples, mishap in zip(good, mishaps, strict=True):
            mishap()
            producer.send(samples, "good")
    daemon.wait_for("edgecm_blocks_total", 13)

    def counts(name, label, **labels):
        return {s.labels[label]: s.value for s in daemon.samples(name, **labels) if s.value}

    once = dict.fromkeys(["repeat", "non_finite", "rate", "channel_limit", "oversized", "version"], 1)
    assert counts("edgecm_frames_rejected_total", "reason") == once | {"malformed": 50}
    assert counts("edgecm_blocks_total", "outcome", channel="bad") == {"coded": 3, "sensor_fault": 2}
    assert counts("edgecm_sensor_faults_total", "cause") == {"non_finite": 1, "constant": 1}
    assert counts("edgecm_stream_breaks_total", "cause") == {"gap": 1, "restart": 1}
    assert counts("edgecm_frames_missing_total", "channel") == {"bad": 4}
    assert sorted(record["reason"] for record in daemon.log("frame rejected")) == sorted([*once, "malformed"])
    assert [record["kind"] for record in daemon.log("stream break")] == ["gap", "restart"]
    assert [record["kind"] for record in daemon.log("sensor fault")] == ["non_finite", "constant"]

    alone = edgecm.Monitor(RATE_HZ, edgecm.MonitorSettings(block=BLOCK, commission=4))
    expected = [alone.update(edgecm.Block(samples, follows=True)) for samples in good][-1]
    assert daemon.metric("edgecm_baseline_distance_degrees", channel="good") == expected.baseline_distance_deg


@pytest.mark.parametrize("bind", [True, False])
def test_good_frames_arrive_after_one_too_large_to_read(processes, bind):
    socket = ("--socket", "pull", "--bind" if bind else "--no-bind")
    daemon = processes.daemon(*SMALL, "--max-frame-mb", 0.01, socket=socket)
    with processes.producer(daemon, bind=not bind) as producer:
        producer.socket.linger = 0
        producer.send(np.zeros(100_000, "<f4"))
        daemon.wait_for("edgecm_source_disconnects_total", 1)

        def gets_through():
            producer.send(ringing(BLOCK))
            return daemon.metric("edgecm_blocks_total")

        until(gets_through, "a good frame")
        assert daemon.metric("edgecm_frames_rejected_total", reason="unreadable") == (0 if bind else 1)
        assert "bytes" in str(daemon.log("producer disconnected" if bind else "frame rejected"))


def test_a_subscriber_outlives_its_publisher(processes):
    daemon = processes.daemon(*SMALL, socket=())
    for life in (1, 2):
        with processes.producer(daemon, zmq.XPUB, bind=True) as producer:
            producer.socket.recv()
            producer.send(ringing(BLOCK, life))
            producer.send(ringing(BLOCK + 100, life))
            daemon.wait_for("edgecm_blocks_total", 2 * life)
    assert daemon.metric("edgecm_stream_breaks_total", cause="restart") == 1
    assert daemon.metric("edgecm_samples_dropped_total") == 100
    assert daemon.metric("edgecm_frames_rejected_total") == 0


def test_a_stray_first_frame_does_not_fix_the_rate(processes):
    daemon = processes.daemon(*SMALL)
    with processes.producer(daemon) as producer:
        producer.send(ringing(BLOCK), rate=25600)
        daemon.wait_for("edgecm_blocks_total", 1)
        for seed in range(36):
            producer.send(ringing(BLOCK, seed))
    daemon.wait_for("edgecm_blocks_total", 5)
    assert daemon.metric("edgecm_frames_rejected_total", reason="rate") == 32
    assert daemon.stop() == 0
    assert edgecm.load_baselines(processes.folder / "state" / "baseline.json")["ch1"].rate_hz == RATE_HZ


def test_stray_rates_among_small_frames_are_counted_and_break_nothing(processes):
    daemon = processes.daemon(*SMALL)
    with processes.producer(daemon) as producer:
        for seq, piece in enumerate(ringing(2 * BLOCK).reshape(8, -1)):
            producer.send(piece, seq=seq, time=START + seq * len(piece) / RATE_HZ)
            producer.send(piece, rate=25600)
    daemon.wait_for("edgecm_frames_rejected_total", 8, reason="rate")
    daemon.wait_for("edgecm_blocks_total", 2, outcome="coded")


def test_send_waits_again_when_its_receiver_goes(processes):
    daemon = processes.daemon(socket=())
    with subprocess.Popen(
        command("send", "--to", daemon.endpoint, "--speed", 20), stderr=subprocess.PIPE
    ) as send:
        try:
            until(lambda: daemon.metric("edgecm_blocks_total"), "the first block")
            daemon.stop()
            assert any(b"Waiting for a receiver" in line for line in send.stderr)
            again = processes.daemon(source=daemon.endpoint, socket=())
            until(lambda: again.metric("edgecm_blocks_total"), "the stream to go on")
        finally:
            send.terminate()
    assert send.returncode == 0


def test_a_log_that_nobody_reads_stops_nothing(processes, tmp_path):
    np.save(tmp_path / "a.npy", np.r_[np.zeros(BLOCK), ringing(4 * BLOCK)])
    run = ["run", "--source", tmp_path / "a.npy", "--rate", RATE_HZ, "--state-dir", tmp_path, "--asset", "a"]
    with subprocess.Popen(command(*run, *SMALL, "--metrics", ":0"), stderr=subprocess.PIPE) as daemon:
        daemon.stderr.close()
        until(lambda: daemon.poll() is not None or (tmp_path / "baseline.json").exists(), "a baseline")
        daemon.terminate()
    assert daemon.returncode == 0


def test_a_stream_at_another_rate_than_the_baseline_is_refused(processes, tmp_path):
    edgecm.save_baselines(tmp_path / "b.json", {"sister": small_baseline()})
    daemon = processes.daemon("--baseline", tmp_path / "b.json")
    with processes.producer(daemon) as producer:
        producer.send(ringing(BLOCK), "fast", rate=25600)
        producer.send(ringing(BLOCK), "right")
    daemon.wait_for("edgecm_state", 1, channel="right", state="commissioning")
    assert "25600 Hz" in daemon.log("frame rejected")[0]["cause"]
    assert not daemon.samples("edgecm_blocks_total", channel="fast")


def test_bare_frames_are_described_by_settings(processes):
    daemon = processes.daemon(
        *SMALL, "--rate", RATE_HZ, "--dtype", "<i2", "--scale", 0.001, "--channel", "gw"
    )
    with processes.producer(daemon) as producer:
        producer.send(ringing(BLOCK), "unwanted")
        producer.socket.send(np.tile(np.array([500, -500], "<i2"), BLOCK).tobytes())
    daemon.wait_for("edgecm_blocks_total", 2)
    assert daemon.metric("edgecm_rms_g", channel="gw") == pytest.approx(0.5)
    assert "unwanted" in str(daemon.log())


def test_speed_gates_blocks_and_null_indicators_leave_the_metrics(processes):
    daemon = processes.daemon(*SMALL, "--min-rpm", 600)
    name = 'a"b\\ <i>/../x'
    with processes.producer(daemon) as producer:
        producer.send(ringing(BLOCK), name, rpm=900)
        daemon.wait_for("edgecm_commissioning_ratio", 0.25, channel=name)
        assert daemon.samples("edgecm_fidelity_decibels")
        producer.send(ringing(BLOCK), name, rpm=20)
        daemon.wait_for("edgecm_blocks_total", 1, outcome="idle")
    assert not daemon.samples("edgecm_fidelity_decibels")
    assert daemon.metric("edgecm_speed_rpm") == 20


def test_lasting_overload_sheds_and_accounts_for_every_block(processes):
    daemon = processes.daemon("--queue-mb", 0.5)
    flood, n_rounds = ringing(100 * 16384), 0
    with processes.producer(daemon) as producer:
        while n_rounds < 200 and not daemon.metric("edgecm_blocks_total", outcome="shed"):
            producer.send(flood, "flood")
            producer.send(flood[:16384], "calm")
            n_rounds += 1
        daemon.wait_for("edgecm_blocks_total", 101 * n_rounds)  # closing would drop what is still unsent
    assert daemon.metric("edgecm_blocks_total", channel="flood", outcome="shed") > 0
    assert daemon.log("shedding blocks")


def test_a_daemon_told_to_wait_sheds_nothing(processes):
    daemon = processes.daemon("--queue-mb", 0.5, "--when-full", "wait")
    with processes.producer(daemon) as producer:
        for _ in range(6):
            producer.send(ringing(100 * 16384))
    daemon.wait_for("edgecm_blocks_total", 600, outcome="coded")


def test_a_budget_truncates_and_leaves_the_dictionary(processes):
    daemon = processes.daemon(*SMALL, "--budget-ms", 0.000001)
    with processes.producer(daemon) as producer:
        producer.send(ringing(10 * BLOCK))
    daemon.wait_for("edgecm_blocks_total", 8, outcome="truncated")
    assert [sample.value for sample in daemon.samples("edgecm_baseline_distance_degrees")] == [0]
    assert daemon.log("blocks are truncated")


def test_a_file_is_a_source(processes, tmp_path):
    np.save(tmp_path / "a.npy", ringing(6 * BLOCK + 500))
    daemon = processes.daemon(*SMALL, "--rate", RATE_HZ, source=tmp_path / "a.npy", socket=())
    daemon.wait_for("edgecm_blocks_total", 6, outcome="coded")
    assert daemon.stop() == 0


def test_send_plays_the_simulator_to_a_default_daemon(processes):
    daemon = processes.daemon(socket=())
    result = processes.run("send", "--to", daemon.endpoint, "--sensors", 2, "--seconds", 6.4, "--speed", 0)
    assert "10 frames of simulated data" in result.stdout
    daemon.wait_for("edgecm_blocks_total", 10)


def test_messages_are_msgpack_and_wait_for_a_late_collector(processes):
    endpoint = free_endpoint()
    daemon = processes.daemon(*SMALL, "--collector", endpoint, "--publish-every", 0.8)
    with processes.producer(daemon) as producer:
        producer.send(ringing(11 * BLOCK))
    daemon.wait_for("edgecm_outbox_messages", 10)  # the last of them once the channel has gone silent
    with zmq.Context() as context, context.socket(zmq.ROUTER) as mute:
        mute.linger, mute.rcvtimeo = 0, 60_000
        mute.bind(endpoint)
        first = msgpack.unpackb(mute.recv_multipart()[1])
    assert first.items() >= {"v": 1, "kind": "health", "asset": "T01", "channel": "ch1"}.items()

    collector = processes.collector(endpoint=endpoint)
    daemon.wait_for("edgecm_messages_delivered_total", 10)
    stored = collector.readings()
    assert collector.messages("--kind", "health") == [first]
    assert sum(reading["blocks"] for reading in stored) == 11


def test_it_loads_none_of_the_extras_that_are_installed(processes):
    processes.forks = False
    daemon = processes.daemon(*SMALL, "--collector", free_endpoint())
    loaded = Path(f"/proc/{daemon.process.pid}/maps").read_text()
    assert "/numba/" in loaded
    assert not any(f"/{name}/" in loaded for name in ("scipy", "sklearn", "sqlalchemy", "matplotlib"))


@pytest.mark.parametrize("flags", [(), ("--max-frame-mb", 0.1), ("--budget-ms", 1000)])
def test_bursts_of_small_frames_on_many_channels_are_all_coded(processes, flags):
    daemon = processes.daemon("--block", 1024, "--commission", 4, *flags)
    with processes.producer(daemon) as producer:
        for part in np.split(ringing(6 * 1024), 48):
            for channel in range(40):
                producer.send(part, f"ch{channel}")
    daemon.wait_for("edgecm_blocks_total", 240, outcome="coded")
    assert daemon.stop() == 0
    assert len(edgecm.load_baselines(processes.folder / "state" / "baseline.json")) == 40


def test_bare_frames_take_any_type_that_a_raw_file_does(processes):
    daemon = processes.daemon("--rate", 12800, "--dtype", ">i2", "--scale", 0.001, "--block", 1024)
    with processes.producer(daemon) as producer:
        producer.socket.send((1000 * ringing(1024)).astype(">i2").tobytes())
    daemon.wait_for("edgecm_blocks_total", 1)
    assert daemon.metric("edgecm_rms_g") == pytest.approx(ringing(1024).std(), rel=0.01)


def test_a_flood_of_quick_blocks_is_shed_and_does_not_hold_the_producer_up(processes):
    daemon = processes.daemon("--queue-mb", 2, "--commission", 4)
    with processes.producer(daemon) as producer:
        for number in range(20_000):
            producer.send(producer.noise, f"ch{number % 4}")
            if number % 1000 == 999 and daemon.metric("edgecm_blocks_total", outcome="shed"):
                return
    pytest.fail("nothing was shed")


def test_channels_are_chosen_by_pattern_as_in_files(processes):
    daemon = processes.daemon("--channel", "acc*", "--channel", "t[1]")
    with processes.producer(daemon) as producer:
        for channel in ("other", "acc1", "t[1]"):
            producer.send(producer.noise, channel)
    daemon.wait_for("edgecm_blocks_total", 2)
    assert {each.labels["channel"] for each in daemon.samples("edgecm_silent")} == {"acc1", "t[1]"}
