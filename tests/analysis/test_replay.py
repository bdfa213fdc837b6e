"""`edgecm train`, `replay` and `inspect`."""

import csv
import json
import os
import pty
import subprocess
import termios
from datetime import UTC, datetime

import numpy as np
import pytest
import soxr

import edgecm
from tests.support.processes import command, free_endpoint, read_jsonl
from tests.support.signals import BLOCK, ringing, small_baseline

SMALL = ("--rate", 12800, "--block", BLOCK)


@pytest.fixture
def archive(tmp_path):
    folder = tmp_path / "T05"
    folder.mkdir()
    for number in range(3):
        channels = [ringing(9 * BLOCK + 700, number), ringing(9 * BLOCK + 700, number, 0.3)]
        np.save(folder / f"{number}.npy", np.stack(channels, axis=1))
    return folder


def test_train_then_replay_gives_each_channel_its_own_dictionary(processes, archive, tmp_path):
    summary = processes.run("train", archive, *SMALL, "--updates", 60, "--out", tmp_path / "b.json").stdout
    assert "ch2: 27 blocks usable" in summary
    baselines = edgecm.load_baselines(tmp_path / "b.json")
    centres = [np.median(b.dictionary.centre_frequencies_hz(12800)) for b in baselines.values()]
    assert centres == pytest.approx([0.08 * 12800, 0.3 * 12800], rel=0.15)

    replay = ["replay", archive, "--rate", 12800, "--baseline", tmp_path / "b.json", "--every", 600, "--out"]
    processes.run(*replay, tmp_path / "r.jsonl")
    processes.run(*replay, tmp_path / "r.csv")
    rows = read_jsonl(tmp_path / "r.jsonl")
    assert [row["time"] for row in rows] == [
        600 * n + k * BLOCK / 12800 for n in range(3) for k in range(9) for _ in "12"
    ]
    assert {(row["asset"], row["state"], row["rpm"]) for row in rows} == {("T05", "commissioning", None)}
    assert min(row["fidelity_db"] for row in rows) > 5
    with (tmp_path / "r.csv").open() as file:
        table = list(csv.DictReader(file))
    assert [float(row["baseline_distance_deg"]) for row in table] == [
        row["baseline_distance_deg"] for row in rows
    ]
    assert (table[0]["rpm"], table[0]["truncated"], list(table[0])) == ("", "false", list(rows[0])[:-2])


