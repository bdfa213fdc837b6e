"""The carry from one block to the next."""

import numpy as np
import pytest

import edgecm
from tests.support.measures import seam_excess_db
from tests.support.signals import ringing, synthesis


@pytest.mark.parametrize("method", ["mp", "omp"])
def test_a_frozen_run_gives_back_its_input(method):
    stream = ringing(9000) * np.linspace(0.1, 3, 9000) + np.linspace(5, -2, 9000)
    dictionary = edgecm.Dictionary([ringing(100, 1), ringing(37, 2)])
    coder, events, finished, start = edgecm.StreamCoder(), np.zeros(9000), [], 0
    for block in np.split(stream, [1000, 1600, 5000]):
        segment = coder.encode(block, dictionary, len(block) // 10, method)
        origin, end = start - segment.n_carried, start + len(block)
        events[origin:end] += segment.scale * synthesis(segment.code, dictionary, end - origin)
        finished.append(segment.finished)
        assert segment.n_carried == (99 if start else 0)
        start = end
    assert events.std() > 0.5
    np.testing.assert_allclose(events + np.concatenate([*finished, coder.flush()]), stream, atol=1e-5)


def test_a_drifting_offset_leaves_no_step_at_the_seam():
    ramp, coder = np.linspace(0, 10, 2000), edgecm.StreamCoder()
    segments = [coder.encode(block, edgecm.Dictionary([np.ones(50)]), 0) for block in np.split(ramp, 2)]
    steps = np.diff(segments[1].code.residual)
    assert steps.max() == pytest.approx(steps.min(), rel=1e-3)


def test_seams_vanish_in_real_data(ims, reference):
    files = sorted(ims.iterdir())[100:200]
    snapshots = np.array([recording.channels["ch1"] for recording in edgecm.read_archive(files, 20480)])
    dictionary = edgecm.Dictionary(reference["atoms_128"])
    assert abs(seam_excess_db(snapshots, dictionary, 4096, carry=True)) < 0.3
    assert seam_excess_db(snapshots, dictionary, 4096, carry=False) > 1
