"""`edgecm novelty`: its thresholds, its parts, and the command."""

import json
import re

import numpy as np
import pytest
from scipy import stats
from sklearn.mixture import GaussianMixture

from edgecm.diagnosis.novelty import mahalanobis
from edgecm.diagnosis.novelty.gmm import Mixture, order_by_bic
from edgecm.diagnosis.novelty.model import NoveltyModel
from edgecm.diagnosis.novelty.reduction import Reduction
from edgecm.diagnosis.novelty.som import Som, map_shape
from edgecm.model.components import Bearing
from tests.support import rigs
from tests.support.faults import RATE_HZ, fault_signal
from tests.support.measures import false_alarms
from tests.support.processes import Processes, read_jsonl

ORDERS = Bearing(**rigs.CWRU).orders
MACHINE = """
rpm = 1500
[[shaft]]
name = "near"
channels = ["ch1", "ch2"]
teeth = 23
bearing = {bpfi = 5.415, bpfo = 3.585, bsf = 2.357}
[[shaft]]
name = "far"
channels = "ch3"
bearing = {bpfi = 5.415, bpfo = 3.585, bsf = 2.357}
"""


def clusters(n_each=100):
    centres = np.array([[0, 0, 0], [9, 0, 0], [0, 9, 0]])
    return np.repeat(centres, n_each, axis=0) + np.random.default_rng(0).standard_normal((3 * n_each, 3))


@pytest.mark.parametrize("stated", [0.05, 0.01])
@pytest.mark.slow
@pytest.mark.long
def test_each_threshold_gives_its_rate_on_fresh_gaussian_data(stated):
    som, gmm, runs, cleaned_runs = false_alarms(400, 7, n_fits=5, stated=stated)
    assert (som, gmm) == pytest.approx((stated, stated), rel=0.4)
    assert (runs, cleaned_runs) == pytest.approx((0.01, 0.01), abs=0.007)


def test_the_monte_carlo_threshold_agrees_with_the_f_distribution():
    n, d = 240, 10
    squared = stats.f.isf(0.01 / mahalanobis.RUN_WINDOWS, d, n - d) * d * (n * n - 1) / (n * (n - d))
    assert mahalanobis.threshold_for(n, d) == pytest.approx(squared**0.5, 0.02)


def test_the_index_is_the_mahalanobis_distance_whatever_repeats_in_the_features():
    table = clusters()
    gaps = table - table.mean(axis=0)
    expected = np.sqrt((gaps @ np.linalg.inv(np.cov(table.T)) * gaps).sum(axis=1))
    padded = np.column_stack([table, 2 * table[:, 0], np.full(len(table), 7)])
    assert mahalanobis.MahalanobisModel.fit(padded).index(padded) == pytest.approx(expected)


def test_cleaning_finds_outliers_that_hide_each_other():
    table = np.random.default_rng(0).standard_normal((200, 5))
    table[:16] = table[:16] / 5 + 3
    assert mahalanobis.MahalanobisModel.fit(table).index(table[:16]).max() ** 2 < stats.chi2.ppf(0.997, 5)
    is_outlier = mahalanobis.outliers(table)
    assert is_outlier[:16].all()
    assert is_outlier[16:].sum() <= 3


def test_the_reduction_drops_what_repeats_or_is_constant_and_keeps_four_fifths_of_the_variance():
    a, b, c, d, e = np.random.default_rng(0).standard_normal((5, 2000))
    reduction = Reduction.fit(
        np.column_stack([a, 1000 * b, 0 * a + 0.1, -a + 0.1 * c, a + 0.6 * d, b + 0.6 * e])
    )
    assert (reduction.kept, len(reduction.components)) == ([0, 1, 4, 5], 2)
    assert reduction.explained == pytest.approx((1 + 1.36**-0.5) / 2, 0.01)


