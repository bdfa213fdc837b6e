import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edgecm
from edgecm.sparse import correlation, pursuit
from tests.support.signals import ringing, synthesis


@st.composite
def problems(draw):
    """Lengths gather around the edges of tiles, and signals are long enough for every depth of tree."""
    length = st.one_of(st.integers(1, 200), st.sampled_from([31, 32, 33, 63, 64, 65, 127, 128, 129]))
    lengths = draw(st.lists(length, min_size=1, max_size=11))
    spare = draw(st.one_of(st.integers(0, 130), st.integers(0, 3000)))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    signal = random.standard_normal(max(lengths) + spare) * 10.0 ** draw(st.integers(-6, 6))
    return signal, edgecm.Dictionary([random.standard_normal(n) for n in lengths]), draw(st.integers(0, 60))


def columns(code, dictionary, n_samples):
    matrix = np.zeros((n_samples, len(code.atom)))
    for column, (atom, offset) in enumerate(zip(code.atom, code.offset, strict=True)):
        matrix[offset : offset + len(dictionary.atoms[atom]), column] = dictionary.atoms[atom]
    return matrix


def assert_greedy(signal, dictionary, code):
    """Brute force: at every step, correlate the true residual afresh with every atom at every offset."""
    residual, tolerance = signal.astype(np.float64), 2e-5 * float(np.abs(signal).max())
    for atom, offset, amplitude in zip(code.atom, code.offset, code.amplitude, strict=True):
        correlations = [np.correlate(residual, waveform, "valid") for waveform in dictionary.atoms]
        assert offset >= 0
        assert amplitude == pytest.approx(correlations[atom][offset], abs=tolerance)
        assert abs(amplitude) == pytest.approx(max(np.abs(c).max() for c in correlations), abs=tolerance)
        residual[offset : offset + len(dictionary.atoms[atom])] -= float(amplitude) * dictionary.atoms[atom]
    np.testing.assert_allclose(code.residual, residual, atol=tolerance)


@pytest.mark.parametrize(
    ("name", "mptk_db"), [("atoms_70", 4.5568), ("atoms_128", 7.26293), ("atoms_250", 7.42631)]
)
def test_matches_mptk(reference, name, mptk_db):
    code = edgecm.encode(reference["signal"], edgecm.Dictionary(reference[name]), n_events=1600)
    ratio = np.linalg.norm(reference["signal"]) / np.linalg.norm(code.residual)
    assert 20 * np.log10(ratio) == pytest.approx(mptk_db, abs=0.002)


@settings(max_examples=200)
@given(problems())
def test_every_event_is_the_one_brute_force_finds(problem):
    signal, dictionary, n_events = problem
    code = edgecm.encode(signal, dictionary, n_events)
    assert_greedy(signal, dictionary, code)
    assert len(code.atom) == n_events or len(signal) - dictionary.longest < n_events


def test_a_long_signal_agrees_with_brute_force():
    signal = ringing(150_000)
    dictionary = edgecm.Dictionary([ringing(40, 1), ringing(90, 2), ringing(7, 3)])
    assert_greedy(signal, dictionary, edgecm.encode(signal, dictionary, 40))


@pytest.mark.parametrize("lengths", [[256, 3], [257], [600, 100], [2048], [40] * 17])
def test_every_size_of_transform_agrees_with_brute_force(lengths):
    signal = ringing(40_000)
    dictionary = edgecm.Dictionary([ringing(n, seed + 1) for seed, n in enumerate(lengths)])
    assert_greedy(signal, dictionary, edgecm.encode(signal, dictionary, 8))


def test_the_largest_samples_do_not_overflow_in_the_transform():
    code = edgecm.encode(np.full(20_000, 1e30), edgecm.Dictionary([np.ones(2048)]), 1)
    assert code.amplitude[0] == pytest.approx(1e30 * 2048**0.5, rel=1e-5)


