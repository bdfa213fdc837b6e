"""A further indicator and a condition, from the daemon to every place that shows them."""

import csv
import math
import shutil
import subprocess
import sys

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support import ROOT
from tests.support.pages import examples, root
from tests.support.processes import read_jsonl, until
from tests.support.signals import BLOCK, Machine
from tests.support.site import SMALL

BANDS = ("--band", "mesh=4990:5015", "--velocity-band", "ISO=10:1000")
HOSTILE = "=<img src=x onerror=alert(1)>,$^{\"'"


def recordings(n_healthy=85, n_faulty=4):
    machine, tone = Machine(size=BLOCK), 0.2 * np.sin(2 * np.pi * 5003 / 12800 * np.arange(BLOCK))
    return [(machine.samples() + tone * (n >= n_healthy)).astype("<f4") for n in range(n_healthy + n_faulty)]


def test_a_band_warns_and_is_in_the_metrics_the_database_the_page_and_the_report(processes, page, tmp_path):
    collector = processes.collector()
    daemon = processes.daemon(*SMALL, *BANDS, "--collector", collector.endpoint, "--publish-every", 0)
    with processes.producer(daemon) as producer:
        for n, samples in enumerate(recordings()):
            conditions = {"power_kw": 1450, HOSTILE: 1, "broken": math.nan}
            producer.send(samples, time=1.8e9 + 600 * n, remaining=0, conditions=conditions)
    daemon.wait_for("edgecm_blocks_total", 89, outcome="coded")
    assert daemon.word("edgecm_health") == "warning"
    assert daemon.metric("edgecm_conditions_ignored_total", cause="not_a_number") == 89
    assert daemon.log("conditions ignored")[0]["channel"] == "ch1"
    level = daemon.metric("edgecm_indicator", indicator="mesh_rms_g")
    assert 0.1 < level < 0.2
    assert daemon.metric("edgecm_condition", condition="power_kw") == 1450
    until(
        lambda: collector.metric("edgecm_fleet_indicator", indicator="mesh_rms_g") == level,
        "the last reading",
    )
    assert collector.metric("edgecm_fleet_condition", condition=HOSTILE) == 1

    trend = collector.json("trend", asset="T01", channel="ch1")
    assert trend["mesh_rms_g"][-1] > trend["mesh_rms_g_upper"][-1] > trend["mesh_rms_g"][84]
    page.goto(f"{root(collector)}channel?asset=T01&channel=ch1")
    expect(page.locator("#summary")).to_contain_text("The RMS in band mesh is up")
    page.get_by_label("Allow for speed and conditions").uncheck()
    for title in ("RMS in band mesh (g)", "Velocity in band ISO (mm/s)", "power_kw", HOSTILE):
        expect(page.locator("#charts figure", has_text=title)).to_be_visible()

    for name in ("all.jsonl", "all.csv"):
        processes.run("export", "--db", collector.database, "--out", tmp_path / name)
        outputs = "--out", tmp_path / "r.html", "--openmetrics", tmp_path / "r.om"
        processes.run("report", tmp_path / name, *outputs)
        report, metrics = ((tmp_path / each).read_text() for each in ("r.html", "r.om"))
        assert ("RMS in band mesh, g" if name == "all.jsonl" else "ISO_rms_mm_s, mm/s") in report
        assert "<img src=x" not in report
        assert f'indicator="mesh_rms_g"}} {level!r}' in metrics
        assert 'condition="power_kw"} 1450.0' in metrics
    with (tmp_path / "all.csv").open() as file:
        header = next(csv.reader(file))
    assert header[-9:] == [
        "id",
        "impacts_hz",
        "part",
        "fault",
        "zone",
        "ISO_rms_mm_s",
        "mesh_rms_g",
        f"'{HOSTILE}",
        "power_kw",
    ]


def test_replay_adds_columns_after_the_released_ones_and_its_report_has_their_limits(processes, tmp_path):
    np.save(tmp_path / "a.npy", np.concatenate(recordings()))
    flags = tmp_path / "a.npy", "--rate", 12800, *SMALL, "--persistence", 0.1
    assert (
        "RMS in band mesh is up"
        in processes.run("replay", *flags, *BANDS, "--out", tmp_path / "r.csv").stdout
    )
    assert (
        (tmp_path / "r.csv")
        .read_text()
        .splitlines()[0]
        .endswith(",score,impacts_hz,part,fault,zone,mesh_rms_g,ISO_rms_mm_s")
    )
    processes.run("report", tmp_path / "r.csv", "--out", tmp_path / "r.html")
    assert "Velocity in band ISO, mm/s" in (tmp_path / "r.html").read_text()
    for band, cause in {
        "mesh=9:8": "--band: the band mesh is reversed",
        "top=1:7000": "--band top=1:7000",
    }.items():
        assert cause in processes.run("replay", *flags, "--band", band, status=2).stderr


def test_a_daemon_refuses_a_band_above_nyquist_as_soon_as_it_knows_the_rate(site):
    flags = "--source", "tcp://127.0.0.1:1", "--asset", "T01", "--band", "top=1:7000", "--check"
    assert "top=1:7000: reaches above 6400 Hz" in site.run("run", *flags, "--rate", 12800, status=2)
    site.start("--band", "top=1:7000", *BANDS).feed(45)
    assert "top=1:7000" in site.daemon.log("band refused")[0]["cause"]
    assert len(site.daemon.samples("edgecm_indicator")) == 2
    site.daemon.stop()
    assert "top=1:7000: reaches above" in site.run("run", *flags, status=2)


@pytest.mark.long
def test_the_manuals_new_indicator_takes_one_file_and_one_line(tmp_path):
    package = tmp_path / "edgecm" / "monitor" / "indicators"
    shutil.copytree(ROOT / "edgecm", tmp_path / "edgecm")
    module, listing = examples("indicators.md", "python")
    (package / "peak.py").write_text(module)
    listed = (package / "__init__.py").read_text()
    assert listing.replace('    "peak",\n', "") in listed
    (package / "__init__.py").write_text(listed.replace(listing.replace('    "peak",\n', ""), listing))
    samples = np.concatenate(recordings(89, 0))
    samples[85 * BLOCK + 100 :: BLOCK] = 30
    np.save(tmp_path / "a.npy", samples)
    flags = f"replay a.npy --rate 12800 --block {BLOCK} --commission 80 --persistence 0.1"
    flags += " --out r.jsonl --report r.html"
    subprocess.run([sys.executable, "-m", "edgecm", *flags.split()], cwd=tmp_path, check=True)
    last = read_jsonl(tmp_path / "r.jsonl")[-1]
    assert 29 < last["indicators"]["peak_g"] < 31
    assert (last["health"], "the peak is up" in last["reason"]) == ("warning", True)
    assert "Peak, g" in (tmp_path / "r.html").read_text()
