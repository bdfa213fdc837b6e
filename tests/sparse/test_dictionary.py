import numpy as np
import pytest

import edgecm
from edgecm.sparse import distance as distances
from edgecm.sparse.learning import adapt, grow, initial_dictionary
from tests.support.signals import ringing


def test_atoms_are_normalised_copies():
    source = np.array([3.0, 4.0])
    dictionary = edgecm.Dictionary([source, [1e200], [0, 0, 1e-200]])
    source[0] = 0
    assert [list(atom) for atom in dictionary.atoms] == [[0.6, 0.8], [1], [0, 0, 1]]
    with pytest.raises(ValueError, match="read-only"):
        dictionary.atoms[0][0] = 1


@pytest.mark.parametrize(
    ("atoms", "message"),
    [
        ([], "at least one"),
        ([[1], [0, 0]], "atom 1 is all zero"),
        ([[np.nan]], "NaN"),
        ([1, 2], "1-D"),
        ([[]], "1-D"),
    ],
)
def test_bad_atoms_are_named(atoms, message):
    with pytest.raises(ValueError, match=message):
        edgecm.Dictionary(atoms)


def test_distance_ignores_order_sign_shift_and_padding():
    atoms = [ringing(64, 1), ringing(30, 2), ringing(128, 3)]
    moved = [np.pad(atoms[2], (70, 0)), -2.0 * atoms[0], np.pad(atoms[1], (3, 9))]
    assert edgecm.distance(edgecm.Dictionary(atoms), edgecm.Dictionary(moved)) == 0


@pytest.mark.parametrize("degrees", [0.001, 0.2, 30])
def test_distance_is_the_angle_even_when_tiny(degrees):
    turned = [np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]
    assert edgecm.distance(edgecm.Dictionary([[1]]), edgecm.Dictionary([turned])) == pytest.approx(
        degrees, rel=1e-4
    )


@pytest.mark.parametrize("seed", range(5))
def test_distance_agrees_with_direct_correlation(seed):
    random = np.random.default_rng(seed)
    a, b = (
        edgecm.Dictionary([random.standard_normal(n) for n in random.integers(1, 129, k)]) for k in (3, 5)
    )
    assert edgecm.distance(a, b) == pytest.approx(direct_distance(a, b))
    assert edgecm.distance(a, b) == pytest.approx(edgecm.distance(b, a))


def direct_distance(a, b):
    cosines = [[np.abs(np.correlate(x, y, "full")).max() for y in b.atoms] for x in a.atoms]
    angles = np.degrees(np.arccos(np.minimum(cosines, 1)))
    return (angles.min(0).mean() + angles.min(1).mean()) / 2


def nudged(dictionary, size, seed):
    random = np.random.default_rng(seed)
    return edgecm.Dictionary([atom + size * random.standard_normal(len(atom)) for atom in dictionary.atoms])


def test_distance_tells_apart_matches_that_float32_cannot():
    twins = nudged(edgecm.Dictionary([ringing(300)] * 11), 1e-6, 0)
    other = nudged(twins, 1e-6, 1)
    assert edgecm.distance(twins, other) == pytest.approx(direct_distance(twins, other), rel=1e-4)


@pytest.mark.parametrize("size", [1e-4, 3e-3, 0.03, 1])
@pytest.mark.parametrize("kind", ["unlike", "twins", "tone"])
def test_the_shortcut_near_a_baseline_is_the_distance(kind, size):
    second = {"unlike": ringing(90, 2), "twins": ringing(64, 1), "tone": np.hanning(200)}[kind]
    baseline = edgecm.Dictionary([ringing(64, 1), second])
    around, first, then = (
        distances.BaselineDistance(baseline),
        nudged(baseline, size, 1),
        nudged(baseline, size, 2),
    )
    for pair in ((first, baseline), (then, first), (grow(first, 256), first)):
        assert around.distance(*pair) == pytest.approx(direct_distance(*pair), abs=1e-5)


