"""`edgecm classify`: the method's parts, honest tests, and the commands."""

import json
from collections import Counter

import numpy as np
import pytest
import soxr
from scipy import optimize
from sklearn.multiclass import OneVsRestClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC

from edgecm.diagnosis.classify import nca
from edgecm.diagnosis.classify.evaluation import Evaluation, folds
from edgecm.diagnosis.classify.learners import LEARNERS
from edgecm.diagnosis.classify.steps import Examples
from tests.support import datasets, rigs
from tests.support.faults import RATE_HZ, fault_signal
from tests.support.needs import real
from tests.support.processes import Processes, read_jsonl
from tests.support.signals import ringing

ORDERS = rigs.machine(rigs.CWRU).shaft[0].bearing[0].orders
RINGS_HZ = {"none": 0, "outer": 2000, "inner": 3000, "ball": 4200}


def train(processes, manifest, *more):
    model = manifest.with_name("model.json")
    return json.loads(processes.run("classify", "train", manifest, "--out", model, "--json", *more).stdout)


def test_ncas_gradient_is_its_losss_and_the_loss_is_the_papers():
    random = np.random.default_rng(0)
    table, labels, weights = random.standard_normal((12, 3)), np.arange(12) % 3, random.uniform(0.5, 1, 3)
    gaps, others = abs(table[:, None] - table), ~np.eye(12, dtype=bool)
    arguments = gaps, np.equal.outer(labels, labels), others, 0.1
    kernel = np.exp(-(gaps * weights**2).sum(axis=2)) * others
    wrong = sum(
        kernel[i, j] / kernel[i].sum() for i in range(12) for j in range(12) if labels[i] != labels[j]
    )
    value, gradient = nca.loss(weights, *arguments)
    assert value == pytest.approx(wrong / 12 + 0.1 * (weights**2).sum())
    assert gradient == pytest.approx(
        optimize.approx_fprime(weights, lambda w: nca.loss(w, *arguments)[0]), abs=1e-5
    )


def test_nca_weighs_what_tells_the_labels_apart_and_not_what_tells_the_recordings_apart():
    random = np.random.default_rng(0)
    groups = np.arange(240) // 20
    table = random.standard_normal((240, 5))
    table[:, 1] = 0.5 * table[:, 1] + 2 * (groups % 2)
    table[:, 3] = 0.01 * table[:, 3] + groups / 3
    weights = nca.feature_weights(table, groups % 2, groups)
    assert weights.argmax() == 1
    assert weights[[0, 2, 3, 4]].max() < 0.5 * weights[1]


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("method", LEARNERS)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_stored_learner_decides_as_scikit_learns(method, n_classes):
    random, classes = np.random.default_rng(0), np.arange(90) % n_classes
    points, new = (
        random.standard_normal((90, 2)) + 2 * np.eye(3)[classes, :2],
        random.uniform(-1, 3, (300, 2)),
    )
    theirs = {
        "knn": KNeighborsClassifier(5),
        "svm": OneVsRestClassifier(SVC(C=10, gamma=1 / points.var(axis=0).sum())),
        "bayes": GaussianNB(var_smoothing=1e-3),
        "ann": MLPClassifier((10,), "logistic", solver="lbfgs", alpha=0.01, max_iter=300, random_state=0),
    }[method].fit(points, classes)
    stored = LEARNERS[method].model_validate_json(LEARNERS[method].fit(points, classes).model_dump_json())
    support = stored.support(new)
    is_tie = np.diff(np.sort(support))[:, -1] < 1e-6
    assert is_tie.mean() < 0.2
    assert np.array_equal(support.argmax(axis=1)[~is_tie], theirs.predict(new)[~is_tie])


def test_folds_hold_out_whole_groups_once_and_leave_every_label_in_training():
    labels = np.repeat([*"aaaaaaabbc", "a", "b"], 3)
    groups = np.repeat([*range(10), 10, 10], 3)
    held = np.array(list(folds(Examples(np.zeros((36, 1)), labels, groups))))
    assert held.sum(axis=0).tolist() == (labels != "c").tolist()
    for is_held in held:
        assert not set(groups[is_held]) & set(groups[~is_held])
        assert set(labels[~is_held]) == {"a", "b", "c"}


@pytest.mark.slow
def test_labels_that_only_name_the_recordings_score_no_better_than_chance():
    random, groups = np.random.default_rng(0), np.arange(240) // 10
    table = random.standard_normal((24, 6))[groups] + 0.05 * random.standard_normal((240, 6))
    examples, evaluation = (
        Examples(table, np.array(["a", "b"])[groups % 2], groups),
        Evaluation("ab", (), "knn"),
    )
    for is_held in folds(examples):
        evaluation.add(examples.part(~is_held), examples.part(is_held))
    assert evaluation.as_dict()["accuracy"] < 0.7


