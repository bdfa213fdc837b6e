"""`edgecm report`: its words, its page in Chromium, and its OpenMetrics in a real Prometheus."""

import json
import re
import subprocess

import numpy as np
import pytest
from prometheus_client.openmetrics.parser import text_string_to_metric_families

from deploy.grafana import build
from edgecm.model.indicators import STANDARD
from edgecm.report import history, trends
from edgecm.report.finding import blind_spots, findings
from tests.support import farm
from tests.support.archives import NOON
from tests.support.needs import need
from tests.support.processes import Processes, read_jsonl
from tests.support.signals import Machine, winds

HOSTILE = '<script>alert(1)</script> $x^2$ "q" \\ {{7*7}} 軸'
WORDS = {"u": "unknown", "o": "ok", "w": "warning", "a": "alarm"}


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    """A turbine in changing wind, whose second sensor finds a fault from its recording 100."""
    folder, wind = tmp_path_factory.mktemp("report"), winds()
    (folder / "T01").mkdir()
    machine = Machine()
    for number in range(120):
        rpm = next(wind)
        healthy, failing = machine.samples(rpm=rpm), machine.samples(fault=number >= 100, rpm=rpm)
        np.savez(folder / "T01" / str(NOON + 3600 * number), a=healthy, b=failing, rpm=rpm, fs=12800)
    outputs = ("--out", folder / "r.jsonl", "--report", folder / "r.html", "--openmetrics", folder / "r.om")
    settings = ("--commission", 80, "--max-atom", 100, "--band", "new=3500:4200", "--rename", f"b={HOSTILE}")
    Processes(folder, forks=True).run("replay", folder / "T01", *settings, *outputs)
    return folder


def test_the_page_opens_with_the_finding_needs_nothing_else_and_keeps_names_as_text(replayed, browser):
    page, seen = browser.new_page(viewport={"width": 390, "height": 800}), []
    for event in ("pageerror", "dialog", "console"):
        page.on(event, seen.append)
    page.on("request", lambda request: seen.append(request.url))
    page.goto(address := (replayed / "r.html").as_uri())
    assert [each for each in seen if not each.startswith("data:")] == [address]
    assert "://" not in (replayed / "r.html").read_text()
    assert (
        page.inner_text("h1")
        == f"Alarm Channel {HOSTILE} of T01 has shown signs of a fault since 5 Mar 2026, 18:00 UTC"
    )
    assert "a never warned" in page.inner_text("#finding")
    band = re.search(r"most at (\d+) to (\d+) Hz", page.inner_text("#finding"))
    assert int(band[1]) < 3840 < int(band[2])
    assert page.locator("script").count() == 0
    failing = page.locator(".channel").first
    assert failing.locator("svg").count() == 3
    assert (
        failing.locator("svg").nth(1).locator('path[style*="stroke: #c5221f"]').count() == 8
    )  # fidelity has two limits
    for words in ("Healthy: ", "In alarm: ", "Envelope spectrum of", "Waterfall"):
        assert words in failing.locator("svg").first.text_content()
    assert "Warning" in failing.locator("svg").last.text_content()
    assert page.locator("#ranking td a").all_inner_texts() == [HOSTILE, "a"]
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_report_makes_the_same_files_from_the_readings(replayed, processes, tmp_path):
    outputs = ("--out", tmp_path / "r.html", "--openmetrics", tmp_path / "r.om")
    assert (
        "since 5 Mar 2026, 18:00 UTC" in processes.run("report", *replayed.glob("r.jsonl*"), *outputs).stdout
    )
    for name in ("r.html", "r.om"):
        assert (tmp_path / name).read_bytes() == (replayed / name).read_bytes()


def test_readings_alone_or_with_another_replay_s_atoms_still_give_a_page(replayed, processes, tmp_path):
    readings, learned = tmp_path / "r.jsonl", tmp_path / "r.jsonl.learned"
    readings.write_text("".join((replayed / "r.jsonl").read_text().splitlines(keepends=True)[:190:2]))
    learned.write_text((replayed / learned.name).read_text())
    assert "No fault was found" in processes.run("report", readings, "--out", tmp_path / "r.html").stdout
    earlier = (tmp_path / "r.html").read_text()
    assert ("without their <code>.learned" in earlier, "Atoms against" in earlier) == (True, False)

    document = json.loads(learned.read_text())
    for text, cause in ((json.dumps(document | {"version": 2}), "Upgrade edgecm"), ("[", "is damaged")):
        learned.write_text(text)
        assert cause in processes.run("report", readings, "--out", tmp_path / "r.html", status=2).stderr
    assert (tmp_path / "r.html").read_text() == earlier
    assert (
        "edgecm replay"
        in processes.run("report", replayed / "T01", "--out", tmp_path / "r.html", status=2).stderr
    )


def test_a_collector_s_export_gives_the_same_finding_with_atoms(replayed, processes, tmp_path):
    collector = processes.collector()
    settings = ("--commission", 80, "--max-atom", 100, "--channel", "b", "--collector", collector.endpoint)
    processes.run("replay", replayed / "T01", *settings)
    processes.run("export", "--db", collector.database, "--out", tmp_path / "all.jsonl")
    said = processes.run("report", tmp_path / "all.jsonl", "--out", tmp_path / "r.html").stdout
    assert "Channel b of T01 has shown signs of a fault since 5 Mar 2026, 18:00 UTC" in said
    assert ">Warning</text>" in (tmp_path / "r.html").read_text()