def test_the_shortcut_is_taken_while_the_atoms_are_near(monkeypatch):
    baseline = edgecm.Dictionary([ringing(64, 1), ringing(90, 2)])
    monkeypatch.setattr(distances, "distance", lambda *_: "searched")
    around = distances.BaselineDistance(baseline)
    assert 0 < around.distance(nudged(baseline, 1e-3, 0), baseline) < 1
    assert around.distance(nudged(baseline, 0.1, 0), baseline) == "searched"


def test_centre_frequency_of_a_tone():
    times = np.arange(200) / 12800
    tones = edgecm.Dictionary([np.hanning(200) * np.sin(2 * np.pi * hz * times) for hz in (500, 4000)])
    np.testing.assert_allclose(tones.centre_frequencies_hz(12800), [500, 4000], rtol=1e-3)


def test_the_start_is_the_papers():
    atoms = np.array(initial_dictionary().atoms)
    assert atoms.shape == (8, 70)
    assert atoms[:, 10:60].all()
    assert not atoms[:, :10].any()
    assert not atoms[:, 60:].any()


@pytest.mark.parametrize("anchor", [0, 0.1])
def test_an_update_follows_the_formula(anchor):
    dictionary, baseline = (edgecm.Dictionary([ringing(40, seed), ringing(90, seed + 1)]) for seed in (1, 5))
    code = edgecm.encode(ringing(3000), dictionary, 300)
    updated = adapt(dictionary, code, 1e-5, baseline=baseline, anchor=anchor)
    for number, atom in enumerate(dictionary.atoms):
        events = zip(code.offset[code.atom == number], code.amplitude[code.atom == number], strict=True)
        gradient = sum(a * code.residual[at : at + len(atom)] for at, a in events) / np.mean(code.residual**2)
        expected = atom + 1e-5 * gradient - anchor * (atom - baseline.atoms[number])
        np.testing.assert_allclose(updated.atoms[number], expected / np.linalg.norm(expected), atol=1e-7)


def test_a_nearly_perfect_fit_does_not_throw_the_atoms():
    dictionary = edgecm.Dictionary([ringing(50)])
    signal = np.tile(dictionary.atoms[0], 20) + 1e-7 * np.random.default_rng(0).standard_normal(1000)
    assert edgecm.distance(adapt(dictionary, edgecm.encode(signal, dictionary, 20), 1e-6), dictionary) < 0.01


def test_only_loud_ends_grow_and_only_to_the_cap():
    loud, quiet = np.ones(30), np.full(10, 0.01)
    dictionary = edgecm.Dictionary([np.r_[quiet, loud, quiet], np.r_[loud, quiet], loud, np.ones(55)])
    grown = grow(dictionary, 58)
    assert [len(atom) for atom in grown.atoms] == [50, 50, 50, 58]
    assert not grown.atoms[1][:10].any()
    assert edgecm.distance(grown, dictionary) == 0


@pytest.mark.parametrize("method", ["mp", "omp"])
@pytest.mark.parametrize("seed", range(3))
def test_planted_atoms_are_learned_back_from_noise(seed, method):
    times = np.arange(48)
    chirps = [(0.3, 0), (0.8, 0.005), (1.9, -0.004)]
    planted = edgecm.Dictionary(
        [np.hanning(48) * np.sin(start * times + sweep * times**2) for start, sweep in chirps]
    )
    random = np.random.default_rng(seed)
    signal = 0.05 * random.standard_normal(200_000)
    for offset in random.integers(0, len(signal) - 48, 2000):
        signal[offset : offset + 48] += (
            random.choice([-1, 1]) * random.uniform(1, 3) * planted.atoms[offset % 3]
        )
    settings = edgecm.MonitorSettings(block=4096, atoms=3, events_per_sample=0.01, seed=seed, method=method)
    assert edgecm.distance(initial_dictionary(3, seed), planted) > 50
    assert edgecm.distance(edgecm.train([signal], 12800, settings, updates=400).dictionary, planted) < 5
