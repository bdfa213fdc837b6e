"""Raw blocks from a daemon's disk and link to the collector's page."""

import io
import json
import time
from contextlib import closing

import numpy as np
import pytest
from playwright.sync_api import expect

import edgecm
from edgecm.collector.storage import queries
from edgecm.collector.storage.migrations import open_database
from edgecm.collector.storage.retention import thin_out
from edgecm.collector.storage.writing import write_messages
from edgecm.daemon.state.waveforms import WaveformStore
from edgecm.delivery.summaries import Publisher
from edgecm.wire.evidence import packed_samples, samples_of
from edgecm.wire.fields import RejectedError
from edgecm.wire.messages import checked_message
from tests.support import rigs
from tests.support.faults import fault_signal
from tests.support.messages import deliver, judged, message
from tests.support.pages import HOSTILE, root
from tests.support.processes import START, until

ORDERS = rigs.machine(rigs.CWRU).shaft[0].bearing[0].orders
MACHINE = (
    'assets = "T0*"\n[[shaft]]\nteeth = 23\n[[shaft.bearing]]\nname = "<b>A"\nbpfi = 5.415\nbpfo = 3.585\n'
)
CHANNEL = "../out/put"


def block(fault, seed=0, seconds=0.64):
    return fault_signal(fault, ORDERS, seconds=seconds, size=4, seed=seed)[0].astype("<f4")


def evidence(number, fault="inner", **fields):
    body = {"health": "alarm", "rate_hz": 12800, "rpm": 1500, "samples": packed_samples(block(fault, number))}
    return message(number, "evidence", **body | fields)


def reading(health, time=START, channel="ch1", state="monitoring"):
    return edgecm.Reading(
        asset="T01", channel=channel, time=time, state=state, health=health, reason="", duration_s=1
    )


def test_from_a_failing_bearing_to_the_verdict_on_the_page(processes, tmp_path, page):
    (tmp_path / "m.toml").write_text(MACHINE)
    collector = processes.collector("--machine", tmp_path / "m.toml")
    processes.forks = False
    daemon = processes.daemon("--block", 8192, "--commission", 60, "--collector", collector.endpoint)
    sent = [block("inner" if number >= 65 else "none", number) for number in range(80)]
    with processes.producer(daemon) as producer:
        for number, samples in enumerate(sent):
            producer.send(samples, CHANNEL, time=START + 600 * number, rpm=1500, remaining=0)
    daemon.wait_for("edgecm_blocks_total", 80)
    with open(f"/proc/{daemon.process.pid}/maps") as maps:  # noqa: PTH123
        assert not {"scipy", "sklearn"} & set(maps.read().split("/"))
    assert daemon.stop() == 0
    processes.forks = True

    details = collector.json("channel", asset="T01", channel=CHANNEL)
    changes = [(each["health"], each["time"]) for each in details["health_history"][:2]]
    assert [(each["health"], each["time"]) for each in details["evidence"]] == changes
    assert [health for health, _ in changes] == ["alarm", "warning"]
    page.goto(f"{root(collector)}channel?asset=T01&channel={CHANNEL}")
    latest = page.locator("#evidence details").first
    expect(latest).to_contain_text("Verdict: inner")
    expect(latest).to_contain_text("the inner race of bearing <b>A")
    assert latest.locator("polyline").bounding_box()["width"] > 800
    with page.expect_download() as download:
        latest.get_by_text("Download the samples").click()
    download.value.save_as(file := tmp_path / download.value.suggested_filename)
    (recording,) = edgecm.read_archive(file)
    assert (recording.rate_hz, recording.rpm, recording.time) == (12800, 1500, changes[0][1])
    assert np.array_equal(recording.channels[CHANNEL], sent[round((recording.time - START) / 600)])

    kept = list(edgecm.read_archive(tmp_path / "state" / "evidence"))
    warned, alarmed = (round((moment - START) / 600) for _, moment in changes[::-1])
    numbers = sorted({*range(warned, warned + 4), *range(alarmed, alarmed + 4)})
    assert np.array_equal([each.channels[CHANNEL] for each in kept], [sent[number] for number in numbers])
    for path in (file, tmp_path / "state" / "evidence"):
        answer = json.loads(
            processes.run("diagnose", path, "--machine", tmp_path / "m.toml", "--json").stdout
        )
        assert (answer["verdict"], answer["channel"], answer["notes"]) == ("inner", CHANNEL, [])


def test_a_daemon_can_keep_and_send_none(site, processes):
    collector = processes.collector()
    site.start("--collector", collector.endpoint, "--no-send-evidence", "--evidence-mb", 0).feed(85)
    site.feed(8, gain=4)
    assert site.daemon.stop() == 0
    kinds = {(each["kind"], each.get("health")) for each in collector.messages()}
    assert ("health", "warning") in kinds
    assert "evidence" not in dict(kinds)
    assert not (site.state / "evidence").exists()


