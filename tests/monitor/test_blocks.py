"""Cutting a stream into blocks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import edgecm
from tests.support.signals import ringing

SETTINGS = edgecm.MonitorSettings(block=1000)


def cut(signal, cuts, announce_end=True):
    blocker, found = edgecm.Blocker(SETTINGS, 12800), []
    for start, end in zip([0, *cuts], [*cuts, len(signal)], strict=True):
        remaining = len(signal) - end if announce_end else None
        found += blocker.feed(signal[start:end], 1767225600.1 + start / 12800, 1140.3, remaining)
    return found


@given(st.lists(st.integers(0, 5299), max_size=30).map(sorted), st.booleans())
def test_the_split_changes_nothing(cuts, announce_end):
    signal = ringing(5300)
    whole, split = cut(signal, [], announce_end), cut(signal, cuts, announce_end)
    assert len(whole) == 5
    assert [(b.time, b.rpm, b.follows) for b in split] == [(b.time, b.rpm, b.follows) for b in whole]
    assert [b.samples.tobytes() for b in split] == [b.samples.tobytes() for b in whole]


@pytest.mark.parametrize(
    ("n_samples", "lengths"),
    [
        (511, []),
        (512, [512]),
        (1000, [1000]),
        (1999, [1999]),
        (2000, [1000, 1000]),
        (3999, [1000, 1000, 1999]),
    ],
)
def test_the_last_block_takes_the_remainder(n_samples, lengths):
    found = cut(ringing(n_samples), [])
    assert [len(block.samples) for block in found] == lengths
    assert [block.follows for block in found] == [number > 0 for number in range(len(lengths))]
    assert [block.time for block in found] == [1767225600.1 + n * 1000 / 12800 for n in range(len(lengths))]


def test_a_break_drops_the_part_block():
    blocker = edgecm.Blocker(SETTINGS, 1000)
    blocker.feed(np.zeros(1700), 0)
    blocker.interrupt()
    (block,) = blocker.feed(np.ones(1000), 9)
    assert (block.time, block.follows, block.samples.min(), blocker.n_dropped) == (9, False, 1, 700)


def test_a_pause_makes_a_block_only_of_a_short_recording():
    blocker = edgecm.Blocker(SETTINGS, 1000)
    blocker.feed(np.zeros(600), 0)
    assert [len(block.samples) for block in blocker.pause()] == [600]
    blocker.feed(np.zeros(1600), 10)
    assert blocker.pause() == []


def test_speed_is_the_mean_over_the_samples_and_time_follows_the_producer():
    blocker = edgecm.Blocker(SETTINGS, 1000)
    blocker.feed(np.zeros(750), 0, rpm=800)
    first, second = blocker.feed(np.zeros(1250), 0.76, rpm=1000)
    assert (first.rpm, second.rpm, first.time, second.time) == (850, 1000, 0, pytest.approx(1.01))