def test_it_cannot_learn_the_rate(processes, tmp_path):
    lines = ["path,label,rate"]
    for seed in range(12):
        rate_hz, source = (12000, 48000)[seed % 2], np.random.default_rng(seed).standard_normal(96000)
        # As a converter gives it, with a roll-off of its own.
        np.save(tmp_path / f"{seed}.npy", soxr.resample(source, 96000, rate_hz, "VHQ" if seed % 2 else "MQ"))
        lines.append(f"{seed}.npy,at {rate_hz},{rate_hz}")
    (tmp_path / "m.csv").write_text("\n".join(lines))
    answer = train(processes, tmp_path / "m.csv", "--window", 0.1)
    assert answer["rate_hz"] == 12000
    assert max(each["one_step"] for each in answer["held_out"]["methods"].values()) < 0.7


@pytest.mark.long
def test_trained_on_load_0_it_names_load_1(processes, tmp_path):
    real(datasets.DATA / "cwru")
    answer = train(processes, rigs.manifest(tmp_path / "m.csv", "*load0", normal=True))
    assert answer["held_out"]["untested"] == ["normal"]
    assert answer["held_out"]["accuracy"] < 0.8  # each recording of a fault has another size
    truth = {str(path): fault for path, fault, _ in rigs.cwru("*load1")}
    processes.run(
        "classify", "predict", tmp_path / "model.json", *truth, "--rate", 12000, "--out", tmp_path / "l.jsonl"
    )
    rows = read_jsonl(tmp_path / "l.jsonl")
    assert len(rows) == 240
    assert np.mean([row["label"] == truth[row["path"]] and row["familiar"] for row in rows]) >= 0.97


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """Three recordings of each label. The third is for the test."""
    folder, lines = tmp_path_factory.mktemp("rig"), [[], []]
    for fault, ring_hz in RINGS_HZ.items():
        for number in range(3):
            samples, _ = fault_signal(
                fault, ORDERS, seconds=1, size=3, ring_hz=ring_hz, seed=ring_hz + number
            )
            np.save(folder / f"{fault}{number}.npy", samples)
            lines[number // 2].append(f"{fault}{number}.npy;={fault};12800,0;1500")
    for name, its in zip(("known.csv", "new.csv"), lines, strict=True):
        (folder / name).write_text("\r\n".join(["Path;Label;Rate;RPM", *its]), "utf-16")
    with Processes(folder, forks=True) as processes:
        more = [
            "--test",
            folder / "new.csv",
            "--split-off",
            "=none",
            "--split-off",
            "=ball",
            "--learner",
            "svm",
        ]
        return folder, train(processes, folder / "known.csv", *more, "--window", 0.125)


def test_every_method_in_one_step_and_in_three_and_the_regressions(rig):
    _, answer = rig
    assert len(answer["weights"]) == 3
    for result, n_windows in ((answer["held_out"], 64), (answer["test"], 32)):
        assert result["windows"] == n_windows
        for each in result["methods"].values():
            assert len(each["steps"]) == 3
            assert min(each["one_step"], each["in_steps"], *each["steps"]) > 0.9
        assert list(result["regression"]) == ["linear", "quadratic", "ann"]
        assert all(0 < each["mae"] <= each["rmse"] < 0.7 for each in result["regression"].values())


def test_predict_resamples_and_marks_what_is_unlike_any_example(rig, processes, tmp_path):
    folder, _ = rig
    inner = np.load(folder / "inner2.npy")
    np.savez(tmp_path / "fast.npz", acc=soxr.resample(inner, RATE_HZ, 51200), fs=51200)
    np.savez(tmp_path / "racing.npz", x=inner, fs=RATE_HZ, rpm=3000)
    np.savez(tmp_path / "strange.npz", x=ringing(RATE_HZ), dead=np.zeros(RATE_HZ), fs=RATE_HZ)
    (tmp_path / "broken.npy").write_bytes(b"\x93NUMPY")
    arguments = ["classify", "predict", folder / "model.json", tmp_path, "--skip-bad", "--out"]
    text = processes.run(*arguments, tmp_path / "l.jsonl").stdout
    assert "unfamiliar windows are guesses" in text
    assert "Skipped" in text
    rows = read_jsonl(tmp_path / "l.jsonl")
    assert {row["label"] for row in rows[:16]} == {"=inner"}
    assert Counter(row["path"].rpartition("/")[2] for row in rows if not row["familiar"]) == {
        "racing.npz": 8,
        "strange.npz": 8,
    }
    for _ in range(2):
        processes.run(*arguments, tmp_path / "l.csv")
    assert ",'=inner," in (tmp_path / "l.csv").read_text()


@pytest.mark.parametrize(
    ("lines", "more", "message"),
    [
        ("none0.npy,a,12800", "", "every recording is labelled 'a'"),
        ("none0.npy,a,12800 none0.npy,b,12800", "", "line 3: {0}/none0.npy is listed twice"),
        ("none0.npy,a,12800 gone.npy,b,12800", "", "line 3: {0}/gone.npy: cannot be read"),
        ("none0.npy,a,12800 ball0.npy,A,12800", "", "Spell it one way"),
        ("none0.npy,a,12800 ball0.npy,,12800", "", "line 3: `label` is missing"),
        ("none0.npy,a,12800 ball0.npy,b,fast", "", "line 3: `rate` is 'fast'"),
        ("none0.npy,a,12800 ball0.npy,b,0", "", "line 3: `rate` must be"),
        ("none0.npy,a,12800 ball0.npy,b,", "", "line 3: {0}/ball0.npy"),
        ("none0.npy,a,12800 ball0.npy,b,12800", "--split-off c", "must be one of the labels"),
        ("none0.npy,a,12800 ball0.npy,b,12800", "--window 1", "has 1 of the 3 windows"),
        ("none0.npy,a,12800 ball0.npy,b,12800", "--test {0}/known.csv", "is also trained on"),
        ("none0.npy,a,12800 ball0.npy,b,12800", "--out {0}/ball0.npy", "is also given as another file"),
    ],
)
def test_a_bad_manifest_names_its_line(rig, processes, tmp_path, lines, more, message):
    folder, _ = rig
    (tmp_path / "m.csv").write_text(
        "\n".join(["path,label,rate", *(f"{folder}/{line}" for line in lines.split())])
    )
    arguments = [tmp_path / "m.csv", "--out", tmp_path / "model", *more.format(folder).split()]
    assert message.format(folder) in processes.run("classify", "train", *arguments, status=2).stderr
    assert not (tmp_path / "model").exists()


def test_a_model_is_versioned_json_and_any_damage_is_refused(rig, processes, tmp_path):
    folder, _ = rig
    model = json.loads((folder / "model.json").read_text())
    assert (model["format"], model["version"]) == ("edgecm-classifier", 2)
    for text, message in [
        (json.dumps(model | {"version": 3}), "Upgrade edgecm"),
        (json.dumps(model)[:5000], "not a whole model file"),
        (json.dumps(model | {"steps": model["steps"][:2]}), "do not fit together"),
        (json.dumps(model | {"features": model["features"][1:]}), "do not fit together"),
        (json.dumps(model | {"reach": None}), "is damaged: reach"),
    ]:
        (tmp_path / "m").write_text(text)
        assert (
            message
            in processes.run("classify", "predict", tmp_path / "m", folder / "none0.npy", status=2).stderr
        )


@pytest.mark.parametrize(
    ("column", "meant"), [("groups", "group"), ("speed_rpm", "rpm"), ("chanel", "channel")]
)
def test_a_misspelt_column_is_not_passed_over(processes, tmp_path, column, meant):
    (tmp_path / "m.csv").write_text(f"path,label,rate,date,{column}\na.npy,a,12800,x,1\n")
    refusal = processes.run("classify", "train", tmp_path / "m.csv", "--out", tmp_path / "model", status=2)
    assert f"`{column}` would not be read. Call it `{meant}`" in refusal.stderr


def test_a_dead_channel_and_swapped_arguments_are_named(rig, processes, tmp_path):
    model, recording = rig[0] / "model.json", tmp_path / "dead.npy"
    np.save(recording, np.stack([ringing(12800), np.zeros(12800)], axis=1))
    answer = processes.run("classify", "predict", model, recording, "--rate", 12800)
    assert "ch2 is constant" in answer.stdout + answer.stderr
    assert "is not a model file" in processes.run("classify", "predict", recording, model, status=2).stderr


@pytest.mark.long
def test_with_geometry_it_names_faults_of_another_size(processes, tmp_path):
    real(rigs.NORMAL)
    known = rigs.manifest(tmp_path / "known.csv", "*007*", normal=True)
    options = "--test", rigs.manifest(tmp_path / "new.csv", "*021*"), "--out", tmp_path / "m.json", "--json"
    answer = json.loads(processes.run("classify", "train", known, *options, *rigs.flags(rigs.CWRU)).stdout)
    assert answer["test"]["accuracy"] >= 0.8
    predict = "classify", "predict", tmp_path / "m.json", next(rigs.cwru("outer_021*"))[0], "--rate", 12000
    assert "need each recording's speed" in processes.run(*predict, status=2).stderr
    assert "outer" in processes.run(*predict, "--rpm", 1797).stdout
