"""A tacho and a machine file, from files and sockets to the verdict, the page and the report."""

import csv
import json

import numpy as np
import pytest
from playwright.sync_api import expect

import edgecm
from edgecm.simulator.site import DAY_S
from edgecm.simulator.turbine import Fault
from tests.support import datasets, drivetrains, rigs
from tests.support.faults import RATE_HZ, fault_signal
from tests.support.needs import real
from tests.support.pages import root
from tests.support.processes import START, until

MACHINE = """
[[shaft]]
name = "<b>fast"
teeth = 23
[[shaft.bearing]]
bpfi = 5.415
bpfo = 3.585
[[zone]]
unit = "m/s2"
band = [10, 2000]
bc = 7.5
cd = 120
"""
SMALL = "--commission", 20, "--atoms", 2, "--max-atom", 80


def recording(number, fault):
    """The samples, a tacho of four pulses a turn, and the mean speed."""
    orders, rpm = rigs.CWRU | {"ftf": 0.398}, 1500 + number % 3
    samples, speeds = fault_signal(fault, orders, rpm=rpm, seconds=1.28, size=0.7, drift=0.05, seed=number)
    return samples.astype("<f4"), (5 * (np.cumsum(speeds) / (15 * RATE_HZ) % 1 < 0.3)).astype("<f4"), rpm


def test_a_live_tacho_names_the_part_in_the_metrics_and_on_the_page(processes, page, tmp_path):
    (tmp_path / "m.toml").write_text(MACHINE)
    collector, part = (
        processes.collector("--machine", tmp_path / "m.toml"),
        "the gear of 23 teeth on shaft <b>fast",
    )
    flags = "--machine", tmp_path / "m.toml", "--tacho", "key", "--pulses-per-rev", 4, "--publish-every", 0
    daemon = processes.daemon(*SMALL, *flags, "--collector", collector.endpoint)
    with processes.producer(daemon) as producer:
        for number in range(30):
            samples, tacho, rpm = recording(number, "gear" if number >= 25 else "none")
            if number % 2:  # the same as a list of times
                tacho = (np.flatnonzero(np.diff(tacho) > 0) / RATE_HZ).astype("<f4")
            for values, channel in ((samples, "ch1"), (tacho, "key")):
                producer.send(values, channel, time=START + 600 * number, remaining=0)
        daemon.wait_for("edgecm_blocks_total", 30)
        assert daemon.metric("edgecm_speed_rpm") == pytest.approx(rpm, rel=0.002)
        producer.send(samples, "ch1", time=START + 600 * 30, remaining=0)
        daemon.wait_for("edgecm_blocks_total", 31)  # though the tacho has fallen silent
    assert (daemon.metric("edgecm_channels"), daemon.word("edgecm_zone")) == (1, "C")
    assert daemon.metric("edgecm_part", part=part, fault="gear") == 1
    assert "zone C" in processes.run("status", "--state-dir", tmp_path / "state").stdout
    until(lambda: collector.metric("edgecm_fleet_part", part=part), "the part")
    page.goto(root(collector))
    expect(page.locator(".fleet .part")).to_have_text(f"A tooth of {part}.")
    expect(page.locator(".zone")).to_have_text("Zone C")
    page.get_by_role("link", name="T01", exact=True).click()
    expect(page.locator("#charts figure", has_text=f"Tooth line of {part} (dB)")).to_be_visible()
    expect(page.locator("#charts figure", has_text="BPFO line")).to_have_count(0)
    page.get_by_label("Show every component").check()
    expect(page.locator("#charts figure", has_text="BPFO line")).to_be_visible()
    (evidence, *_) = collector.json("channel", asset="T01", channel="ch1")["evidence"]
    assert "the healthy recording at" in evidence["diagnosis"]["reason"]


