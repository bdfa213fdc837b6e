"""From a daemon or a replay to the collector, with real processes and a bad link."""

import random
from contextlib import closing

import msgpack
import numpy as np
import pytest

from edgecm.daemon.state.folder import StateFolder
from edgecm.delivery.outbox import Outbox
from edgecm.delivery.sender import OutboxSender
from edgecm.wire import uplink
from tests.support.kills import BLOCK_S, SMALL, kill_and_check
from tests.support.link import Link
from tests.support.messages import judged, message
from tests.support.processes import START, free_endpoint, until
from tests.support.signals import BLOCK, ringing


@pytest.mark.timeout(600)
def test_kills_and_a_bad_link_lose_nothing_and_repeat_nothing(processes):
    assert kill_and_check(processes, 24)


def test_a_full_outbox_keeps_the_health_and_the_newest_readings_through_a_restart(processes):
    endpoint = free_endpoint()
    options = (*SMALL, "--collector", endpoint, "--publish-every", 0, "--outbox-mb", 0.04)
    daemon = processes.daemon(*options)
    with processes.producer(daemon) as producer:
        producer.send(ringing(200 * BLOCK))
    daemon.wait_for("edgecm_blocks_total", 200)
    until(lambda: daemon.log("the outbox is full, so old messages are lost"), "the log")
    assert "cannot be reached" in daemon.log("cannot deliver to the collector")[0]["cause"]
    assert daemon.stop() == 0

    collector, daemon = processes.collector(endpoint=endpoint), processes.daemon(*options)
    until(lambda: daemon.metric("edgecm_outbox_messages") == 0, "the outbox to drain")
    stored = collector.messages()
    numbers = [round((each["time"] - START) / BLOCK_S) for each in stored if each["kind"] == "reading"]
    assert 0 < numbers[0] < 190
    assert numbers == list(range(numbers[0], 200))
    assert {"health", "baseline", "limits"} < {each["kind"] for each in stored}
    n_made = max(each["order"][1] for each in stored)
    assert daemon.metric("edgecm_messages_dropped_total", kind="reading") == n_made - len(stored)
    assert daemon.metric("edgecm_messages_dropped_total", kind="health") == 0


def test_a_change_of_health_does_not_wait_for_the_next_save(processes):
    collector = processes.collector()
    daemon = processes.daemon(*SMALL, "--collector", collector.endpoint, "--save-every", 3600)
    with processes.producer(daemon) as producer:
        producer.send(ringing(45 * BLOCK))
    until(lambda: [each["health"] for each in collector.json("fleet")["assets"]] == ["ok"], "the health")


@pytest.fixture
def outbox(tmp_path):
    with closing(StateFolder(tmp_path / "state")) as folder:
        yield Outbox(folder.connect, 2**26)


def delivery(outbox, bodies):
    for body in bodies:
        outbox.put(body, lambda body, _: msgpack.packb(body))
    with outbox.committing(outbox.take_staged()):
        pass


def test_a_message_that_is_rejected_blocks_nothing_and_is_counted(processes, outbox):
    collector, troubles = processes.collector(), []
    huge = message(3, padding="x" * 2**23)
    delivery(outbox, [judged(1), judged(2, rms_g=float("nan")), huge, judged(4, v=9), judged(5)])
    with OutboxSender(outbox, collector.endpoint, None, lambda *told: troubles.append(told)) as sender:
        assert sender.drain(60)
    assert (sender.n_delivered, sender.n_rejected) == (2, 3)
    assert [each["id"] for each in collector.messages()] == ["reading1", "reading5"]
    assert ("messages lost", "the collector rejected 1 as malformed") in troubles


def test_an_alarm_overtakes_a_backlog_that_is_then_sent_compressed_and_once(processes, outbox):
    collector = processes.collector()
    backlog = [judged(number, distance=random.Random(number).random()) for number in range(3000)]
    delivery(outbox, [*backlog, message(3000, "health", health="alarm")])
    with (
        Link(collector.endpoint, bytes_per_s=30_000) as link,
        OutboxSender(outbox, link.endpoint, None, print) as sender,
    ):
        assert sender.drain(120)
    assert msgpack.packb(message(3000, "health", health="alarm")) in link.sent[:300]
    assert len(link.sent) < sum(len(msgpack.packb(each)) for each in backlog) / 3
    assert collector.metric("edgecm_collector_messages_total", outcome="duplicate") == 0
    assert collector.json("fleet")["assets"][0]["health"] == "alarm"


def test_a_link_that_dies_in_silence_is_given_up_and_a_lost_receipt_stores_nothing_twice(
    processes, outbox, monkeypatch
):
    monkeypatch.setattr(uplink, "_LEAST_PATIENCE_S", 0.5)
    collector = processes.collector()
    with Link(collector.endpoint) as link, OutboxSender(outbox, link.endpoint, None, print) as sender:
        delivery(outbox, [judged(1)])
        assert sender.drain(60)
        link.mode = "deaf"
        delivery(outbox, [judged(2)])
        collector.wait_for("edgecm_collector_messages_total", 2, outcome="stored")
        until(lambda: sender.failure, "the courier to give up")
        link.mode = "up"
        assert sender.drain(60)
    assert collector.metric("edgecm_collector_messages_total", outcome="duplicate") >= 1
    assert len(collector.messages()) == 2


def test_replaying_twice_stores_once(processes, tmp_path, location):
    np.save(tmp_path / "T07.npy", ringing(6 * BLOCK))
    collector = processes.collector(database=location)
    options = ["--rate", 12800, "--block", BLOCK, "--commission", 2, "--publish-every", 0]
    for _ in range(2):
        processes.run("replay", tmp_path / "T07.npy", *options, "--collector", collector.endpoint)
    kinds = sorted(each["kind"] for each in collector.messages("--asset", "T07"))
    assert kinds == ["atoms"] * 3 + ["baseline", "end", "health", "limits"] + ["reading"] * 6 + ["waveform"]
    assert collector.metric("edgecm_collector_messages_total", outcome="duplicate") == len(kinds)
