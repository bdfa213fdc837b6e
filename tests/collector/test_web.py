"""The fleet page in headless Chromium, with its JSON, metrics and downloads."""

import csv
import json
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from playwright.sync_api import expect

import edgecm
from edgecm.collector.snapshot import LARGE_FLEET, FleetSnapshot
from edgecm.delivery.summaries import Learned, Publisher
from edgecm.model.indicators import STANDARD
from edgecm.monitor.deviations import Comparator
from edgecm.wire.messages import content_id
from tests.support.messages import deliver, judged, live, message
from tests.support.pages import HOSTILE, TOKEN, root
from tests.support.processes import Processes, until
from tests.support.signals import BLOCK, Machine, ringing, winds


def life(asset, fault, references):
    """A real monitor's messages, in changing wind."""
    machine, bodies, wind = Machine(commission=100, tolerance=1.5), [], winds()
    machine.monitor.asset = asset
    publisher = Publisher(asset, 60, bodies.append, 1.5)
    for number in range(180):
        references.append(machine.monitor.reference)
        (reading,) = machine.run(1, fault=fault * (number > 150), rpm=next(wind))
        publisher.add(reading, Learned.of(machine.monitor))
    publisher.finish()
    return machine.monitor, [{"v": 1, "id": content_id(body), **body} for body in bodies]


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("farm"), forks=True) as processes:
        collector = processes.collector("--token", TOKEN, "--rank-every", 0.2)
        collector.headers = {"Authorization": f"Bearer {TOKEN}"}
        collector.references = []
        collector.monitor, faulty = life("T02", 1.5, collector.references)
        deliver(collector.endpoint, life("T01", 0, [])[1] + faulty)
        until(lambda: len(collector.samples("edgecm_fleet_anomaly_score")) == 12, "the forests")
        yield collector


def test_the_fleet_in_html_json_and_metrics_is_one(farm, page):
    page.goto(root(farm))
    expect(page.locator("h1")).to_have_text("Look at T02 first")
    first, second = farm.json("fleet")["assets"]
    assert (
        page.locator(".fleet .asset").all_inner_texts() == [first["asset"], second["asset"]] == ["T02", "T01"]
    )
    row = page.locator(".fleet tbody tr").first.inner_text()
    assert ("Alarm" in row, first["reason"][1:] in row, " ago" in row) == (True, True, True)
    (channel,), labels = first["channels"], {"asset": "T02", "channel": "ch1"}
    assert farm.metric("edgecm_fleet_rank", asset="T01") == 2
    assert farm.metric("edgecm_fleet_health", health="alarm", **labels) == 1
    assert farm.metric("edgecm_fleet_deviation_degrees", **labels) == channel["deviation_deg"] > 0
    score = farm.metric("edgecm_fleet_anomaly_score", scope="own", features="rms_kurtosis", **labels)
    assert score == channel["own_rms_kurtosis"]


def test_the_drawn_limits_are_where_the_monitor_warns(farm):
    trend = farm.json("trend", asset="T02", channel="ch1")
    assert trend["rms_g_upper"][:100] == [None] * 100
    comparator = Comparator(farm.monitor.limits, STANDARD.values())
    for at in range(100, 180, 7):
        lines = [(name, "upper") for name in STANDARD if name != "crest_factor"] + [("fidelity_db", "lower")]
        for name, side in lines:
            values = {name: trend[f"{name}_{side}"][at]}
            (deviation,) = comparator.compare(
                values, {"rpm": trend["rpm"][at]}, 4096, 1.5, farm.references[at]
            )
            # The reference is sent once a day, so the page's may be a step behind.
            assert deviation.score == pytest.approx(1, abs=0.15)
            assert deviation.healthy == pytest.approx(trend[f"{name}_healthy"][at], rel=0.04)