def test_evidence_that_cannot_be_written_hinders_nothing(site):
    site.state.mkdir()
    (site.state / "evidence").write_text("in the way")
    site.start().feed(85)
    site.feed(8, gain=4)
    until(lambda: site.daemon.log("cannot keep the evidence"), "the complaint")
    assert site.daemon.stop() == 0
    assert site.status()["ch1"]["health"] in ("warning", "alarm")


def test_a_replay_sends_it_too(processes, tmp_path):
    collector = processes.collector()
    (tmp_path / "T01").mkdir()
    for number in range(70):
        np.save(tmp_path / "T01" / f"{number}.npy", block("outer" if number >= 65 else "none", number))
    flags = ["--rate", 12800, "--every", 600, "--commission", 60, "--collector", collector.endpoint]
    processes.run("replay", tmp_path / "T01", *flags)
    (sent,) = collector.messages("--kind", "evidence")
    assert np.array_equal(samples_of(sent["samples"]), block("outer", round(sent["time"] / 600)))


def test_a_restless_channel_sends_once_a_day_for_each_health_and_only_when_it_worsens():
    sent = []
    publisher = Publisher("T01", 60, sent.append)
    for hour, health in enumerate(["ok", "warning", "alarm", "warning"] * 8):
        publisher.add(reading(health, START + 3600 * hour), samples=np.ones(2**18, "f4"))
    found = [each for each in sent if each["kind"] == "evidence"]
    hours = [(each["health"], (each["time"] - START) / 3600) for each in found]
    assert hours == [("warning", 1), ("alarm", 2), ("warning", 25), ("alarm", 26)]
    assert checked_message({"v": 1, "id": "a", **found[0]})["rate_hz"] == 2**18


def test_the_disk_cap_holds_and_a_restless_channel_does_not_push_out_another(tmp_path):
    keeper, samples = WaveformStore(tmp_path, 500_000), np.ones(16384, "f4")
    assert not keeper.add("alarm", reading("warning"), samples)
    assert not keeper.add("ok", reading("warning", channel="a/b", state="idle"), samples)
    for number in range(40):
        keeper.add(
            "warning" if number < 6 else "ok",
            reading("warning", START + number, "a/b" if number < 6 else "a.b"),
            samples,
        )
        if save := keeper.prepare_save():
            save()
        assert sum(path.stat().st_size for path in tmp_path.rglob("*.npz")) <= 500_000
    times = {"a/b": [], "a.b": []}
    for folder in (tmp_path / "evidence").iterdir():
        for recording in edgecm.read_archive(folder):
            times[next(iter(recording.channels))].append(recording.time - START)
    assert times == {"a/b": [1, 2, 3], "a.b": [36, 37, 38, 39]}


@pytest.mark.parametrize(
    "fields",
    [{"samples": "é"}, {"samples": "AAA="}, {"samples": ""}, {"rate_hz": 0}, {"health": "bad"}]
    + [{"samples": packed_samples(each)} for each in (np.array([np.inf]), np.ones(2**17 + 1))],
)
def test_unusable_evidence_is_rejected(fields):
    with pytest.raises(RejectedError):
        checked_message(evidence(0, **fields))


def test_the_page_with_no_geometry_no_speed_and_odd_evidence(processes, tmp_path):
    (tmp_path / "m.toml").write_text(MACHINE)
    collector = processes.collector("--machine", tmp_path / "m.toml")
    odd = [{"rpm": None}, {"rpm": 1e90}, {"rpm": 1e-90}, {"rate_hz": 1}, {"samples": "AAAAAA=="}]
    odd.append({"samples": packed_samples(np.eye(1, 9000, 4000)[0] * 3e38)})
    deliver(
        collector.endpoint,
        [evidence(0, asset=HOSTILE[0]), *(evidence(n, **each) for n, each in enumerate(odd))],
    )
    deliver(collector.endpoint, [judged(0, asset="T02")])
    text = collector.page("channel", asset=HOSTILE[0], channel="ch1")
    assert ("--machine" in text, "Download the samples" in text, "<img" in text) == (True, True, False)
    text = collector.page("channel", asset="T01", channel="ch1")
    assert (text.count("Verdict: none"), text.count("Verdict: inner")) == (5, 1)
    assert "was estimated from the gear mesh" in text
    with collector.get("api/evidence", asset=HOSTILE[0], channel="ch1") as answer:
        assert np.array_equal(np.load(io.BytesIO(answer.read()))["samples"], block("inner"))
    assert "What is wrong" not in collector.page("channel", asset="T02", channel="ch1")
    for query in ({"asset": "T02"}, {"asset": "T01", "id": "\0"}):
        assert collector.get("api/evidence", channel="ch1", **query).status == 404


def test_old_evidence_goes_but_for_the_latest_few(location):
    with closing(open_database(location, create=True)) as database:
        for number in range(9):
            with database.writing() as connection:
                write_messages(connection, [checked_message(evidence(number))], time.time() + number)
        for before, n_left in ((0, 9), (2e9, 6)):
            list(thin_out(database, before, None))
            with database.reading() as connection:
                (channel,) = queries.all_channels(connection)
                left = [each["id"] for each in queries.bodies(connection, channel, "evidence")]
            assert left == [f"evidence{number}" for number in range(9 - n_left, 9)]