def test_promtool_takes_the_openmetrics_and_the_dashboard_shows_them(replayed, tmp_path):
    need("promtool", "prometheus")
    rows = [row for row in read_jsonl(replayed / "r.jsonl") if row["channel"] == HOSTILE]
    assert len(list(text_string_to_metric_families((replayed / "r.om").read_text()))) == 13
    backfill = ["promtool", "tsdb", "create-blocks-from", "--max-block-duration=2000h", "openmetrics"]
    subprocess.run([*backfill, replayed / "r.om", tmp_path / "tsdb"], check=True, capture_output=True)
    with farm.serving(tmp_path / "tsdb") as prometheus:
        stored = prometheus.ask("query", query='edgecm_rms_g{channel!="a"}[1y]', time=rows[-1]["time"])[
            "result"
        ][0]
        assert stored["metric"]["channel"] == HOSTILE
        assert [(time, float(value)) for time, value in stored["values"]] == [
            (r["time"], r["rms_g"]) for r in rows
        ]
        # Steps that fall between the snapshots, as Grafana's would.
        span = {"start": rows[-10]["time"] + 1000, "end": rows[-1]["time"], "step": 3600}
        for panel in json.loads((build.FOLDER / "replay.json").read_text())["panels"]:
            query = panel["targets"][0]["expr"].replace("$asset", "T01").replace("$hold", "13h")
            query = query.replace("$indicator", "new_rms_g")
            found = prometheus.ask("query_range", query=query, **span)["result"]
            assert [len(series["values"]) for series in found] == [9, 9], panel["title"]
            if panel["title"] == "Health":
                assert sorted(series["values"][-1][1] for series in found) == ["2", "4"]


def told(start=NOON, **healths):
    """A reading an hour, with a letter for its health. `x` is a sensor fault."""
    book = history.FleetHistory()
    for name, letters in healths.items():
        for hour, letter in enumerate(letters):
            state = {"u": "commissioning", "x": "sensor_fault"}.get(letter, "monitoring")
            reading = dict.fromkeys(history.ChannelHistory().columns, 1.0) | {
                "score": 1.0 if state == "monitoring" else None
            }
            reading |= {"asset": name[:2], "channel": name[2:], "time": start + 3600 * hour, "state": state}
            book.add_reading(
                reading | {"health": WORDS.get(letter, "unknown"), "reason": "the kurtosis is up 30%"}
            )
    return book.histories


def test_the_finding_names_the_first_of_the_channels_that_warn_together():
    t2 = {
        "T2a": "uooooaaa",
        "T2b": "uooowwaa",
        "T2c": "uwoooooo",
        "T2d": "uooooooo",
        "T2e": "uowwwwww",
        "T2f": "uoxxxxxx",
    }
    first, second = findings(told(T1a="uowoooow", **t2))
    assert (first.status, first.headline) == (
        "alarm",
        "Channel b of T2 has shown signs of a fault since 1 Mar 2026, 16:00 UTC",
    )
    assert "gained sharp impacts" in dict(first.points)["Why"]
    where = r"T2 e warned earlier.*Look at T2 b first.*\(T2 a 60.0 minutes later\).*\. T2 d never warned\."
    assert re.fullmatch(where, dict(first.points)["Where"])
    assert "It warned once more, at 1 Mar 2026, 14:00 UTC" in dict(second.points)["When"]


def test_a_fault_that_was_repaired_is_still_the_finding():
    (found,) = findings(told(T1a="uowaaoooow"))
    assert found.headline.endswith(
        "showed signs of a fault from 1 Mar 2026, 14:00 UTC to 1 Mar 2026, 17:00 UTC"
    )
    assert "A later warning, of 1 Mar 2026, 21:00 UTC, still stands" in dict(found.points)["When"]


def test_a_time_of_day_is_not_taken_for_time_in_the_archive():
    assert findings(told(9 * 3600, T1a="uoow"))[0].headline.endswith("since minute 180.0")


def test_what_was_not_judged_is_not_called_healthy():
    assert findings(told(T1a="uuu"))[0].headline == "Nothing was judged"
    assert findings(told(T1a="uooo"))[0].headline == "No fault was found"
    histories = told(T1a="uooo", T1b="uuuu", T1c="uoxx", T1d="uo")
    (found,) = findings(histories)
    assert (found.status, dict(found.points)["What"].split(" gave")[0]) == ("unjudged", "a")
    assert blind_spots(histories) == [
        "b was never judged.",
        "c was not judged after 1 Mar 2026, 13:00 UTC, and had a sensor fault in 50% of its readings.",
        "d was not judged after 1 Mar 2026, 13:00 UTC.",
    ]


def test_a_long_history_is_thinned_but_keeps_its_changes_and_its_end(monkeypatch):
    monkeypatch.setattr(history, "MOST_READINGS", 50)
    (channel_history,) = told(T1a="o" * 701 + "w" * 3 + "o" * 296).values()
    assert len(channel_history.table) < 60
    assert [(change.block, change.health) for change in channel_history.changes] == [
        (0, "ok"),
        (701, "warning"),
        (704, "ok"),
    ]
    assert {NOON + 3600 * hour for hour in (701, 704, 999)} <= set(channel_history.column("time"))
    assert channel_history.states.total() == 1000


@pytest.mark.parametrize("name", ["rms_g", "fidelity_db"])
def test_allowing_for_speed_keeps_each_value_on_its_side_of_the_limits(name):
    healthy, margin, change = np.random.default_rng(0).uniform((1, 1.1, 0.4), (9, 1.6, 2), (200, 3)).T
    lines = {
        "healthy": healthy,
        "commissioned": healthy,
        "upper": healthy * margin,
        "lower": healthy / margin**2,
        "value": healthy * change,
    }
    levelled = trends._levelled(lines, STANDARD[name])
    for side in ("healthy", "upper", "lower"):
        assert np.ptp(levelled[side]) == 0
        np.testing.assert_array_equal(levelled["value"] > levelled[side], lines["value"] > lines[side])
