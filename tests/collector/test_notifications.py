"""Notifications, from real collectors to a web hook on loopback."""

import signal
import time

import pytest

from edgecm.collector.notifications.addresses import NotificationAddress
from edgecm.collector.notifications.notices import Notice
from edgecm.collector.notifications.notifier import composed
from tests.support.inbox import SECRET
from tests.support.messages import deliver, judged, live, message
from tests.support.pages import HOSTILE
from tests.support.processes import until


def notifying(inbox, *more):
    return "--notify", inbox.url, "--notify-delay", 0.3, *more


def settled(*collectors):
    time.sleep(0.3)
    until(
        lambda: not any(each.metric("edgecm_collector_notices_waiting") for each in collectors), "the notices"
    )


def test_two_collectors_on_one_database_make_one_case_and_one_notification(processes, location, inbox):
    options = notifying(inbox, "--public-url", "https://fleet.example/farm")
    pair = [processes.collector(*options, database=location) for _ in range(2)]
    for number, health in enumerate(["warning", "alarm"], 1):
        for collector, own in zip(pair, "ab", strict=True):
            deliver(
                collector.endpoint,
                [live(number, health, asset=HOSTILE[0], channel=name) for name in ("a", own)],
            )
        until(lambda number=number: len(inbox.received) >= number, "the notification")
    deliver(pair[0].endpoint, [message(1, "health", health="alarm", asset="replayed")])
    settled(*pair)
    assert inbox.titles == [
        f"[fleet] Warning on {HOSTILE[0]} a: case 1 has opened",
        f"[fleet] Alarm on {HOSTILE[0]} a: case 1 has worsened",
    ]
    link = inbox.received[0]["message"].splitlines()[-1]
    assert "Case 1" in pair[0].page(link.removeprefix("https://fleet.example/farm/"))
    assert [[case["asset"] for case in each.json("cases")["cases"]] for each in pair] == [
        ["replayed", HOSTILE[0]]
    ] * 2


def test_a_backlog_outlasts_a_kill_and_a_corrected_address_and_makes_one_summary_with_no_secret_shown(
    processes, inbox
):
    inbox.is_up = False
    collector = processes.collector(*notifying(inbox), "--log-level", "debug")
    deliver(collector.endpoint, [live(1, "warning", asset=f"T{number:02}") for number in range(25)])
    until(
        lambda: "Notifications to --notify number 1 (JSON) fail" in collector.page(""), "the page to say so"
    )
    shown = collector.page("") + collector.page() + collector.page("api/fleet")
    collector.stop(signal.SIGKILL)
    inbox.is_up = True
    inbox.url += "/corrected"
    restarted = processes.collector(*notifying(inbox))
    until(lambda: inbox.received, "the retry")
    settled(restarted)
    assert inbox.titles == ["[fleet] 25 cases opened or worsened"]
    assert "And 5 more." in inbox.received[0]["message"]
    stored = b"".join(path.read_bytes() for path in processes.folder.glob("fleet.db*")).decode("latin1")
    assert SECRET not in shown + collector.log_text + restarted.log_text + stored


def test_an_outage_of_the_fleet_is_one_notification_and_a_finished_replay_none(processes, inbox):
    collector = processes.collector(
        *notifying(inbox, "--silent-after", 2, "--notify-replays", "--retired", "T3/*")
    )
    fleet = [judged(0, asset=f"T{number}", order=[1, 1]) for number in range(4)]
    deliver(collector.endpoint, [*fleet, judged(0, asset="replayed"), message(0, "end", asset="replayed")])
    until(lambda: inbox.received, "the notification")
    time.sleep(1.5)
    assert inbox.titles == ["[fleet] 3 turbines silent"]
    assert "No message comes from T0, T1, T2." in inbox.received[0]["message"]
    statuses = {each["asset"]: each["status"] for each in collector.json("fleet")["assets"]}
    assert statuses == {"T0": "silent", "T1": "silent", "T2": "silent", "replayed": "ok"}


def test_a_short_dropout_is_not_told_and_holds_up_no_real_outage(processes, inbox):
    collector = processes.collector(*notifying(inbox, "--silent-after", 3))
    deliver(collector.endpoint, [judged(0, order=[1, 1], every_s=0.1)])
    until(lambda: collector.metric("edgecm_collector_notices_waiting"), "the silence")
    deliver(collector.endpoint, [judged(1, order=[1, 2], every_s=0.1)])
    until(lambda: inbox.received, "the second silence", 45)
    assert inbox.titles == ["[fleet] T01 is silent"]


def test_names_make_no_markup_in_a_chat(inbox):
    address = NotificationAddress(f"{inbox.url}?format=markdown", 1)
    assert address.send(text := "<b>x</b> @channel [x](y)", text, is_alarm=False)
    (sent,) = inbox.received
    assert not any(mark in sent["title"] + sent["message"] for mark in ("<b>", "@channel", "](y"))


def test_one_silent_turbine_has_a_link_of_its_own():
    (one,) = composed([Notice("k", 0, "silence", "T 1", "a&b", "T 1 is silent", "Since.")], "http://h/")
    assert (one.title, one.text) == ("T 1 is silent", "Since.\nhttp://h/channel?asset=T+1&channel=a%26b")


@pytest.mark.parametrize(
    "setting",
    [
        f'notify = ["nothing://{SECRET}"]',
        f'notify = "{SECRET}"',
        f'analyst = ["{SECRET}"]',
        f'analyst = ["a={SECRET}", "b={SECRET}"]',
        f'token = "{SECRET}"\nanalyst = ["a={SECRET}"]',
        f'token = ["{SECRET}"]',
    ],
)
def test_a_bad_secret_is_refused_and_not_repeated(processes, tmp_path, setting):
    (tmp_path / "c.toml").write_text(setting)
    result = processes.run(
        "collect", "--db", tmp_path / "f.db", "--config", tmp_path / "c.toml", "--check", status=2
    )
    assert setting.splitlines()[-1].split()[0] in result.stderr
    assert SECRET not in result.stdout + result.stderr
