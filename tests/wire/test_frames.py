from dataclasses import asdict

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgecm.wire.fields import RejectedError
from edgecm.wire.frames import BareStream, Frame, pack_frame, parse_frame
from edgecm.wire.messages import parse_message
from edgecm.wire.sequence import FrameSequence

HEADER = {"v": 1, "seq": 41, "time": 1767225600.0, "rate": 12800, "dtype": "<f4"}
MESSAGE = {"v": 1, "id": "x", "kind": "reading", "asset": "a", "channel": "c", "time": 0}
LIMIT = 10_000
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text() | st.integers(0, 9), inner),
    max_leaves=5,
)


def parts(payload=b"\0" * 8, name=b"ch1", **changes):
    return [name, msgpack.packb(HEADER | changes), payload]


@pytest.mark.parametrize("dtype", ["<f4", "<f8", "<i2", "<i4"])
def test_every_type_is_scaled_to_g(dtype):
    payload = np.array([-4, 10], dtype).tobytes()
    frame = parse_frame(parts(payload, "växel".encode(), dtype=dtype, scale=0.5, rpm=900, other=[1]), LIMIT)
    assert (frame.channel, frame.seq, frame.rpm, list(frame.samples)) == ("växel", 41, 900, [-2, 5])


def test_an_unknown_speed_costs_no_samples():
    assert parse_frame(parts(rpm=float("nan")), LIMIT).rpm is None


def test_frames_stamped_at_their_end_make_no_pause():
    sequence, ends = FrameSequence(), np.cumsum([0, 1, 30, 2, 50])
    frames = [Frame("a", n, ends[n + 1] / 10, 10, np.zeros(ends[n + 1] - ends[n])) for n in range(4)]
    assert [sequence.advance(frame) for frame in frames] == [None] * 4


def test_a_packed_frame_parses():
    sent = Frame("a", 3, 5.5, 100.0, np.float32([1, 2]), 7.0, 0)
    got = parse_frame(pack_frame(sent), LIMIT)
    assert asdict(got) | {"samples": list(got.samples)} == asdict(sent) | {"samples": [1, 2]}


@pytest.mark.parametrize(
    ("message", "reason", "cause"),
    [
        (parts()[:2], "malformed", "2 parts"),
        ([b"\0" * 8], "malformed", "set --rate"),
        (parts(name=b"\xff"), "malformed", "UTF-8"),
        (parts(name=b""), "malformed", "name"),
        (parts(name=b"a\nb"), "malformed", "control"),
        ([b"a", b"\xc1", b""], "malformed", "not a msgpack map"),
        ([b"a", b"\xdd\xff\xff\xff\xff", b""], "malformed", "not a msgpack map"),
        ([b"a", msgpack.packb({"v": 1}), b""], "malformed", "`seq` is missing"),
        (parts(v=2), "version", "`v`"),
        (parts(v=True), "version", "`v`"),
        (parts(seq=-1), "malformed", "`seq`"),
        (parts(time=1767225600000), "malformed", "`time`"),
        (parts(rate=0), "malformed", "`rate`"),
        (parts(rate="12800"), "malformed", "`rate`"),
        (parts(scale=float("nan")), "malformed", "`scale`"),
        (parts(dtype="O"), "malformed", "`dtype`"),
        (parts(b"\0" * 7), "malformed", "channel ch1: 7 bytes"),
        (parts(b"\0" * (LIMIT + 4)), "oversized", "max-frame-mb"),
        (parts(padding="x" * 5000), "oversized", "header"),
    ],
)
def test_a_bad_frame_is_named(message, reason, cause):
    with pytest.raises(RejectedError, match=cause) as caught:
        parse_frame(message, LIMIT)
    assert caught.value.reason == reason


@given(st.sampled_from([*HEADER, "scale", "rpm", "remaining"]), VALUES, st.binary(max_size=16))
def test_any_header_value_is_used_or_rejected(key, value, payload):
    try:
        frame = parse_frame(parts(payload, **{key: value}), LIMIT)
    except RejectedError:
        return
    assert np.isfinite([frame.time, frame.duration_s, frame.rpm or 0]).all()


@given(st.binary(max_size=64))
def test_arbitrary_bytes_are_rejected(data):
    with pytest.raises(RejectedError):
        parse_frame([b"a", data, b""], LIMIT)
    with pytest.raises(RejectedError):
        parse_message(data)


@given(st.sampled_from([*MESSAGE, "extra"]) | st.integers(0, 3) | st.binary(max_size=2), VALUES)
def test_any_message_value_is_kept_or_rejected(key, value):
    try:
        message = parse_message(msgpack.packb(MESSAGE | {key: value}))
    except RejectedError:
        return
    assert message[key] == value


def test_bare_frames_keep_the_sample_clock_until_they_fall_behind():
    bare = BareStream("gw", 100, "<i2", 0.5)
    frames = [parse_frame([np.ones(100, "<i2").tobytes()], LIMIT, bare, now) for now in (50, 51.4, 51.5, 90)]
    assert [(frame.seq, frame.time) for frame in frames] == [(0, 49), (1, 50), (2, 51), (3, 89)]
    assert (frames[0].channel, frames[0].samples[0]) == ("gw", 0.5)


@pytest.mark.parametrize(
    ("seq", "time", "value", "expected"),
    [
        (3, 3.0, 3, None),
        (3, 3.3, 3, None),
        (3, 2.0, 3, None),
        (6, 6.0, 6, "gap"),
        (3, 600.0, 3, "pause"),
        (3, -3600.0, 3, "clock"),
        (0, 9.0, 0, "restart"),
        (0, 0.0, 7, "restart"),
        (1, 1.0, 1, "repeat"),
        (2, 2.0, 2, "repeat"),
        (2, 3.0, 7, "repeat"),
        (2, 600.0, 7, "restart"),
    ],
)
def test_what_follows_three_good_frames(seq, time, value, expected):
    def frame(seq, time, value):
        return Frame("a", seq, time, 10, np.full(10, value, np.float32))

    sequence = FrameSequence()
    assert [sequence.advance(frame(n, float(n), n)) for n in range(3)] == [None] * 3
    if expected == "repeat":
        with pytest.raises(RejectedError, match="come before"):
            sequence.advance(frame(seq, time, value))
        seq, time = 2, 2.0
    else:
        assert sequence.advance(frame(seq, time, value)) == expected
    assert sequence.advance(frame(seq + 1, time + 1, 8)) is None
    assert sequence.n_missing == (3 if expected == "gap" else 0)
