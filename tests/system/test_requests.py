"""Requests from the collector's page to a real daemon, over a link that breaks."""

import signal
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from playwright.sync_api import expect

from edgecm.daemon.state.file import peek
from tests.support.link import Link
from tests.support.messages import deliver, live, message
from tests.support.pages import root
from tests.support.processes import until

CHANNEL = {"asset": "T01", "channel": "ch1"}
QUICK = ("--publish-every", 0, "--save-every", 0.2)


def allowing(*actions):
    return [word for action in actions for word in ("--allow-request", action)]


def ask(collector, action, **fields):
    status, text = collector.post("requests", {"action": action, **fields}, **CHANNEL)
    assert status == 200, text


def latest(collector):
    return collector.json("channel", **CHANNEL)["requests"][0]


def result(collector):
    until(lambda: latest(collector)["outcome"] != "waiting", "the result")
    return latest(collector)["outcome"], latest(collector)["text"]


def await_health(collector, *healths):
    until(
        lambda: [each for each in collector.json("fleet")["assets"] if each["health"] in healths],
        "the health",
    )


def test_from_the_page_a_waveform_an_acceptance_and_a_refusal(site, processes, page):
    collector = processes.collector()
    site.start("--collector", collector.endpoint, *QUICK, *allowing("waveform", "accept")).feed(85)
    site.feed(8, gain=4)
    await_health(collector, "alarm")
    page.goto(f"{root(collector)}channel?asset=T01&channel=ch1")
    page.get_by_role("button", name="Send a waveform now").click()
    expect(page.locator("#asked li")).to_contain_text("Waiting")
    until(lambda: site.feed(1, gain=4) or latest(collector)["outcome"] == "done", "the waveform")
    assert collector.json("waveform", **CHANNEL)["purpose"] in ("request", "warning")
    (sent,) = (
        each for each in collector.json("waveforms", **CHANNEL)["waveforms"] if each["purpose"] == "request"
    )
    assert np.std(
        collector.json("spectrum", **CHANNEL, id=sent["id"], view="waveform")["values"]
    ) == pytest.approx(site.machine.samples(4, rpm=900).std(), rel=0.3)

    ask(collector, "rebaseline")
    assert result(collector) == ("refused", "the daemon runs without --allow-request rebaseline")
    ask(collector, "accept", health="warning")
    assert result(collector) == ("refused", "the health has gone from warning to alarm since this was asked")
    page.get_by_label("Why").fill("oil <b>changed")
    page.get_by_label("Asked by").fill("day shift")
    page.get_by_role("button", name="Accept the present state").click()
    page.get_by_role("button", name="Yes, send it").click()
    expect(page.locator("#asked li").first).to_contain_text("It was alarm, and is ok.")
    assert site.status()["ch1"]["acceptances"][0]["note"] == "oil <b>changed (day shift)"


def test_a_request_outlasts_the_link_and_kills_of_both_ends_and_acts_once(site, processes):
    collector = processes.collector()
    with Link(collector.endpoint) as link:
        flags = ["--collector", link.endpoint, *QUICK, *allowing("accept", "rebaseline")]
        site.start(*flags).feed(90)
        await_health(collector, "ok")
        until(lambda: not site.daemon.metric("edgecm_outbox_messages"), "the outbox")
        link.mode = "cut"
        ask(collector, "accept")
        for service in (collector, site.daemon):
            service.stop(signal.SIGKILL)
        collector = processes.collector(endpoint=collector.endpoint)

        # The request gets through, and the daemon is killed with its result still at home.
        link.mode = "up"
        site.start(*flags, "--save-every", 2)
        until(lambda: site.daemon.log("request"), "the request")
        link.mode = "cut"
        until(lambda: peek(site.state)["ch1"]["standing"]["acceptances"], "the save")
        site.daemon.stop(signal.SIGKILL)
        link.mode = "up"
        site.start(*flags).feed(9)
        assert result(collector) == ("done", "it was ok, and is ok")
        assert (len(site.status()["ch1"]["acceptances"]), site.daemon.log("request")) == (1, [])

        ask(collector, "rebaseline")
        assert result(collector)[0] == "done"
        assert (site.health(), len(site.daemon.log("rebaselined"))) == ("unknown", 1)


def test_a_daemon_that_is_sent_a_request_again_after_a_kill_does_not_act_again(site, processes):
    """This collector has lost the result, as one that is restored from a backup has."""
    collector = processes.collector()
    flags = ["--collector", collector.endpoint, *QUICK, *allowing("rebaseline")]
    site.start(*flags).feed(82)
    await_health(collector, "ok")
    ask(collector, "rebaseline")
    assert result(collector)[0] == "done"
    site.daemon.stop(signal.SIGKILL)
    with closing(sqlite3.connect(collector.database)) as database, database:
        database.execute("UPDATE edgecm_requests SET outcome = NULL")
    site.start(*flags).feed(3)
    first = until(lambda: site.daemon.metric("edgecm_last_receipt_timestamp_seconds"), "a receipt")
    until(lambda: site.daemon.metric("edgecm_last_receipt_timestamp_seconds") > first + 1, "a later one")
    assert (site.daemon.log("rebaselined"), site.status()["ch1"]["progress"][0]) == ([], 3)


def test_a_request_goes_only_to_its_own_daemon_and_expires(processes):
    collector = processes.collector("--request-expiry", 3)
    deliver(collector.endpoint, [live(1, "ok")])
    ask(collector, "waveform")
    poll = {"v": 1, "kind": "poll", "asset": "T01"}
    (request,) = deliver(collector.endpoint, [poll])["requests"]
    assert (request["action"], 0 < request["expires_in_s"] <= 3) == ("waveform", True)
    forged = message(1, "result", asset="T02", request=request["id"], outcome="done", order=[1, 1])
    for other in (poll | {"asset": "T02"}, message(-9, "health", health="ok"), forged):
        assert deliver(collector.endpoint, [other]) == {"v": 1, "stored": True}
    assert result(collector) == ("expired", None)
    ask(collector, "accept")
    ask(collector, "withdraw", id=latest(collector)["id"])
    assert (latest(collector)["outcome"], "requests" in deliver(collector.endpoint, [poll])) == (
        "withdrawn",
        False,
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "needs --collector"),
        (["--collector", "tcp://fleet.example:5570"], "could pose as the collector"),
        (["--collector", "tcp://127.0.0.1:5570", "--no-send-evidence"], "rules out"),
    ],
)
def test_a_daemon_takes_requests_only_from_a_collector_that_it_can_trust(processes, tmp_path, flags, words):
    line = ["run", "--source", "tcp://127.0.0.1:5555", "--state-dir", tmp_path, "--asset", "T01", "--check"]
    assert words in processes.run(*line, *allowing("waveform"), *flags, status=2).stderr
