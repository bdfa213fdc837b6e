"""`edgecm diagnose`: real faults, simulated ones, and the machine's description."""

import csv
import json
import re

import numpy as np
import pytest

import edgecm
from tests.support import datasets, rigs
from tests.support.faults import RATE_HZ, fault_signal
from tests.support.needs import real
from tests.support.processes import read_jsonl
from tests.support.rigs import GEARBOX_FILE

MACHINE = rigs.machine(rigs.CWRU, teeth=23)
ORDERS = MACHINE.shaft[0].bearing[0].orders


def verdict(fault, orders=ORDERS, machine=MACHINE, stated=1500, **options):
    return edgecm.diagnose(fault_signal(fault, orders, **options)[0], RATE_HZ, stated, machine)


def answer(processes, *arguments):
    return json.loads(processes.run("diagnose", *arguments, "--json").stdout)


def test_every_seeded_fault_of_cwru(processes):
    real(datasets.DATA / "cwru")
    for path, fault, rpm in rigs.cwru():
        found = answer(processes, path, "--rate", 12000, "--rpm", rpm, *rigs.flags(rigs.CWRU))
        assert found["verdict"] in (("ball", "none") if fault == "ball" else (fault,)), path


def test_the_healthy_bearing_of_cwru_and_both_faults_of_mfpt(processes):
    found = answer(processes, real(rigs.NORMAL), "--rate", 48000, *rigs.flags(rigs.CWRU))
    assert [each["verdict"] for each in (found, *found["channels"])] == ["none"] * 3
    assert all(each["doubt"] for each in found["evidence"])
    for fault, hz in (("inner", 118.875), ("outer", 81.125)):
        path = datasets.DATA / "originals" / "mfpt" / f"{fault.title()}RaceFault_vload_1.mat"
        found = answer(processes, path, *rigs.flags(rigs.MFPT))
        assert (found["verdict"], found["frequency_hz"]) == (fault, pytest.approx(hz, 0.015))


@pytest.mark.long
def test_ims_is_outer_at_700_and_none_from_100_to_400(processes, ims, tmp_path):
    files, common = sorted(ims.iterdir()), ["--rate", 20480, "--rpm", 2000, *rigs.flags(rigs.IMS)]
    found = answer(processes, files[700], *common)
    assert (found["verdict"], found["channel"]) == ("outer", "ch1")
    assert found["frequency_hz"] == pytest.approx(236, abs=0.5)
    found = answer(processes, *files[100:401], *common, "--channel", "ch1")
    assert (found["verdict"], found["channels"][0]["stretches"]) == ("none", {"none": 301})


@pytest.mark.parametrize("fault", ["outer", "inner", "ball", "cage", "gear", "none"])
@pytest.mark.parametrize(("slip", "stated", "drift"), [(0, 1500, 0), (-0.015, 1530, 0), (0, 1500, 0.04)])
@pytest.mark.slow
def test_each_fault_through_slip_a_wrong_speed_drift_and_spikes(fault, slip, stated, drift):
    options = {"slip": slip, "drift": drift, "seconds": 8, "spikes": 3, "size": 1.5}
    # A tooth is only named against a healthy recording.
    healthy = [(fault_signal("none", ORDERS, seed=1, **options)[0], stated)] if fault == "gear" else []
    samples, _ = fault_signal(fault, ORDERS, **options)
    found = edgecm.diagnose(samples, RATE_HZ, stated, MACHINE, healthy=healthy)
    assert found.verdict == fault, found.reason
    assert ("Sidebands" in found.reason) == (fault in ("inner", "ball"))
    assert "also" not in found.reason
    assert drift or found.rpm == pytest.approx(1500, abs=1)


@pytest.mark.slow
@pytest.mark.long
def test_noise_alone_is_never_a_fault():
    random = np.random.default_rng(0)
    found = (
        edgecm.diagnose(random.standard_normal(8192), RATE_HZ, rpm, MACHINE) for rpm in range(900, 1800, 9)
    )
    assert {each.verdict for each in found} == {"none"}


