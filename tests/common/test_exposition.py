"""The scrape's text against prometheus-client's own."""

import pytest
from prometheus_client import CollectorRegistry, Counter, Gauge, disable_created_metrics
from prometheus_client.exposition import choose_encoder

from edgecm.common.exposition import Exposition, MetricFamily

NAMES = ["ch1", 'a "b" \\ {0} %s', "Väst\n"]
ACCEPTS = ["", "application/openmetrics-text;version=1.0.0,text/plain;q=0.5"]


def families():
    counter = MetricFamily("blocks_total", "The `seq` of a channel's frames.", "channel", "asset")
    words = MetricFamily("health", "Words.", "channel", "health")
    for number, name in enumerate(NAMES):
        counter.add([name, "T01"], number)
        words.add_choice([name], ["ok", "alarm"], "alarm")
    (lone := MetricFamily("lone", "No label.")).add([], 0.1)
    lone.add([], None)
    return counter, words, lone


@pytest.mark.parametrize("accept", ACCEPTS)
def test_the_text_is_that_of_the_library(accept):
    disable_created_metrics()
    theirs, ours = CollectorRegistry(), CollectorRegistry()
    counter = Counter("blocks", "The `seq` of a channel's frames.", ["channel", "asset"], registry=theirs)
    words = Gauge("health", "Words.", ["channel", "health"], registry=theirs)
    Gauge("lone", "No label.", registry=theirs).set(0.1)
    for number, name in enumerate(NAMES):
        counter.labels(name, "T01").inc(number)
        words.labels(name, "ok").set(0)
        words.labels(name, "alarm").set(1)
    for registry in (theirs, ours):
        Gauge("other", "The library's own.", registry=registry)
    encode, content_type = choose_encoder(accept)
    assert Exposition(families, ours).scrape(accept) == (encode(theirs), content_type)


def test_names_select_from_both_kinds():
    registry = CollectorRegistry()
    for name in ("wanted", "unwanted"):
        Gauge(name, "", registry=registry)
    text = Exposition(families, registry).scrape("", ["lone", "wanted"])[0].decode()
    assert [line for line in text.splitlines() if line[0] != "#"] == ["lone 0.1", "wanted 0.0"]
