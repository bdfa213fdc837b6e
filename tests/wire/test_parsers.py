"""Whatever the bytes, a parser gives a result or its documented error. The draws are seeded."""

import json
import re
import zlib
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edgecm
from edgecm.common.errors import InputError
from edgecm.delivery.summaries import Learned, Publisher
from edgecm.monitor.baseline import format_baselines, parse_with_limits
from edgecm.wire.batches import unpack_batch
from edgecm.wire.fields import RejectedError
from edgecm.wire.frames import BareStream, Frame, pack_frame, parse_frame
from edgecm.wire.messages import pack_message, parse_message
from tests.support.signals import Machine, ringing

MANY = settings(max_examples=300)
REASONS = {"malformed", "version", "oversized"}
FRAME = pack_frame(Frame("axial", 41, 1.8e9, 12800.0, np.ones(4, np.float32), 900.0, 0))

SCALARS = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text(max_size=4)
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
)


@st.composite
def mangled(draw, whole):
    """Random bytes seldom get past the first check, so most draws are good bytes with a few others put in."""
    data = bytearray(whole)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.integers(0, 3))] = draw(st.binary(max_size=3))
    return draw(st.sampled_from([data, data, data, data[:at], draw(st.binary())]).map(bytes))


@st.composite
def altered(draw, value):
    """The same document with another value, or none, at one place."""
    if not (isinstance(value, dict | list) and value) or not draw(st.integers(0, 15)):
        return draw(VALUES)
    copy = value.copy()
    key = draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    if draw(st.integers(0, 15)):
        copy[key] = draw(altered(value[key]))
    else:
        del copy[key]
    return copy


@pytest.fixture(scope="module")
def machine():
    return Machine(atoms=2, commission=20).commissioned(iter([900] * 20))


@pytest.fixture(scope="module")
def messages(machine):
    bodies = []
    publisher = Publisher("T01", 0, bodies.append)
    for reading in machine.run(3, rpm=900):
        publisher.add(reading, Learned.of(machine.monitor))
    kinds = {body["kind"]: pack_message("id", body) for body in bodies}
    assert kinds.keys() == {"reading", "health", "baseline", "limits", "reference", "atoms"}
    return list(kinds.values())


@pytest.fixture(scope="module")
def baseline_text(machine):
    text = format_baselines({"a": machine.monitor.baseline}, {"a": machine.monitor.limits})
    return re.sub(r"(\.\d{3})\d+", r"\1", text)  # so that more of the changes fall between the numbers


def parsed(parse, *arguments):
    try:
        return parse(*arguments)
    except RejectedError as error:
        reason = error.reason
    assert reason in REASONS
    return None


@MANY
@given(st.tuples(*(st.just(part) | mangled(part) for part in FRAME)) | st.lists(st.binary(), min_size=1))
def test_frames(parts):
    for bare in (None, BareStream("ch1", 12800, "<f8", 1e300)):
        if frame := parsed(parse_frame, parts, 4096, bare):
            assert np.isfinite([frame.time, frame.duration_s, frame.rpm or 0]).all()
            assert frame.samples.dtype == np.float32


@MANY
@given(st.data())
def test_messages(messages, data):
    whole = data.draw(st.sampled_from(messages))
    packed = data.draw(mangled(whole) | altered(msgpack.unpackb(whole)).map(msgpack.packb))
    if message := parsed(parse_message, packed):
        json.dumps(message, allow_nan=False)  # as the collector stores it


@MANY
@given(st.data())
def test_batches(messages, data):
    whole = msgpack.packb(messages[:2])
    frames = st.lists(
        st.binary() | mangled(zlib.compress(whole)) | mangled(whole).map(zlib.compress), min_size=1
    )
    assert all(type(each) is bytes for each in parsed(unpack_batch, data.draw(frames)) or [])


@MANY
@given(st.data())
def test_baseline_files(baseline_text, tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "any.json"
    documents = altered(json.loads(baseline_text)).map(lambda document: json.dumps(document).encode())
    path.write_bytes(data.draw(mangled(baseline_text.encode()) | documents))
    with suppress(InputError):
        assert all(isinstance(each, edgecm.Baseline) for each in edgecm.load_baselines(path).values())
        for baseline, limits in parse_with_limits(path.read_text(errors="replace"), path).values():
            monitor = edgecm.Monitor(baseline.rate_hz)
            monitor.rebaseline(baseline, limits)
            reading = monitor.update(edgecm.Block(ringing(4096), rpm=900))
            json.dumps(vars(reading), allow_nan=False)  # what was accepted can also be used