@pytest.mark.parametrize(
    ("order", "bearing", "why"),
    [
        (3, {"bpfo": 3.05, "bpfi": 4.95}, "harmonics of a shaft"),
        (3.585 / 3, rigs.CWRU, "no higher than others that come every 29.8"),
    ],
)
def test_another_frequency_that_shares_a_bearings_lines_is_not_blamed_on_it(order, bearing, why):
    samples, _ = fault_signal("gear", ORDERS, rpm=1500 * order, teeth=1000, seconds=8, size=3)
    samples += fault_signal("none", {}, seconds=8)[0]
    found = edgecm.diagnose(samples, RATE_HZ, 1500, rigs.machine(bearing))
    assert found.verdict == "none"
    assert why in found.reason


def test_two_faults_and_two_bearings_alike_are_both_named():
    samples = fault_signal("outer", ORDERS, size=2)[0] + fault_signal("inner", ORDERS, size=1.5, seed=1)[0]
    found = edgecm.diagnose(samples, RATE_HZ, 1500, MACHINE)
    assert found.verdict == "outer"
    assert "also impacts at 135.4 Hz, as from the inner race" in found.reason
    twins = rigs.machine([rigs.CWRU | {"name": name} for name in "AB"])
    assert re.search(
        "outer race of bearing A .* fit the outer race of bearing B", verdict("outer", machine=twins).reason
    )


def test_samples_that_prove_nothing_say_why():
    assert "0.05 s is too short" in verdict("outer", seconds=0.05).reason
    assert "too short to examine the bearing for cage faults" in verdict("outer", seconds=0.5).reason
    assert "stands still" in verdict("outer", stated=0).reason
    assert "rate is too low" in edgecm.diagnose(fault_signal("none", {})[0], 200, 1500, MACHINE).reason
    assert "all the same" in edgecm.diagnose(np.ones(9000), RATE_HZ, 1500, MACHINE).reason
    with pytest.raises(edgecm.InputError, match="finite"):
        edgecm.diagnose([np.nan] * 9000, RATE_HZ, 1500, MACHINE)


def test_a_machine_file_names_the_shaft_and_a_plot_shows_it(processes, tmp_path):
    (tmp_path / "gearbox.toml").write_text(GEARBOX_FILE)
    middle = edgecm.load_machine(tmp_path / "gearbox.toml").shaft[1].bearing[0].orders
    slow, _ = fault_signal("inner", middle, rpm=375, teeth=92, seconds=8)
    fast, _ = fault_signal("outer", ORDERS, seconds=8, size=0.8)
    slow[:999] = np.nan
    np.savez(tmp_path / "a.npz", **{"$in<b>": slow, "output": fast, "other": fast}, fs=RATE_HZ)
    plot, rows = tmp_path / "a.svg", tmp_path / "a.csv"
    for _ in range(2):  # its own results are not taken for recordings
        found = answer(
            processes, tmp_path, "--machine", tmp_path / "gearbox.toml", "--plot", plot, "--out", rows
        )
    parts = {each["channel"]: (each["verdict"], each["part"]) for each in found["channels"]}
    assert parts == {
        "$in<b>": ("inner", "the bearing on shaft middle"),
        "output": ("outer", "bearing rotor side on shaft fast"),
        "other": ("none", None),
    }
    assert [row["verdict"] for row in csv.DictReader(rows.open())] == ["inner", "outer", "none"]
    assert "only the longest whole part" in " ".join(found["notes"])
    assert f"Verdict: {found['verdict']}" in plot.read_text()
    assert "Kurtogram" in plot.read_text()


def test_a_speed_column_lets_it_follow_a_machine_that_has_no_tones(processes, tmp_path):
    samples, speed = fault_signal("outer", ORDERS, seconds=6, drift=0.1, teeth=1000, size=2)
    np.savez(tmp_path / "a.npz", acc=samples, rpm=speed, fs=RATE_HZ)
    heights = [
        answer(processes, tmp_path / "a.npz", *rigs.flags(rigs.CWRU), *more)["evidence"][0]["height_db"]
        for more in ([], ["--rpm", 1500])
    ]
    assert heights[0] > 25 > 15 > heights[1]