@pytest.mark.slow
def test_bic_counts_the_clusters_and_the_indicator_is_the_fall_from_the_peak():
    points = clusters()
    assert (order_by_bic(points), order_by_bic(points[:100])) == (3, 1)
    mixture = Mixture.fit(points, 3)
    theirs = GaussianMixture(3, reg_covar=1e-3, random_state=0).fit(points).score_samples(points)
    assert mixture.log_density(points) == pytest.approx(theirs, abs=1e-3)
    single = Mixture(weights=[1], means=[[0, 0]], whitenings=[np.eye(2) / 2])
    assert single.below_peak(single.log_density(np.array([[0, 0], [6, 8]]))) == pytest.approx([0, 12.5])


def test_the_map_unfolds_over_the_points_with_neighbours_side_by_side():
    points = np.random.default_rng(0).uniform(-1, 1, (2000, 2)) * [2, 1.5]
    chart = Som.fit(points, (4, 3))
    grid = chart.nodes.reshape(4, 3, 2)
    assert grid[..., 0] == pytest.approx(np.tile([[-1.5], [-0.5], [0.5], [1.5]], 3), abs=0.2)
    assert grid[..., 1] == pytest.approx(np.tile([-1, 0, 1], (4, 1)), abs=0.2)
    assert chart.span == pytest.approx(13**0.5, 0.1)
    assert 4 <= np.prod(map_shape(clusters())) <= 12


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    """Three sensors. The third measures a faulty bearing on T02."""
    folder = tmp_path_factory.mktemp("novelty")
    for number, (name, fault, seconds) in enumerate(
        [("healthy", "none", 32), ("T01", "none", 12), ("T02", "outer", 12)]
    ):
        faults = enumerate(("none", "none", fault))
        columns = [
            fault_signal(its, ORDERS, seconds=seconds, size=1, seed=3 * number + at)[0] for at, its in faults
        ]
        (folder / name).mkdir()
        for at, part in enumerate(np.split(np.transpose(columns), 2)):
            np.save(folder / name / f"{at}.npy", part)
    (folder / "m.toml").write_text(MACHINE)
    with Processes(folder, forks=True) as processes:
        fitting = ["--healthy", folder / "healthy", "--machine", folder / "m.toml", "--window", 0.25]
        outputs = [
            "--save",
            folder / "model.json",
            "--out",
            folder / "rows.jsonl",
            "--plot",
            folder / "plot.svg",
        ]
        result = processes.run(
            "novelty", folder / "T01", folder / "T02", "--rate", RATE_HZ, *fitting, *outputs, "--json"
        )
    return folder, json.loads(result.stdout)


def test_only_the_faulty_turbines_faulty_shaft_is_novel(farm):
    folder, answer = farm
    features = {name: each["features"] for name, each in answer["sets"].items()}
    assert features == {"gears on shaft near": 14, "bearings on shaft near": 12, "bearings on shaft far": 6}
    for asset in answer["assets"]:
        for each in asset["indicators"]:
            is_faulty = asset["asset"] == "T02" and "near" not in each["features"]
            share = each["over"] / each["counted"]
            assert share > 0.9 if is_faulty else share < 0.2, (asset["asset"], each)
            assert bool(each["since"]) == is_faulty
    anova = answer["assets"][1]["anova"]
    assert (len(anova), anova["ch3 rms"]["p"] < 1e-20, anova["ch1 rms"]["p"] > 1e-3) == (15, True, True)
    assert len(read_jsonl(folder / "rows.jsonl")) == 7 * (128 + 48 + 48)
    assert "GMM indicator: bearings on shaft far" in (folder / "plot.svg").read_text()
    assert "Gears on shaft" in (folder / "plot.svg").read_text()