def test_a_channels_trends_zoom(farm, page):
    page.goto(root(farm))
    page.get_by_role("link", name="T02", exact=True).click()
    trends = page.locator("#trends")
    expect(trends).to_have_attribute("data-points", "180")
    expect(page.locator("#charts canvas:visible")).to_have_count(7)
    page.locator(".u-over").first.scroll_into_view_if_needed()
    box = page.locator(".u-over").first.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + 3 * box["width"] / 4, box["y"] + 30, steps=4)
    page.mouse.up()
    expect(trends).not_to_have_attribute("data-points", "180")
    assert 44 <= int(trends.get_attribute("data-points")) <= 46
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 20)
    expect(page.locator("[data-field=rms_g] figcaption")).to_contain_text("limit")
    page.get_by_role("button", name="Week").click()
    expect(trends).to_have_attribute("data-points", "15")
    expect(page.locator("[data-field=rms_g] b")).to_have_text("RMS (% from commissioning)")
    page.get_by_label("Allow for speed").uncheck()
    expect(page.locator("[data-field=rms_g] b")).to_have_text("RMS (g)")
    page.locator(".u-over").first.dblclick()
    expect(trends).to_have_attribute("data-points", "180")


def test_a_channels_history_atoms_and_baseline(farm, page):
    page.goto(f"{root(farm)}channel?asset=T02&channel=ch1")
    assert page.locator(".history .pill").all_inner_texts() == ["Alarm", "Warning", "OK"]
    assert [page.locator(f"polyline.{line}").count() for line in ("baseline", "present", "change")] == [8] * 3
    for sent, atom in zip(
        farm.json("channel", asset="T02", channel="ch1")["atoms"], farm.monitor.dictionary.atoms, strict=True
    ):
        np.testing.assert_allclose(sent["present"], atom, atol=3e-5)
    with page.expect_download() as started:
        page.get_by_role("link", name="Download the baseline").click()
    assert started.value.suggested_filename == "baseline-T02-ch1.json"
    assert edgecm.load_baselines(started.value.path())["ch1"].as_dict() == farm.monitor.baseline.as_dict()
    assert json.loads(started.value.path().read_text()) == farm.json("baseline", asset="T02")


@pytest.mark.parametrize(
    ("path", "query", "status"),
    [
        ("channel", {"asset": "<b>", "channel": "\0"}, 404),
        ("api/channel", {"asset": "T01"}, 400),
        ("api/trend", {"asset": "T01", "channel": "ch1", "start": "nan"}, 400),
        ("api/baseline", {"asset": "T01", "id": "\0"}, 404),
        ("static/../app.py", {}, 404),
    ],
)
def test_a_bad_address_gets_a_reason(farm, path, query, status):
    with farm.get(path, **query) as answer:
        assert (answer.status, b"<b>" in answer.read()) == (status, False)


def test_the_page_follows_the_fleet_and_says_when_it_cannot(processes, page):
    collector = processes.collector("--silent-after", 8, "--retired", "gone/*")
    page.goto(root(collector))
    expect(page.locator("h1")).to_have_text("No turbine has reported yet")
    deliver(collector.endpoint, [judged(10**6), judged(1, asset="gone", health="alarm")])
    expect(page.locator("h1")).to_have_text("No warnings, but T01 is not being watched")
    expect(page.locator(".reason")).to_contain_text("No message for")
    assert collector.metric("edgecm_fleet_silent") == 1
    page.locator(".reason strong").select_text()
    page.locator(".asset").focus()
    deliver(collector.endpoint, [judged(10**6 + 1, health="alarm")])
    expect(page.locator("h1")).to_have_text("Look at T01 first")
    collector.stop()
    expect(page.locator("#stale")).to_be_visible()


def test_a_turbine_that_only_seems_well_is_not_shown_as_well(processes, page):
    collector = processes.collector()
    cut = [judged(0, asset="cut"), judged(8 * 1440, asset="cut", state="idle")]
    calm = [judged(0, asset="calm"), judged(1440, asset="calm", state="idle")]
    twins = [judged(number, asset="twins", order=[number % 2, number]) for number in range(3)]
    wiped = [judged(number, asset="wiped", order=[number, 1]) for number in range(3)]
    deliver(collector.endpoint, cut + calm + twins + wiped)
    statuses = {each["asset"]: each["status"] for each in collector.json("fleet")["assets"]}
    assert statuses == {"cut": "unjudged", "twins": "unjudged", "calm": "ok", "wiped": "ok"}
    page.goto(root(collector))
    for words in ("Not judged for 8.0 days", "Two daemons send under this name", "days old"):
        expect(page.locator(".fleet")).to_contain_text(words)


