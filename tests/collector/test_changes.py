"""Who may change something, and from where."""

import base64
import signal

import pytest

from tests.support.messages import deliver, live, message
from tests.support.pages import HOSTILE, TOKEN, root

OWN = "a token of the analyst's own"
NOTE = {"action": "note", "note": "seen", "who": "somebody else"}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def started(processes, *flags, **options):
    collector = processes.collector(*flags, **options)
    deliver(collector.endpoint, [live(1, "warning"), message(1, "health", health="ok", asset="replayed")])
    return collector


def notes(collector):
    (case,) = collector.json("cases")["cases"]
    return [(each["who"], each["text"]) for each in case["log"][1:]]


@pytest.mark.parametrize("flags", [("--token", TOKEN), ("--insecure-http",)])
def test_the_released_ways_in_stay_read_only(processes, flags):
    collector = started(processes, *flags)
    collector.headers = bearer(TOKEN)
    assert collector.post("cases/1", NOTE)[0] == 403
    assert collector.post("requests", {"action": "rebaseline"}, asset="T01", channel="ch1")[0] == 403
    assert (notes(collector), "read-only" in collector.page("channel", asset="T01", channel="ch1")) == (
        [],
        True,
    )


def test_an_analyst_changes_under_their_own_name_and_only_from_this_origin(processes):
    collector = started(
        processes, "--token", TOKEN, "--analyst", f"night shift={OWN}", "--public-url", "https://f.example"
    )
    basic = {"Authorization": "Basic " + base64.b64encode(f"x:{OWN}".encode()).decode()}
    for headers, status in [
        ({}, 401),
        (bearer(TOKEN), 401),
        (basic | {"Origin": "http://other.example"}, 403),
        (basic | {"Origin": "null"}, 403),
        (basic | {"Origin": "http://127.0.0.1:1"}, 403),
        (basic | {"Sec-Fetch-Site": "same-site"}, 403),
        (basic | {"Content-Type": "text/plain"}, 415),
        (basic | {"Origin": root(collector).rstrip("/")}, 200),
        (bearer(OWN) | {"Origin": "https://f.example"}, 200),
    ]:
        assert collector.post("cases/1", NOTE, headers)[0] == status, headers
    collector.headers = bearer(OWN)
    assert notes(collector) == [("night shift", "seen")] * 2
    assert [(each["who"], each["case"]) for each in collector.log("changed")] == [("night shift", 1)] * 2
    assert OWN not in collector.log_text + collector.page("channel", asset="T01", channel="ch1")


def test_bad_changes_get_a_reason_and_good_ones_outlast_a_kill(processes, location):
    collector, channel = started(processes, database=location), {"asset": "T01", "channel": "ch1"}
    assert collector.post("cases/1", NOTE, {"Host": "other.example"})[0] == 403
    for path, body, status, words in [
        ("cases/1", NOTE | {"note": "x" * 4001}, 400, "the limit is 4000"),
        ("cases/1", NOTE | {"note": "x" * 70_000}, 413, "limit"),
        ("cases/1", NOTE | {"note": "\ud800"}, 400, "note"),
        ("cases/1", {"action": "close", "finding": "damage", "start": []}, 400, "start"),
        ("cases/1", b"[" * 9999, 400, "JSON object"),
        ("cases/1", {"action": "reopen"}, 409, "is open"),
        ("cases/99999999999999999999", NOTE, 404, "no such case"),
        ("requests", {"action": "format"}, 400, "action"),
        ("requests", {"action": "accept", "note": "a\nb"}, 400, "one line"),
        ("requests", {"action": "withdraw", "id": "a"}, 409, "No such request"),
        ("requests", {"action": "accept", "note": HOSTILE[0]}, 200, "id"),
        ("requests", {"action": "accept"}, 409, "still waits"),
        ("cases/1", NOTE | {"note": HOSTILE[0]}, 200, "open"),
    ]:
        found, text = collector.post(path, body, **channel)
        assert (found, words in text) == (status, True), text
    assert "replay" in collector.post("requests", {"action": "accept"}, asset="replayed", channel="ch1")[1]
    collector.stop(signal.SIGKILL)
    collector = processes.collector(database=location)
    assert notes(collector) == [("somebody else", HOSTILE[0])]
    assert [(each["note"], each["outcome"]) for each in collector.json("channel", **channel)["requests"]] == [
        (HOSTILE[0], "waiting")
    ]
    assert "<img" not in collector.page("") + collector.page("channel", **channel)