@settings(max_examples=200)
@given(problems())
def test_omp_is_least_squares_on_its_atoms(problem):
    signal, dictionary, n_events = problem
    code = edgecm.encode(signal, dictionary, min(n_events, len(signal) // 3), "omp")
    matrix = columns(code, dictionary, len(signal))
    best = np.linalg.lstsq(matrix, signal)[0]
    tolerance = 1e-4 * np.abs(signal).max()
    assert len(set(zip(code.atom, code.offset, strict=True))) == len(code.atom)
    np.testing.assert_allclose(code.amplitude, best, atol=tolerance)
    np.testing.assert_allclose(code.residual, signal - matrix @ best, atol=tolerance)


def test_omp_on_a_real_block_is_least_squares_and_beats_mp(reference):
    signal, dictionary = reference["signal"], edgecm.Dictionary(reference["atoms_128"])
    code = edgecm.encode(signal, dictionary, 1600, "omp")
    matrix = columns(code, dictionary, len(signal))
    assert len(code.atom) == 1600
    np.testing.assert_allclose(
        code.amplitude, np.linalg.solve(matrix.T @ matrix, matrix.T @ signal), atol=1e-3
    )
    assert np.linalg.norm(code.residual) < np.linalg.norm(edgecm.encode(signal, dictionary, 1600).residual)


@pytest.mark.parametrize("method", ["mp", "omp"])
def test_more_events_than_a_burst_has_dimensions(method):
    signal = np.zeros(4000)
    signal[2000:2040] = ringing(40)
    dictionary = edgecm.Dictionary([ringing(30, seed) for seed in range(4)])
    code = edgecm.encode(signal, dictionary, 1500, method)
    np.testing.assert_allclose(synthesis(code, dictionary, 4000) + code.residual, signal, atol=1e-3)
    assert np.linalg.norm(code.residual) < 0.02 * np.linalg.norm(signal)


@pytest.mark.parametrize("kind", ["tones", "noise", "burst"])
def test_omp_is_stable_on_nearly_dependent_atoms(kind):
    times = np.arange(16384)
    dictionary = edgecm.Dictionary(
        [np.hanning(200) * np.sin(times[:200] * w) for w in (0.02, 0.025, 0.3, 0.31)]
    )
    signal = np.sin(0.0245 * times) + 0.3 * np.sin(0.3 * times) if kind == "tones" else ringing(16384)
    signal = signal * (np.abs(times - 2300) < 300) if kind == "burst" else signal
    plain, code = (edgecm.encode(signal, dictionary, 1600, method) for method in ("mp", "omp"))
    assert np.linalg.norm(code.residual) < np.linalg.norm(plain.residual)
    np.testing.assert_allclose(synthesis(code, dictionary, 16384) + code.residual, signal, atol=0.01)


@pytest.mark.parametrize("method", ["mp", "omp"])
def test_planted_events_come_back_even_at_the_edges(method):
    dictionary = edgecm.Dictionary([ringing(100, 1), ringing(20, 2, 0.3)])
    planted = edgecm.Code(
        np.array([0, 1, 1]), np.array([0, 500, 980]), np.array([3.0, -2.0, 1.0]), np.empty(0)
    )
    code = edgecm.encode(synthesis(planted, dictionary, 1000), dictionary, 3, method)
    assert (list(code.atom), list(code.offset)) == ([0, 1, 1], [0, 500, 980])
    np.testing.assert_allclose(code.amplitude, planted.amplitude, rtol=1e-5)


@pytest.mark.parametrize("method", ["mp", "omp"])
def test_silence_has_no_events(method):
    code = edgecm.encode(np.zeros(500), edgecm.Dictionary([[1, 2, 3]]), 10, method)
    assert len(code.atom) == 0
    assert not code.residual.any()


@pytest.mark.parametrize("method", ["mp", "omp"])
@pytest.mark.parametrize("seed", range(4))
def test_rounding_is_not_coded(method, seed):
    dictionary = edgecm.Dictionary([ringing(100, seed), ringing(60, seed + 9)])
    code = edgecm.encode(np.pad(5 * dictionary.atoms[0], 3000), dictionary, 1600, method)
    assert len(code.atom) <= 3


def test_a_constant_block_has_no_events():
    assert not len(edgecm.StreamCoder().encode(np.full(999, 0.1), edgecm.Dictionary([[1, 2]])).code.atom)


@pytest.mark.parametrize("method", ["mp", "omp"])
def test_a_deadline_stops_the_pursuit_and_otherwise_changes_nothing(method):
    signal, dictionary = ringing(4000), edgecm.Dictionary([ringing(50, 1), ringing(70, 2)])
    untouched = signal.copy()
    whole = edgecm.encode(signal, dictionary, 400, method)
    patient = edgecm.encode(signal, dictionary, 400, method, should_stop=lambda: False)
    cut = edgecm.encode(signal, dictionary, 400, method, should_stop=iter([False, False, True]).__next__)
    assert (whole.truncated, patient.truncated, cut.truncated) == (False, False, True)
    np.testing.assert_array_equal(patient.amplitude, whole.amplitude)
    assert 0 < len(cut.atom) < 400
    np.testing.assert_array_equal(cut.offset, whole.offset[: len(cut.atom)])
    np.testing.assert_allclose(synthesis(cut, dictionary, 4000) + cut.residual, signal, atol=1e-4)
    np.testing.assert_array_equal(signal, untouched)


def test_fidelity_is_the_approximation_over_the_residual():
    signal = np.array([3.0, 0, 0, 0.3])
    code = edgecm.encode(signal, edgecm.Dictionary([[1]]), 1)
    assert pursuit.fidelity_db(signal, code) == pytest.approx(20)


@pytest.mark.parametrize(
    ("signal", "options", "message"),
    [
        ([1, np.nan, 1, 1], {}, "NaN"),
        ([1, -np.inf, 1, 1], {}, "infinity"),
        ([1, 1e300, 1, 1], {}, "beyond"),
        ([1, 2], {}, "2 samples"),
        (np.ones((4, 4)), {}, "1-D"),
        (np.ones(4, complex), {}, "real"),
        (np.ones(4), {"method": "lasso"}, "lasso"),
        (np.ones(4), {"n_events": -1}, "n_events"),
    ],
)
def test_bad_input_is_named(signal, options, message):
    with pytest.raises(ValueError, match=message):
        edgecm.encode(signal, edgecm.Dictionary([[1, 2, 3]]), **options)


def test_kernels_release_the_gil():
    assert all(kernel.targetoptions["nogil"] for kernel in (pursuit._extend, correlation._correlate))


@pytest.mark.slow
def test_works_with_no_cache_folder_and_no_special_instructions():
    script = """
import numba.core.caching, edgecm
numba.core.caching.CacheImpl._locator_classes = []
print(*edgecm.encode([0, 0, 3, 4, 0], edgecm.Dictionary([[3, 4]]), 1).amplitude.round(3))
"""
    environment = os.environ | {"NUMBA_CPU_NAME": "generic"}
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment)
    assert result.stdout == "5.0\n", result.stderr