def test_names_stay_text_from_the_socket_to_the_page_the_exports_the_metrics_and_the_disk(
    processes, page, tmp_path
):
    collector = processes.collector()
    options = ["--block", BLOCK, "--commission", 2, "--publish-every", 0, "--collector", collector.endpoint]
    daemon = processes.daemon(*options, asset=HOSTILE[0])
    with processes.producer(daemon) as producer:
        for name in HOSTILE:
            producer.send(ringing(4 * BLOCK), name)
    daemon.wait_for("edgecm_blocks_total", 4 * len(HOSTILE))
    assert daemon.stop() == 0
    deliver(collector.endpoint, [judged(1, asset=name, reason=name) for name in HOSTILE[1:]])
    names = {(HOSTILE[0], name) for name in HOSTILE} | {(name, "ch1") for name in HOSTILE[1:]}

    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(root(collector))
        assert sorted(page.locator(".fleet .asset").all_text_contents()) == sorted(HOSTILE)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    shown = set()
    for link in page.locator(".chip").evaluate_all("links => links.map(link => link.href)"):
        page.goto(link)
        shown.add(tuple(page.locator("h1 bdi").all_text_contents()))
        expect(page.locator("#charts canvas").first).to_be_attached()
        assert (
            page.locator("img, main script").count(),
            page.evaluate("document.documentElement.scrollWidth"),
        ) == (0, 360)
    assert shown == names
    with collector.get("api/baseline", asset=HOSTILE[0], channel=HOSTILE[2]) as answer:
        assert answer.headers.get_filename().replace("-", "").removesuffix(".json").isalnum()
        assert list(json.load(answer)["channels"]) == [HOSTILE[2]]

    samples = collector.samples("edgecm_fleet_channel_rank")
    assert {(sample.labels["asset"], sample.labels["channel"]) for sample in samples} == names
    assert {(each["asset"], each["channel"]) for each in collector.messages()} == names
    processes.run("export", "--db", collector.database, "--out", tmp_path / "out.csv")
    processes.run("rank", tmp_path / "out.csv", "--steps", 1, "--out", tmp_path / "rank.csv")
    for table in ("out.csv", "rank.csv"):
        with (tmp_path / table).open() as file:
            rows = list(csv.DictReader(file))
        assert {(row["asset"].removeprefix("'"), row["channel"].removeprefix("'")) for row in rows} == names
        assert not any(cell.startswith(("=", "@")) for row in rows for cell in row.values())
    on_disk = {name for _, folders, files in os.walk(tmp_path) for name in folders + files}
    assert {name.split(".")[0] for name in on_disk} == {
        "0",
        "1",
        "fleet",
        "state",
        "lock",
        "baseline",
        "out",
        "rank",
        "spare",
    }
    assert not (tmp_path.parent / "escaped").exists()


def test_a_large_fleet_s_view_is_made_ahead_and_a_new_channel_is_still_found(processes):
    collector = processes.collector()
    deliver(collector.endpoint, [message(0, state="idle", asset=f"T{n}") for n in range(LARGE_FLEET)])
    made_at = [collector.json("fleet")["time"] for _ in range(4)]
    assert len(set(made_at)) <= 2
    deliver(collector.endpoint, [live(1, "alarm", asset="late")])
    assert "Look at <bdi>late</bdi> first" in collector.page("")
    assert collector.json("channel", asset="late", channel="ch1")["channel"]["rank"] == 1


def test_a_large_fleet_s_view_is_made_again_with_no_request():
    made = []

    def make():
        made.append({"assets": [{"channels": [0] * LARGE_FLEET}]})
        return made[-1]

    with FleetSnapshot(make, 0.01) as snapshot:
        until(lambda: made[3:], "later views")
    last = made[-1]
    assert snapshot.view() is last


def test_more_requests_at_once_than_the_database_has_connections_are_all_answered(processes):
    collector = processes.collector()
    deliver(collector.endpoint, [message(0, state="idle", asset=f"T{n}") for n in range(600)])
    with ThreadPoolExecutor(40) as clients:
        pages = clients.map(lambda n: collector.json("channel", asset=f"T{n}", channel="ch1"), range(40))
        assert [page["channel"]["asset"] for page in pages] == [f"T{n}" for n in range(40)]
