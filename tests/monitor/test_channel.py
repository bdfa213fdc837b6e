import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import edgecm
from edgecm.monitor.baseline import format_baselines, parse_baselines
from edgecm.simulator.turbine import Fault, Turbine
from tests.support.signals import BLOCK, blocks, ringing, small_baseline


@pytest.fixture(scope="module")
def baseline():
    return small_baseline()


def monitor(baseline=None, **settings):
    return edgecm.Monitor(12800, edgecm.MonitorSettings(**settings), baseline)


def distances(subject, stream):
    return np.array([subject.update(block).baseline_distance_deg for block in stream])


def test_statistics_of_a_sine_on_an_offset():
    reading = monitor().update(edgecm.Block(9 + 2 * np.sin(np.arange(BLOCK) * np.pi / 16), rpm=900))
    assert (reading.rms_g, reading.kurtosis, reading.crest_factor) == pytest.approx(
        (2**0.5, 1.5, 2**0.5), rel=1e-5
    )
    assert (reading.rpm, reading.duration_s) == (900, 0.16)


@pytest.mark.slow
def test_anchored_stays_flat_where_the_papers_rule_drifts(baseline):
    stream = blocks(1500)
    anchored, paper = (distances(monitor(baseline, learning=mode), stream) for mode in ("anchored", "paper"))
    assert anchored[-200:].mean() == pytest.approx(anchored[100:300].mean(), rel=0.15)
    assert paper[-1] > 3 * paper[200] > 3 * anchored[200]


def test_anchored_rises_with_a_fault_and_comes_back_after_repair():
    turbine, subject = Turbine(), monitor(commission=180)

    def in_steady_wind(count):
        return distances(subject, [edgecm.Block(turbine.record(0, 16384)[0][0]) for _ in range(count)])

    healthy = in_steady_wind(180)[120:].max()
    turbine.fault = Fault("outer", onset_s=-1, growth_s=0)
    assert in_steady_wind(40)[-1] > 2 * healthy
    turbine.fault = None
    assert in_steady_wind(60)[-1] < 1.2 * healthy
    assert list(map(len, subject.dictionary.atoms)) == list(map(len, subject.baseline.dictionary.atoms))


def test_a_band_that_no_atom_covers_lowers_the_fidelity(baseline):
    (block,), (other,) = blocks(1), blocks(1, 2, frequency=0.3)
    mixed = replace(block, samples=block.samples + other.samples)
    assert monitor(baseline).update(mixed).fidelity_db < monitor(baseline).update(block).fidelity_db - 3


def test_the_papers_rule_grows_atoms_up_to_the_cap():
    start = edgecm.Baseline(edgecm.Dictionary([ringing(30)]), 12800, edgecm.MonitorSettings(max_atom=75))
    subject = monitor(start, learning="paper", step=1e-4)
    distances(subject, blocks(100))
    assert subject.dictionary.longest == 75


def test_frozen_never_moves(baseline):
    subject = monitor(baseline, learning="frozen")
    readings = [subject.update(block) for block in blocks(5)]
    assert {(r.baseline_distance_deg, r.adaptation_rate_deg) for r in readings} == {(0, 0)}
    assert subject.dictionary is baseline.dictionary


def test_the_indicators_are_distances_between_the_dictionaries(baseline):
    subject = monitor(baseline)
    for block in blocks(5):
        before, reading = subject.dictionary, subject.update(block)
    assert reading.adaptation_rate_deg == pytest.approx(edgecm.distance(subject.dictionary, before), rel=1e-7)
    assert reading.adaptation_rate_deg > 0
    assert reading.baseline_distance_deg == pytest.approx(
        edgecm.distance(subject.dictionary, baseline.dictionary), rel=1e-7
    )
    assert reading.baseline_distance_deg > 0
    assert subject.atom_use.sum() == pytest.approx(1)


def test_gain_and_offset_change_no_dictionary_indicator(baseline):
    plain, scaled = monitor(baseline), monitor(baseline)
    for block in blocks(10):
        a, b = plain.update(block), scaled.update(replace(block, samples=block.samples * 1000 + 300))
    assert (b.fidelity_db, b.baseline_distance_deg) == pytest.approx(
        (a.fidelity_db, a.baseline_distance_deg), rel=0.01
    )


@pytest.mark.parametrize(
    ("change", "state", "fault", "reason"),
    [
        ({"samples": np.r_[ringing(BLOCK), np.nan]}, "sensor_fault", "non_finite", "NaN"),
        ({"samples": np.r_[-np.inf, ringing(BLOCK)]}, "sensor_fault", "non_finite", "infinity"),
        ({"samples": ringing(BLOCK) * 1e30}, "sensor_fault", "out_of_range", "beyond"),
        ({"samples": np.zeros(BLOCK), "rpm": 0}, "sensor_fault", "constant", "constant at 0 g"),
        ({"samples": np.full(BLOCK, 0.1)}, "sensor_fault", "constant", "constant at 0.1 g"),
        ({"samples": ringing(BLOCK) / 10}, "idle", None, "below 0.5 g"),
        ({"rpm": 10}, "idle", None, "10 rpm is below 600"),
    ],
)
def test_an_unusable_block_teaches_nothing_and_drops_the_carry(baseline, change, state, fault, reason):
    first, middle, last = blocks(3)
    subject, control = (monitor(baseline, min_rms=0.5, min_rpm=600) for _ in range(2))
    assert subject.update(first) == control.update(first)
    reading = subject.update(replace(middle, **change))
    assert (reading.state, reading.sensor_fault, reading.fidelity_db) == (state, fault, None)
    assert reason in reading.reason
    json.dumps(reading.as_dict(), allow_nan=False)
    assert subject.update(last) == control.update(replace(last, follows=False))


