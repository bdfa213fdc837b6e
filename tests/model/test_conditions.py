"""Operating conditions, from a frame's header to a reading. No bad one may cost the samples."""

import math

import msgpack
import numpy as np
import pytest

import edgecm
from edgecm.model.conditions import ConditionFilter
from edgecm.model.reading import further_columns
from edgecm.wire.fields import RejectedError
from edgecm.wire.frames import parse_frame
from tests.support.signals import ringing

HEADER = {"v": 1, "seq": 0, "time": 0.0, "rate": 12800, "dtype": "<f4"}


def passed(header):
    frame, conditions = parse_frame([b"ch1", header, bytes(400)], 2**24), ConditionFilter()
    assert len(frame.samples) == 100
    return conditions.usable(frame.conditions), dict(conditions.ignored)


@pytest.mark.parametrize("bad", [math.nan, -math.inf, 1e200, "12", None, True, [1], {"a": 1}, b"x" * 9000])
def test_what_is_not_a_finite_number_is_counted_and_ignored(bad):
    header = msgpack.packb(HEADER | {"conditions": {"bad": bad, "power_kw": 1450}})
    assert passed(header) == ({"power_kw": 1450.0}, {"not_a_number": 1})


@pytest.mark.parametrize("name", ["", "a\n", "x" * 65, "x" * 5000, 7, b"raw", (1, 2)])
def test_so_is_a_bad_name(name):
    header = msgpack.packb({"conditions": {name: 1, "power_kw": 2}} | HEADER)
    assert passed(header) == ({"power_kw": 2}, {"bad_name": 1})


def test_so_is_a_name_that_is_not_utf_8():
    header = msgpack.packb(HEADER | {"conditions": {"oil_XC": 1, "power_kw": 2}}).replace(b"X", b"\xb0")
    assert passed(header) == ({"power_kw": 2}, {"bad_name": 1})


@pytest.mark.parametrize("given", [5, "hot", [1, 2], "x" * 9000])
def test_so_are_conditions_that_are_no_map(given):
    usable, ignored = passed(msgpack.packb(HEADER | {"conditions": given}))
    assert (usable, sum(ignored.values())) == ({}, 1)


@pytest.mark.parametrize("count", [17, 2000])
def test_so_are_those_past_sixteen(count):
    usable, ignored = passed(msgpack.packb(HEADER | {"conditions": {f"c{n}": n for n in range(count)}}))
    assert (list(usable.values()), ignored) == (list(range(16)), {"too_many": count - 16})


def test_the_rest_of_a_header_still_has_its_limit():
    with pytest.raises(RejectedError, match="the limit is 4096"):
        passed(msgpack.packb(HEADER | {"conditions": {}, "note": "x" * 5000}))


def test_a_block_has_the_means_and_its_reading_has_the_block_s():
    settings = edgecm.MonitorSettings(block=1000)
    blocker = edgecm.Blocker(settings, 1000)
    blocker.feed(ringing(250), 0, conditions={"power_kw": 100, "oil_c": np.float32(40)})
    first, second = blocker.feed(ringing(1750), 0.25, conditions={"power_kw": 500, "oil_c": math.nan})
    assert (first.conditions, second.conditions) == ({"power_kw": 400, "oil_c": 40}, {"power_kw": 500})
    block = edgecm.Block(ringing(1000), conditions={"power_kw": 0.1, "oil_c": math.inf})
    assert edgecm.Monitor(1000, settings).update(block).as_dict()["conditions"] == {"power_kw": 0.1}


def test_no_two_columns_get_one_header():
    names = ["condition:Time", "condition:time", "condition:a_g", "a_g", "condition:oil"]
    headers = further_columns(names, ["time"])
    assert len({header.lower() for header in headers.values()} - {"time"}) == 5
    assert (headers["a_g"], headers["condition:oil"]) == ("a_g", "oil")