@pytest.mark.parametrize(("faulty", "expected"), [([5], "none"), ([7, 8, 9], "outer")])
def test_an_archives_verdict_needs_more_than_an_isolated_one(processes, tmp_path, faulty, expected):
    for number in range(14):
        fault = "outer" if number in faulty else "none"
        np.save(tmp_path / f"{number}.npy", fault_signal(fault, ORDERS, seconds=1, seed=number)[0])
    arguments = [tmp_path, "--rate", RATE_HZ, "--rpm", 1500, *rigs.flags(rigs.CWRU)]
    text = processes.run("diagnose", *arguments, "--out", tmp_path / "rows.jsonl").stdout
    assert text.startswith(f"Verdict: {expected}\n")
    assert ("from 7.npy on three in a row" in text) == (expected == "outer")
    assert [at for at, row in enumerate(read_jsonl(tmp_path / "rows.jsonl")) if row["part"]] == faulty


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--rpm 1500", "the machine is not described"),
        ("--bpfo 3.5", "a.npy: has no speed. Pass --rpm"),
        ("--bpfo 3.5 --rpm 0", "--rpm is 0"),
        ("--bpfo -1", "--bpfo is '-1'"),
        ("--bpfo 107 --bpfi 162", "look like hertz"),
        ("--bpfo 5.4 --bpfi 3.6", "--bpfi below its --bpfo"),
        ("--bpfo 3.5 --balls 9", "has both --bpfo and --balls"),
        ("--balls 9", "--balls, --ball-diameter and --pitch-diameter"),
        ("--balls 9 --ball-diameter 8 --pitch-diameter 1.5", "Use one unit"),
        ("--teeth 20:0", "--teeth is"),
        ("--teeth 20 --machine m.toml", "--machine and --teeth"),
        ("--teeth 20 --rpm 900 --plot a.jpg", "must end in .png"),
    ],
)
def test_bad_flags_name_their_cause(processes, tmp_path, flags, message):
    np.save(tmp_path / "a.npy", fault_signal("none", {}, seconds=0.5)[0])
    assert (
        message
        in processes.run("diagnose", tmp_path / "a.npy", "--rate", RATE_HZ, *flags.split(), status=2).stderr
    )


def test_a_second_fault_a_channel_on_no_shaft_and_a_corrected_speed_are_told(processes, tmp_path):
    orders = rigs.machine(rigs.CWRU).shaft[0].bearing[0].orders
    channels = [
        fault_signal(fault, orders, size=size)[0] for fault, size in (("outer", 2), ("inner", 1), ("ball", 1))
    ]
    np.save(tmp_path / "a.npy", np.stack(channels, axis=1))
    (tmp_path / "m.toml").write_text(
        '[[shaft]]\nchannels = ["ch1", "ch2"]\n[[shaft.bearing]]\nbpfi = {bpfi}\nbpfo = {bpfo}'.format(
            **orders
        )
    )
    flags = ["--rate", RATE_HZ, "--rpm", 1530, "--machine", tmp_path / "m.toml"]
    text = processes.run("diagnose", tmp_path / "a.npy", *flags).stdout
    for words in ("Verdict: outer", "also `inner` on ch2", "not examined", "at 1500 rpm, and not at 1530"):
        assert words in text


def test_a_lesser_tooth_fault_takes_a_healthy_recording():
    faulty, healthy = (
        fault_signal(fault, ORDERS, size=0.4, seed=seed)[0] for seed, fault in enumerate(("gear", "none"))
    )
    alone = edgecm.diagnose(faulty, RATE_HZ, 1500, MACHINE)
    assert (alone.verdict, alone.reason[:20]) == ("none", "There is a suspicion")
    assert edgecm.diagnose(faulty, RATE_HZ, 1500, MACHINE, healthy=[(healthy, 1500)]).verdict == "gear"