def test_the_carry_reaches_the_next_block(baseline):
    first, second = blocks(2)
    joined, apart = monitor(baseline), monitor(baseline)
    assert joined.update(first) == apart.update(first)
    assert joined.update(second).fidelity_db != apart.update(replace(second, follows=False)).fidelity_db


def test_a_huge_step_in_level_leaves_the_dictionary_sound(baseline):
    subject = monitor(baseline, min_rms=1e-9)
    for block, gain in zip(blocks(4), (1e11, 1e-6, 1e11, 1), strict=True):
        assert subject.update(replace(block, samples=block.samples * gain)).baseline_distance_deg < 5


def test_a_truncated_block_has_no_fidelity_and_bends_nothing(baseline):
    subject, (first, second) = monitor(baseline, commission=1), blocks(2)
    earlier, dictionary = subject.update(first), subject.dictionary
    reading = subject.update(second, should_stop=iter([False, True]).__next__)
    assert (reading.state, reading.truncated, reading.fidelity_db) == ("monitoring", True, None)
    assert reading.baseline_distance_deg == earlier.baseline_distance_deg
    assert subject.dictionary is dictionary


@pytest.mark.parametrize("learning", ["anchored", "paper", "frozen"])
@pytest.mark.parametrize("stop_after", [1, 13, 23, 39, 45])
def test_saved_state_goes_on_exactly(learning, stop_after):
    subject, stream = monitor(commission=40, learning=learning), blocks(50, rpm=900)
    distances(subject, stream[:stop_after])
    restored = edgecm.Monitor.restore(json.loads(json.dumps(subject.state())))
    rest = [replace(stream[stop_after], follows=False), *stream[stop_after + 1 :]]
    assert [restored.update(block) for block in rest] == [subject.update(block) for block in rest]
    assert restored.state() == subject.state()


def test_state_survives_changed_settings():
    subject = monitor(commission=10, learning="paper", block=BLOCK)
    distances(subject, blocks(3))
    shorter = edgecm.Monitor.restore(subject.state(), edgecm.MonitorSettings(commission=2, atoms=3))
    assert [shorter.update(block).state for block in blocks(3)] == ["commissioning"] * 2 + ["monitoring"]
    distances(subject, blocks(20))
    anchored = edgecm.Monitor.restore(subject.state(), edgecm.MonitorSettings())
    assert anchored.dictionary is anchored.baseline.dictionary
    assert anchored.settings.block == BLOCK
    assert shorter.baseline.settings.atoms == len(shorter.dictionary) == 8


def test_a_baseline_brings_its_settings_and_its_rate(baseline):
    assert monitor(baseline).settings.block == BLOCK
    assert monitor(baseline, block=4096).settings.block == 4096
    assert baseline.mismatch(monitor(baseline).settings) is None
    assert "--method mp" in baseline.mismatch(monitor(baseline, method="omp").settings)
    assert edgecm.Monitor(12800.4, baseline=baseline).baseline is baseline
    with pytest.raises(edgecm.InputError, match="12800 Hz"):
        edgecm.Monitor(25600, baseline=baseline)


def test_a_baseline_file_keeps_every_bit(baseline, tmp_path):
    edgecm.save_baselines(tmp_path / "b", {"axial": baseline})
    assert json.loads((tmp_path / "b").read_text())["version"] == 1
    assert edgecm.load_baselines(tmp_path / "b")["axial"].as_dict() == baseline.as_dict()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "version 2.*Upgrade"),
        ("edgecm-baseline", "other", "not a baseline"),
        ('"rate_hz":12800.0', '"rate_hz": -1', "'a': rate_hz"),
        ('"atoms":[[', '"atoms": [[NaN, ', "finite"),
        ('"atoms":[[', '"atoms": [[0], [', "atom 0 is all zero"),
        ('"max_atom":100', '"max_atom": 70', "max_atom is 70"),
        ("]]}}}", "", "damaged"),
    ],
)
def test_a_bad_baseline_file_is_named(baseline, tmp_path, old, new, message):
    (tmp_path / "b.json").write_text(format_baselines({"a": baseline}).replace(old, new))
    with pytest.raises(edgecm.InputError, match=f"b.json: .*{message}"):
        edgecm.load_baselines(tmp_path / "b.json")


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=8,
)


@given(st.sampled_from(["rate_hz", "blocks", "settings", "atoms"]), JSON)
@pytest.mark.slow
def test_any_value_in_a_baseline_is_used_or_refused(baseline, key, value):
    document = json.loads(format_baselines({"a": baseline}))
    document["channels"]["a"][key] = value
    try:
        parsed = parse_baselines(json.dumps(document))["a"]
    except edgecm.InputError:
        return
    assert edgecm.Monitor(parsed.rate_hz, baseline=parsed).update(blocks(1)[0]).fidelity_db is not None


def test_training_says_why_nothing_was_usable():
    with pytest.raises(edgecm.InputError, match="below 5 g"):
        edgecm.train([ringing(BLOCK)], 12800, edgecm.MonitorSettings(min_rms=5))


def test_the_papers_schedule_learns_by_its_fixed_step():
    settings, signal = edgecm.MonitorSettings(), ringing(16384)
    start, few, many = (
        edgecm.train([signal], 12800, settings, updates=n, schedule="paper") for n in (1, 10, 100)
    )
    falling = edgecm.train([signal], 12800, settings, updates=10)
    moved = [edgecm.distance(each.dictionary, start.dictionary) for each in (few, many, falling)]
    assert 0 < 4 * moved[0] < min(moved[1:])
    with pytest.raises(edgecm.InputError, match="schedule is 'fast'"):
        edgecm.train([signal], 12800, schedule="fast")