def test_a_saved_model_gives_the_same_scores(farm, processes, tmp_path):
    folder, _ = farm
    arguments = [folder / "T02", "--model", folder / "model.json", "--rate", RATE_HZ]
    text = processes.run(
        "novelty", *arguments, "--out", tmp_path / "r.jsonl", "--plot", tmp_path / "p.png"
    ).stdout
    assert "ANOVA" in text
    before = [row for row in read_jsonl(folder / "rows.jsonl") if row["asset"] == "T02"]
    assert read_jsonl(tmp_path / "r.jsonl") == [pytest.approx(row) for row in before]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Upgrade edgecm"),
        ({"format": "edgecm-classifier"}, "is not a whole model file from `edgecm novelty --save`"),
        ({"healthy": [[1, 2], [3]]}, "is damaged: healthy should be an array"),
        ({"healthy": [[1, 2]]}, "do not fit together"),
        ({"columns": {}}, "do not fit together"),
    ],
)
def test_a_bad_model_is_refused(farm, processes, tmp_path, change, message):
    folder, _ = farm
    (tmp_path / "m.json").write_text(json.dumps(json.loads((folder / "model.json").read_text()) | change))
    assert (
        message in processes.run("novelty", folder / "T01", "--model", tmp_path / "m.json", status=2).stderr
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("{0}/T01", "one of --healthy, --healthy-windows and --model"),
        ("--healthy {0}/healthy", "nothing to score"),
        ("{0}/T01 --commission 5", "give 5 windows of 1 s, and 45 are needed"),
        ("{0}/T01 --commission 12", "leaves none of the 12 windows"),
        ("{0}/T01 {0}/T02 --commission 5", "for one asset"),
        ("{0}/T01 --commission 5 --bpfo 3.5", "has no speed"),
        ("{0}/T01 --commission 5 --min-rms 50", "no usable window"),
        ("{0}/T01 --commission 5 --window 7", "lasts 6 s, and a window is 7 s"),
        ("{0}/T01 --model {0}/model.json --window 1", "--window is for fitting"),
        ("{0}/T01 --model {0}/model.json --channel ch2", "but the healthy recordings have ch1, ch2, ch3"),
        ("{0}/T01 --model {0}/model.json --rate 6400", "lacks the top"),
    ],
)
def test_bad_input_names_its_cause(farm, processes, flags, message):
    assert (
        message
        in processes.run("novelty", "--rate", RATE_HZ, *flags.format(farm[0]).split(), status=2).stderr
    )


@pytest.mark.long
def test_all_three_see_the_damage_on_ims_and_are_mostly_quiet_before(processes, ims, tmp_path):
    files = sorted(ims.iterdir())
    arguments = [
        "--commission",
        200,
        "--rate",
        20480,
        "--rpm",
        2000,
        "--channel",
        "ch1",
        *rigs.flags(rigs.IMS),
    ]
    processes.run("novelty", *files[100:400], *files[700:740], *arguments, "--out", tmp_path / "rows.jsonl")
    is_over = np.reshape([row["over"] for row in read_jsonl(tmp_path / "rows.jsonl")], (340, 3))
    assert is_over[200:300].mean(axis=0).max() <= 0.1
    assert is_over[300:].all()


def test_a_fault_that_begins_late_in_a_long_recording_is_not_lost_among_the_strays(processes, tmp_path):
    random = np.random.default_rng(0)
    np.save(tmp_path / "healthy.npy", random.standard_normal(100 * 1280))
    np.save(
        tmp_path / "late.npy", random.standard_normal(100 * 1280) * np.repeat([1, 5], [92 * 1280, 8 * 1280])
    )
    fitting = ["--healthy", tmp_path / "healthy.npy", "--rate", 12800, "--window", 0.1]
    text = processes.run("novelty", tmp_path / "late.npy", *fitting).stdout
    assert 8 <= int(re.search(r"with (\d+) over its threshold", text)[1]) <= 12


def test_a_first_release_model_with_a_shaft_named_shaft_opens(farm, tmp_path):
    text = (farm[0] / "model.json").read_text().replace("on shaft far", "on shaft far shaft")
    (tmp_path / "m.json").write_text(text.replace('"far"', '"far shaft"'))
    assert "bearings on far shaft" in NoveltyModel.load(tmp_path / "m.json").pairs