def test_replay_and_diagnose_with_a_tacho_in_the_files(processes, tmp_path):
    (tmp_path / "m.toml").write_text(MACHINE)
    (folder := tmp_path / "T01").mkdir()
    for number in range(30):
        samples, tacho, _ = recording(number, "outer" if number >= 25 else "none")
        np.savez(folder / f"{number}.npz", acc=samples, tacho=tacho, fs=RATE_HZ)
    flags = "--machine", tmp_path / "m.toml", "--tacho", "tacho", "--pulses-per-rev", 4
    outputs = "--out", tmp_path / "r.csv", "--report", tmp_path / "r.html"
    processes.run("replay", folder, "--every", 600, *SMALL, *flags, *outputs)
    with (tmp_path / "r.csv").open() as file:
        *_, last = csv.DictReader(file)
    assert (last["fault"], last["zone"], float(last["b_fast_bearing_bpfo_db"]) > 15) == ("outer", "C", True)
    report = (tmp_path / "r.html").read_text()
    assert "points to the outer race of the bearing on shaft &lt;b&gt;fast" in report
    assert ("BPFO line" in report, "2x tone" in report) == (True, False)

    def diagnosed(name, *more):
        return json.loads(processes.run("diagnose", folder / name, *more, "--json").stdout)

    found = diagnosed("29.npz", *flags, "--healthy", folder / "0.npz", "--healthy", folder / "1.npz")
    assert (found["verdict"], found["evidence"][0]["rise_db"] > 10) == ("outer", True)
    assert diagnosed("29.npz", *flags, "--healthy", folder / "28.npz")["verdict"] == "none"
    for arguments, words in [
        (["--rpm-from", "tacho"], "tacho: is a pulse signal, and no speed. Pass --tacho tacho"),
        (["--tacho", "key"], "nothing for --tacho key"),
        (["--tacho", "tacho", "--rpm", 5], "--tacho gives the speed"),
        (["--pulses-per-rev", 4], "--pulses-per-rev needs --tacho"),
    ]:
        assert words in processes.run("inspect", folder, *arguments, status=2).stderr


@pytest.mark.parametrize(("case", "run", "fault"), [("spur1", 2, None), ("spur7", 1, "inner")])
@pytest.mark.long
def test_a_real_gearbox_against_its_healthy_run(case, run, fault):
    real(datasets.PHM)
    later, machine = drivetrains.phm_recordings(case, run), edgecm.Machine(**drivetrains.PHM_MACHINE)
    assert {each.fault for each in drivetrains.phm_monitored("input", later)[3:]} == {fault}
    healthy = [(each.channels["input"], each.rpm_profile) for each in drivetrains.phm_recordings("spur1")[:2]]
    first = later[0]
    found = edgecm.diagnose(
        first.channels["input"], first.rate_hz, first.rpm_profile, machine, healthy=healthy
    )
    assert (found.verdict, found.part) == ((fault, "the bearing on shaft input") if fault else ("none", None))


def test_without_a_reference_a_healthy_gearbox_is_only_a_suspicion_and_its_mesh_gives_the_speed():
    real(datasets.PHM)
    loud = drivetrains.phm_recordings("spur1")[1]
    machine = edgecm.Machine(**drivetrains.PHM_MACHINE, rpm_range=(1500, 3300))
    found = edgecm.diagnose(loud.channels["input"], loud.rate_hz, None, machine)
    assert (found.verdict, found.rpm) == ("none", pytest.approx(loud.rpm, rel=0.002))
    assert found.reason.startswith("There is a suspicion of a tooth")
    doubled = edgecm.diagnose(loud.channels["input"], loud.rate_hz, 2 * loud.rpm, machine)
    assert "0.5 times the given one. Check --pulses-per-rev" in doubled.reason


def test_the_hard_cwru_faults_also_along_a_ramp(tmp_path):
    for path in sorted(real(datasets.DATA / "cwru_hard").glob("*.npy")):
        samples, rpm, fault = np.load(path).ravel(), int(path.stem[-7:-3]), path.stem.partition("_")[0]
        assert edgecm.diagnose(samples, 12000, rpm, rigs.machine(rigs.CWRU)).verdict == fault
    ramped, pulses = drivetrains.along(samples, 12000, rpm, drivetrains.ramp(500))
    np.savez(tmp_path / "a.npz", samples=ramped, tach=pulses)
    (read,) = rigs.read(tmp_path / "a.npz", 12000, tacho="tach", pulses_per_rev=2)
    assert edgecm.diagnose(ramped, 12000, read.rpm_profile, rigs.machine(rigs.CWRU)).verdict == "outer"


@pytest.mark.long
def test_a_long_capture_finds_a_main_bearing():
    fault = Fault("main", 14 * DAY_S, 0)
    *_, last = drivetrains.three_stage_life(0, fault, DAY_S * np.arange(4), n_commission=7)
    assert (last.part, last.fault) == ("the bearing on shaft main", "outer")