def test_replay_resamples_to_the_baseline(processes, tmp_path):
    edgecm.save_baselines(tmp_path / "b.json", {"sister": small_baseline()})
    signal, results = ringing(20 * BLOCK), {}
    for rate in (12800, 20480):
        channels = [soxr.resample(signal, 12800, rate) + 50, np.full(20 * BLOCK * rate // 12800, 0.7)]
        np.save(tmp_path / "a.npy", channels)
        result = processes.run(
            "replay", tmp_path / "a.npy", "--rate", rate, "--baseline", tmp_path / "b.json", "--out", "-"
        )
        assert ("Resampled" in result.stderr) == (rate != 12800)
        rows = [json.loads(line) for line in result.stdout.splitlines()]
        assert [row["sensor_fault"] for row in rows] == [None, "constant"] * 20
        results[rate] = [(row["time"], row["fidelity_db"]) for row in rows[::2]]
    np.testing.assert_allclose(results[20480], results[12800], rtol=0.02)


def test_resampling_does_not_hide_a_sensor_that_dies(processes, tmp_path):
    edgecm.save_baselines(tmp_path / "b.json", {"sister": small_baseline()})
    signal = ringing(48 * BLOCK) + 2
    signal[16 * BLOCK : 32 * BLOCK] = 0
    np.save(tmp_path / "a.npy", signal)
    replay = ["replay", tmp_path / "a.npy", "--rate", 20480, "--baseline", tmp_path / "b.json"]
    processes.run(*replay, "--out", tmp_path / "r.jsonl")
    assert [row["sensor_fault"] for row in read_jsonl(tmp_path / "r.jsonl")[11:19]] == ["constant"] * 8


def test_a_failed_run_keeps_the_earlier_result(processes, archive, tmp_path):
    out = tmp_path / "results" / "r.csv"
    assert "smaller --commission" in processes.run("replay", archive, *SMALL, "--out", out).stdout
    earlier = {path: path.read_bytes() for path in out.parent.iterdir()}
    np.save(archive / "3.npy", np.ones((100, 2)))
    assert (
        "3.npy: gives 100 samples" in processes.run("replay", archive, *SMALL, "--out", out, status=2).stderr
    )
    assert {path: path.read_bytes() for path in out.parent.iterdir()} == earlier


@pytest.mark.parametrize("name", ["replay", "train"])
def test_the_output_may_not_be_an_input(processes, tmp_path, name):
    np.savetxt(tmp_path / "a.csv", ringing(BLOCK))
    for path in (tmp_path, tmp_path / "a.csv"):
        assert (
            "another --out" in processes.run(name, path, *SMALL, "--out", tmp_path / "a.csv", status=2).stderr
        )


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(archive):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    subprocess.run(command("replay", archive, *SMALL), stderr=theirs, stdout=subprocess.DEVNULL, check=True)
    shown = os.read(ours, 65536).decode()
    os.close(ours)
    os.close(theirs)
    assert "Replaying: 100%" in shown


def test_inspect(processes, archive):
    first, second = json.loads(processes.run("inspect", archive, "--rate", 12800, "--json").stdout)[
        "channels"
    ]
    assert (second["name"], second["samples"], second["rate_hz"]) == ("ch2", 3 * (9 * BLOCK + 700), 12800)
    assert first["rms_g"] == pytest.approx(1, rel=0.05)


def test_inspect_shows_what_it_can_and_names_what_is_missing(processes, tmp_path):
    np.savez(tmp_path / "a.npz", axial=ringing(1000), unit="V", rpm=900)
    result = processes.run("inspect", tmp_path / "a.npz", "--json", status=2)
    answer = json.loads(result.stdout)
    shown = {"name": "axial", "samples": 1000, "missing": 0, "rate_hz": None, "rms_g": None, "unit": None}
    assert (answer["channels"], answer["assets"][0]["rpm"]) == ([shown | {"asset": "a"}], [900, 900])
    assert ("--sensitivity" in result.stderr, "--rate" in result.stderr) == (True, True)
    text = processes.run("inspect", tmp_path / "a.npz", "--rate", 100, "--sensitivity", "0.1V/g").stdout
    assert "V, at 0.1V/g" in text


def test_the_speed_in_files_reaches_the_gate_and_the_frames(processes, tmp_path):
    rpm = np.repeat([1000.0, 500.0], 16384)
    np.savez(tmp_path / "a.npz", axial=ringing(len(rpm)), rpm=rpm, fs=12800)
    result = processes.run("replay", tmp_path / "a.npz", "--min-rpm", 600, "--out", "-")
    rows = [json.loads(line) for line in result.stdout.splitlines()]
    assert [(row["rpm"], row["state"]) for row in rows] == [(1000, "commissioning"), (500, "idle")]
    assert "gated nothing" not in result.stderr


def test_run_refuses_a_file_at_another_rate_and_flags_for_files_on_a_socket(processes, tmp_path):
    edgecm.save_baselines(tmp_path / "b.json", {"ch1": edgecm.Baseline(edgecm.Dictionary([[1, 2]]), 12800)})
    np.savez(tmp_path / "a.npz", axial=ringing(1000), fs=6400)
    run = ["run", "--state-dir", tmp_path / "state", "--asset", "T01", "--check", "--source"]
    refusal = processes.run(*run, tmp_path / "a.npz", "--baseline", tmp_path / "b.json", status=2).stderr
    assert "--source has 6400 Hz" in refusal
    refusal = processes.run(*run, free_endpoint(), "--sensitivity", "100mV/g", status=2).stderr
    assert "--sensitivity is for files" in refusal


def test_skip_bad_goes_past_a_short_file_and_a_bad_asset(processes, archive, tmp_path):
    np.save(archive / "1.npy", np.ones((100, 2)))
    (tmp_path / "T06").mkdir()
    (tmp_path / "T06/1.npy").write_bytes(b"cut")
    summary = processes.run("replay", archive, tmp_path / "T06", *SMALL, "--skip-bad").stdout
    assert "T05 ch1  18 " in summary
    assert f"T05: Skipped {archive}/1.npy: gives 100 samples" in summary
    assert f"T06: Skipped {tmp_path}/T06/1.npy: is not a whole .npy" in summary
    assert (
        "1.npy: is not a whole"
        in processes.run("replay", tmp_path / "T06", *SMALL, "--skip-bad", status=2).stderr
    )


def test_skip_bad_does_not_drop_an_asset_that_only_lacks_a_flag(processes, archive, tmp_path):
    (tmp_path / "T06").mkdir()
    np.savez(tmp_path / "T06/1.npz", axial=ringing(BLOCK), fs=12800)
    refusal = processes.run("replay", archive, tmp_path / "T06", "--skip-bad", status=2).stderr
    assert "T05/0.npy: does not state its sample rate" in refusal


def test_an_earlier_result_in_the_archive_is_not_read_and_no_recording_is_replaced(
    processes, archive, tmp_path
):
    for _ in range(2):
        assert (
            "Files replayed: 3" in processes.run("replay", archive, *SMALL, "--out", archive / "r.csv").stdout
        )
    np.savetxt(tmp_path / "first.csv", ringing(BLOCK))
    for flag in ("--out", "--openmetrics"):
        refusal = processes.run("replay", archive, *SMALL, flag, tmp_path / "first.csv", status=2).stderr
        assert "may be a recording" in refusal


def test_bearing_1_warns_first_in_ims(processes, ims, tmp_path, browser):
    replay = ["replay", ims, "--rate", 20480, "--commission", 300, "--out", tmp_path / "r.jsonl"]
    summary = processes.run(*replay, "--report", tmp_path / "r.html").stdout
    rows = read_jsonl(tmp_path / "r.jsonl")
    healths = np.array([row["health"] for row in rows]).reshape(984, 4)
    failing, *neighbours = np.isin(healths, ["warning", "alarm"]).argmax(axis=0)
    assert 500 <= failing <= 540 < min(neighbours)
    assert set(healths[300:failing].flat) == {"ok"}
    assert [(row["state"], row["health"]) for row in rows[-8::4]] == [("idle", "alarm")] * 2
    assert not any(row["sensor_fault"] for row in rows)
    assert f"(block {failing})" in summary
    assert f"ch1 first warned in {sorted(ims.iterdir())[failing].name}." in summary
    assert summary.index(f"ch1 warned because {rows[4 * failing]['reason']}") < summary.index("ch4 warned")

    page = browser.new_page(viewport={"width": 1280, "height": 720})
    page.goto((tmp_path / "r.html").as_uri())
    since = datetime.fromtimestamp(rows[4 * failing]["time"], UTC)
    assert page.inner_text("h1").endswith(
        f"ch1 of ims has shown signs of a fault since {since:%d Feb 2004, %H:%M} UTC"
    )
    assert "Look at ch1 first" in page.inner_text("#finding")
    box = page.locator("#finding").bounding_box()
    assert box["y"] + box["height"] < 720
    assert page.locator("#ranking td a").first.inner_text() == "ch1"


@pytest.mark.long
def test_bearing_1_ranks_first_in_ims_with_only_the_past_in_view(processes, ims, tmp_path):
    processes.run("replay", ims, "--rate", 20480, "--commission", 300, "--out", tmp_path / "r.jsonl")
    rows = read_jsonl(tmp_path / "r.jsonl")
    ranking = processes.run("rank", tmp_path / "r.jsonl", "--out", tmp_path / "rank.jsonl", "--steps", 200)
    assert "1     ims    ch1" in ranking.stdout
    steps = np.array(read_jsonl(tmp_path / "rank.jsonl")).reshape(200, 4)
    steps = [step for step in steps if rows[4 * 560]["time"] <= step[0]["time"] <= rows[4 * 900]["time"]]
    assert len(steps) > 60
    assert np.mean([step[0]["channel"] == "ch1" for step in steps]) >= 0.95
    by_forest = [min(step, key=lambda row: row["pooled_distance_fidelity"]) for step in steps]
    assert np.mean([row["channel"] == "ch1" for row in by_forest]) >= 0.95


def test_ims_sent_live_equals_its_replay(processes, ims, tmp_path):
    files = sorted(ims.iterdir())[:20]
    processes.run("replay", *files, "--rate", 20480, "--commission", 10, "--out", tmp_path / "r.jsonl")
    collector = processes.collector()
    daemon = processes.daemon("--commission", 10, "--collector", collector.endpoint, socket=(), asset="ims")
    processes.run("send", *files, "--rate", 20480, "--to", daemon.endpoint, "--speed", 0)
    daemon.wait_for("edgecm_blocks_total", 80, outcome="coded")
    assert daemon.metric("edgecm_stream_breaks_total") == 0
    assert daemon.stop() == 0
    for replayed, stored in zip(read_jsonl(tmp_path / "r.jsonl"), collector.readings(), strict=True):
        assert replayed.pop("sensor_fault") is None
        assert replayed.items() <= stored.items()
