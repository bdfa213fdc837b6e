"""Awkward files give the clean files' health, and a layout is the way out for any other."""

import json

import numpy as np
import pytest
from scipy.io import savemat

import edgecm
from tests.support.archives import NOON, matlab_object, noise, write_rows
from tests.support.processes import read_jsonl
from tests.support.signals import BLOCK, ringing

N_FILES, FAULT_FROM, MARKED = 90, 78, [5, 22, *range(55, 65)]
TIMES = np.arange(BLOCK) / 12800


def clean(path, samples, _):
    write_rows(path, TIMES, samples, header="time,axial [g]\n")


def with_fill_values(path, samples, number):
    samples[[9, 700, 701]] = -9999 if number in MARKED else samples[[9, 700, 701]]
    clean(path, samples, number)


def with_a_late_stamp(path, samples, _):
    write_rows(path, TIMES + (np.arange(BLOCK) == 500) * 7e-5, samples, header="time,axial [g]\n")


def with_an_empty_first_sample(path, samples, number):
    dates = [f"2026-03-01 {number // 60:02d}:{number % 60:02d}:{each:012.9f}" for each in TIMES]
    cells = ["" if number in MARKED else 1000 * samples[0], *(1000 * samples[1:])]
    write_rows(path, dates, cells, header="timestamp,axial [mg]\n")


def as_a_pandas_table(path, samples, number):
    import pandas as pd

    times = pd.to_datetime((NOON + 60 * number) * 10**9 + np.arange(BLOCK) * 78125)
    pd.DataFrame({"axial": samples}, times).to_hdf(path.with_suffix(".h5"), key="d", format="table")


def beside_a_datetime(path, samples, _):
    savemat(path.with_suffix(".mat"), {"axial": samples, "fs": 12800})
    with path.with_suffix(".mat").open("ab") as file:
        file.write(matlab_object())


def test_each_gives_the_clean_files_health(processes, tmp_path):
    def healths(write):
        (folder := tmp_path / write.__name__).mkdir()
        for number in range(N_FILES):
            samples = ringing(BLOCK, number).astype(float).round(4) * (4 if number >= FAULT_FROM else 1)
            write(folder / f"{number}.csv", samples, number)
        out = folder.with_suffix(".jsonl")
        processes.run("replay", folder, "--block", BLOCK, "--commission", 40, "--every", 600, "--out", out)
        return [(each["health"], each["state"]) for each in read_jsonl(out)]

    expected = healths(clean)
    assert ({health for health, _ in expected[45:FAULT_FROM]}, expected[-1][0]) == ({"ok"}, "alarm")
    for write in (with_a_late_stamp, as_a_pandas_table, beside_a_datetime):
        assert healths(write) == expected
    for write in (with_fill_values, with_an_empty_first_sample):
        found = healths(write)
        assert [number for number, (_, state) in enumerate(found) if state == "sensor_fault"] == MARKED
        judged = [number for number in range(45, N_FILES) if number not in MARKED]
        assert [found[number] for number in judged] == [expected[number] for number in judged]
        assert {found[number][0] for number in MARKED} == {"ok", "unknown"}  # as in any lasting sensor fault


def test_a_layout_is_corrected_once_and_serves_any_command(processes, tmp_path):
    path = write_rows(
        tmp_path / "a.csv", TIMES, 1000 * noise(BLOCK), noise(BLOCK), header='time,"a ""1""",b [N]\n'
    )
    layout = tmp_path / "logger.toml"
    said = processes.run("inspect", path, "--write-layout", layout, "--json").stdout
    assert "#   a.csv: left out b" in layout.read_text()
    again = processes.run("inspect", path, "--layout", layout, "--json").stdout
    assert json.loads(again)["channels"] == json.loads(said)["channels"]
    assert (
        "may hold your corrections"
        in processes.run("inspect", path, "--write-layout", layout, status=2).stderr
    )

    layout.write_text(layout.read_text().replace('#unit = ["m/s2"]', 'unit = ["mg"]'))
    out = tmp_path / "out.jsonl"
    for flags, rms_g in (([], 1), (["--unit", "ug"], 1e-3)):
        processes.run("replay", path, "--layout", layout, "--block", BLOCK, "--out", out, *flags)
        assert read_jsonl(out)[0]["rms_g"] == pytest.approx(rms_g, rel=0.1)
    (recording,) = edgecm.read_archive(path, layout=layout)
    np.testing.assert_allclose(recording.channels['a "1"'], noise(BLOCK))


def test_a_file_that_is_refused_still_gets_a_layout(processes, tmp_path):
    path, layout = write_rows(tmp_path / "a.txt", [2560, *noise(500)]), tmp_path / "logger.toml"
    processes.run("inspect", path, "--rate", 2560, "--write-layout", layout, status=2)
    assert "--skip-rows 1" in layout.read_text()
    layout.write_text(layout.read_text().replace("#skip_rows = 3", "skip_rows = 1"))
    assert (
        json.loads(processes.run("inspect", path, "--layout", layout, "--json").stdout)["channels"][0][
            "samples"
        ]
        == 500
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("rat = 1", "`rat` is not a setting of a layout. Did you mean `rate`"),
        ("rate = true", "`rate` should be a valid number"),
        ("version = 2", "has format version 2"),
        ('layout = "a"', "`layout` is not a setting"),
        ("rate = [", "is not valid TOML"),
    ],
)
def test_a_mistake_in_a_layout_is_named(processes, tmp_path, text, words):
    (layout := tmp_path / "a.toml").write_text(text)
    assert f"Error: {layout}: {words}" in processes.run("inspect", ".", "--layout", layout, status=2).stderr
