"""Seasons, conditions, impacts and acceptance, from the samples to the fleet page and the report."""

import csv
import json
import shlex
import signal
from datetime import UTC, datetime

import numpy as np
import pytest
from playwright.sync_api import expect

import edgecm
from tests.support import datasets, detection, unsteady
from tests.support.needs import real
from tests.support.pages import root
from tests.support.processes import START, until
from tests.support.signals import Machine


def healths_of(blocks, rate_hz, commission):
    monitor = edgecm.Monitor(rate_hz, edgecm.MonitorSettings(commission=commission))
    return [monitor.update(block) for block in blocks][commission:]


def test_a_year_of_seasons_is_quiet_and_the_fault_after_it_warns(ims):
    snapshots = detection.snapshots_in(ims, datasets.IMS_RATE_HZ)
    order = [*unsteady.healthy_order(0, detection.YEAR), *range(532, 546)]
    readings = healths_of(unsteady.seasons(snapshots, order, 0), datasets.IMS_RATE_HZ, 120)
    assert {reading.health for reading in readings[:-14]} == {"ok"}
    assert readings[-1].health == "warning"


def test_a_real_gearbox_learns_a_new_load_and_then_warns_of_a_fault():
    real(datasets.PHM)
    cuts, both = unsteady.PhmCuts(0), ("low", "high")
    blocks = [*cuts.blocks(300), *cuts.blocks(400, "spur1", both), *cuts.blocks(10, "spur2", ["high"])]
    readings = healths_of(blocks, datasets.PHM_RATE_HZ, 300)
    assert not {reading.health for reading in readings[:-10]} & set(detection.RAISED)
    assert np.mean([reading.score is not None for reading in readings[300:]]) > 0.9
    assert readings[-1].health in detection.RAISED


def test_replay_with_a_scada_table_reaches_the_readings_the_report_and_the_page(processes, page, tmp_path):
    machine, table, collector = Machine(), ["Timestamp,Power (kW)"], processes.collector()
    (tmp_path / "T01").mkdir()
    for number, kw in enumerate(np.random.default_rng(0).uniform(100, 900, 210).round()):
        date = datetime.fromtimestamp(START + 43200 * number, UTC)
        gain = (1 + kw / 1000) * 10 ** (0.02 * max(number - 100, 0) / 20)
        samples = machine.samples(gain, impacts=0.6 * (number >= 200))
        np.save(tmp_path / "T01" / f"{date:%Y-%m-%d_%H-%M-%S}.npy", samples)
        table.append(f"{date:%Y-%m-%d %H:%M},{kw}")
    (tmp_path / "scada.csv").write_text("\n".join(table))
    flags = tmp_path / "T01", "--rate", 12800, "--scada", tmp_path / "scada.csv", "--condition", "power"
    assert "The condition power runs from" in processes.run("inspect", *flags).stdout
    outputs = "--out", tmp_path / "r.csv", "--collector", collector.endpoint
    told = processes.run("replay", *flags, "--commission", 100, "--max-atom", 100, *outputs).stdout
    assert "warned because new impacts repeat at" in told
    with (tmp_path / "r.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["power"] for row in rows] == [line.split(",")[1] for line in table[1:]]
    assert {row["health"] for row in rows[101:200]} == {"ok"}
    impacts_hz = float(rows[-1]["impacts_hz"])
    assert f"impacts at {impacts_hz:.1f} Hz" in processes.run("rank", tmp_path / "r.csv").stdout
    processes.run("report", tmp_path / "r.csv", "--out", tmp_path / "r.html")
    assert "usual operating state" in (tmp_path / "r.html").read_text()

    assert collector.metric("edgecm_fleet_impacts_hertz") == impacts_hz
    trend = collector.json("trend", asset="T01", channel="ch1")
    drift_db = 20 * np.log10(trend["rms_g_healthy"][199] / trend["rms_g_commissioned"][199])
    assert drift_db == pytest.approx(2, abs=0.4)
    assert trend["rms_g"][199] == pytest.approx(trend["rms_g_healthy"][199], rel=0.12)
    page.goto(f"{root(collector)}channel?asset=T01&channel=ch1")
    expect(page.locator("[data-field=rms_g] b")).to_have_text("RMS (% from commissioning)")
    expect(page.locator("#drift tr", has_text="RMS")).to_contain_text(" dB")


def test_accept_in_a_running_daemon_and_undo_in_a_stopped_one(site, processes, page):
    collector, note = processes.collector(), "<b>oil</b> changed"
    site.start("--collector", collector.endpoint).feed(84)
    site.feed(5, ["ch2"])
    site.feed(8, gain=3)
    assert "ch2: it is still commissioning" in site.run("accept", "--channel", "ch2", status=2)
    assert "no acceptance that can be undone" in site.run("accept", "--undo", status=2)
    assert "one line" in site.run("accept", "--note", "a\nb", status=2)
    told = site.run("accept", "--note", note)
    assert "ch1: accepted as healthy. It was alarm, and is ok." in told
    assert "ch2: unchanged, since it is still commissioning" in told
    assert note in site.daemon.log("accept")[0]["reason"]
    until(lambda: collector.metric("edgecm_fleet_health", channel="ch1", health="ok"), "the acceptance")
    page.goto(f"{root(collector)}channel?asset=T01&channel=ch1")
    expect(page.locator("#acceptances")).to_contain_text(note)

    site.daemon.stop(signal.SIGKILL)
    site.start().feed(10, gain=3)
    assert (site.health(), site.daemon.metric("edgecm_judged_ratio", channel="ch1")) == ("ok", 1)
    assert site.daemon.metric("edgecm_drift_decibels", indicator="rms_g") == pytest.approx(9.5, abs=0.5)
    status = site.run("status")
    assert "100% of its recent running was judged" in status
    assert f"when it was alarm: {note}" in status
    site.daemon.stop()
    assert "It was ok, and is alarm" in processes.run(*shlex.split(told.splitlines()[-1])[1:]).stdout
    assert json.loads(site.run("status", "--json"))["channels"][0]["acceptances"][0]["is_undone"]
