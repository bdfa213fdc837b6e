"""The shapes in which monitoring systems and data libraries export."""

import io
import json
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.io import savemat

import edgecm
from edgecm.archive.formats import json_files
from tests.support.archives import (
    NOON,
    G,
    assert_channels,
    matlab_object,
    noise,
    read,
    uff_bytes,
    wav_bytes,
    write_rows,
)
from tests.support.shapes import random_file

A, B, TIMES = noise(1000), noise(1000, seed=1), np.arange(1000) / 2000
BOTH = {"a": A, "b": B}
ABOUT = {"turbine": "T01", "time": "2026-03-01T12:00:00Z", "sampleRate": 2000, "unit": "g", "rpm": 900}


@pytest.mark.parametrize("seed", range(6))
def test_any_shape_gives_the_right_values_or_a_message(tmp_path, seed):
    n_right = 0
    for number in range(60):
        (folder := tmp_path / str(number)).mkdir()
        case = random_file(folder, np.random.default_rng([seed, number]))
        try:
            found = read(folder, **case.settings)
        except edgecm.InputError as error:
            assert case.advice in str(error) or "--decimal" in str(error), case  # noqa: PT017
            continue
        is_right = case.is_right(found.recordings)
        assert is_right or case.advice in found.notes, (number, case, found)
        n_right += is_right
    assert n_right >= 45


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(ABOUT | {"a": A.tolist(), "b": B.tolist()}, indent=1),
        json.dumps({"meta": ABOUT, "data": {"a": A.tolist(), "b": B.tolist()}}),
        json.dumps(ABOUT | {"channels": ["a", "b"], "values": np.transpose([A, B]).tolist()}),
        json.dumps(ABOUT | {"sensors": [{"name": name, "y": each.tolist()} for name, each in BOTH.items()]}),
        json.dumps(ABOUT | {"samples": [{"a": a, "b": b} for a, b in zip(A, B, strict=True)]}),
        json.dumps(ABOUT | {name: list(map(str, each)) for name, each in BOTH.items()}),
        json.dumps(ABOUT | {"unit": {"a": "g", "b": "m/s2"}, "a": A.tolist(), "b": (G * B).tolist()}),
        json.dumps(
            ABOUT | {"oil": {"value": 41, "unit": "degC"}, "tags": ["x", 2], "a": A.tolist(), "b": B.tolist()}
        ),
        json.dumps([{"meta": ABOUT, "a": A.tolist(), "b": B.tolist()}]),
    ],
    ids=range(9),
)
def test_json(tmp_path, text):
    (tmp_path / "a.json").write_text(text)
    recording = read(tmp_path).only
    assert_channels(recording, BOTH, 2000)
    assert (recording.time, recording.rpm) == (NOON, 900)


def test_json_lines_with_a_recording_in_each(tmp_path):
    lines = [
        json.dumps(ABOUT | {"time": NOON + 60 * n, "sensor": "ab"[n % 2], "y": A.tolist()}) for n in range(5)
    ]
    path = write_rows(tmp_path / "a.jsonl", [*lines[:4], lines[4][:999]])
    with pytest.raises(edgecm.InputError, match="--where 'sensor=a'"):
        read(path)
    with pytest.raises(edgecm.InputError, match=r"line 5, column \d+: is not valid JSON"):
        read(path, where="sensor=b")
    assert read(path, where="sensor=b", skip_bad=True).times == [NOON + 60, NOON + 180]


def test_json_past_its_limits_is_refused(tmp_path, monkeypatch):
    (path := tmp_path / "a.json").write_text('{"a": "[[[[", "b": ' + "[" * 10**6)
    with pytest.raises(edgecm.InputError, match="nested over 32 deep"):
        read(path)
    monkeypatch.setattr(json_files, "MOST_BYTES", 2**20)
    path.write_text('{"a": [' + "1.5," * 2**18 + "1]}")
    with pytest.raises(edgecm.InputError, match=r"over 1 MiB.*JSON Lines"):
        read(path)


@pytest.mark.slow
def test_pandas_in_each_of_its_forms(tmp_path):
    import pandas as pd

    frame = pd.DataFrame({"a": A, "b [mg]": 1000 * B, "rpm": 900}, pd.to_datetime(NOON + TIMES, unit="s"))
    frame = frame.rename(columns={"a": "a [g]"}).set_axis(frame.index.round("us"))
    paths = [tmp_path / f"{n}.h5" for n in range(3)]
    frame.to_hdf(paths[0], key="d")
    frame.assign(site="x").to_hdf(paths[1], key="d", format="table")
    frame.to_hdf(paths[2], key="d", format="table", data_columns=["rpm"])
    for orient in ("split", "columns", "index", "table"):
        paths.append(tmp_path / f"{orient}.json")
        frame.to_json(paths[-1], orient=orient, date_format="iso", date_unit="us")
    paths.append(tmp_path / "a.jsonl")
    frame.reset_index(names="time").to_json(
        paths[-1], orient="records", lines=True, date_format="iso", date_unit="us"
    )
    for path in paths:
        recording = read(path).only
        assert_channels(recording, BOTH, 2000)
        assert (recording.time, recording.rpm) == (NOON, 900), path


@pytest.mark.slow
@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_mdf(tmp_path, version):
    from asammdf import MDF, Signal

    with MDF(version=version) as file:
        file.header.start_time = datetime.fromtimestamp(NOON, UTC)
        scale = {"a": G / 1000, "b": 0.0}
        counts = Signal((1000 * B).round().astype("i2"), TIMES, "m/s^2", "b", conversion=scale)
        file.append([Signal(A, TIMES, "g", "a"), counts])
        file.append(
            [Signal(np.full(5, 900.0), TIMES[::200], "rpm", "n"), Signal(A[:5], TIMES[::200], "°C", "oil")]
        )
        path = file.save(tmp_path / "a.mf4")
    recording = read(path).only
    assert_channels(recording, BOTH, 2000)
    assert (recording.time, recording.rpm, "left out oil" in read(path).notes) == (NOON, 900, True)


@pytest.mark.parametrize(
    ("delimiter", "cell"),
    [
        (",", lambda y: f'"{y}"'),
        (",", str),
        (",", lambda y: ";".join(map(str, y))),
        (",", lambda y: " ".join(map(str, y))),
        (";", lambda y: ",".join(map(str, y))),
        ("\t", lambda y: ";".join(map(str, y)).replace(".", ",")),
    ],
)
def test_a_waveform_in_a_cell(tmp_path, delimiter, cell):
    long = np.tile(A, 30)  # past the limit of Python's csv
    columns = ["2026-03-01 12:00", "2026-03-01 13:00"], [cell(long.tolist())] * 2, [2000] * 2, [900, 950]
    header = delimiter.join(["time", "y [mg]", "fs", "rpm\n"])
    found = read(write_rows(tmp_path / "a.csv", *columns, delimiter=delimiter, header=header))
    assert (found.times, found.recordings[1].rpm) == ([NOON, NOON + 3600], 950)
    assert_channels(found.recordings[1], {"y": long / 1000}, 2000)


def test_a_json_file_beside_each_recording(tmp_path):
    for n, name in enumerate(["b.json", "a.npy.json"]):
        np.save(tmp_path / f"{name[0]}.npy", np.transpose([A, B]) * 1000)
        about = ABOUT | {"time": NOON + 60 * n, "unit": "mg", "channels": ["a", "b"], "site": {"hub": 90}}
        (tmp_path / name).write_text(json.dumps(about))
    (tmp_path / "results.json").write_text("[1]")
    found = read(tmp_path)
    assert_channels(found.recordings[0], BOTH, 2000)
    assert (found.times, found.recordings[0].rpm) == ([NOON, NOON + 60], 900)
    assert ("not used: `hub`" in found.notes, "recordings: results.json." in found.notes) == (True, True)


def test_a_file_for_each_channel(tmp_path):
    for run in (1, 2):
        for word, values in {"ch1": A, "ch2": B}.items():
            write_rows(tmp_path / f"run{run}_{word}.csv", TIMES, run * values, header="time,acc [g]\n")
    first, second = read(tmp_path, every=60).recordings
    assert_channels(first, {"ch1": A, "ch2": B}, 2000)
    assert_channels(second, {"ch1": 2 * A, "ch2": 2 * B})


def test_files_of_different_times_are_not_channels(tmp_path):
    for hours, word in enumerate("xy"):
        write_rows(tmp_path / f"run_{word}.csv", NOON + 3600 * hours + TIMES, A, header="time,acc\n")
    assert read(tmp_path).times == [NOON, NOON + 3600]


@pytest.mark.parametrize(
    "header",
    [
        '"TOA5","logger"\n"TIMESTAMP","a","b"\n"TS","m/s^2","m/s^2"\n"","Smp","Smp"\n',
        "Operator: MG\nRange unit: mm/s2\nUnit: m/s2\ntime,a,b\n",
        "time,a,b\ns,m/s2,m/s2\nfloat,float,float\n",
        "channel,a,b\nunit,m/s2,m/s2\ntime,,\n",
        "time; a [m/s2]; b [m/s2]\n",
        "# Time (s),a (m/s2),b (m/s2)\n",
        ";Unit, m/s2\n;Headers, time,a,b\n",
    ],
)
def test_headers_of_several_rows(tmp_path, header):
    assert_channels(read(write_rows(tmp_path / "a.csv", TIMES, G * A, G * B, header=header)).only, BOTH, 2000)


def test_a_footer_is_read_and_a_second_header_is_refused(tmp_path):
    text = (path := write_rows(tmp_path / "a.csv", A)).read_text()
    path.write_text(f"{text}\nSample rate: 2000\nOverflows 0, mean 0.1\n")
    assert_channels(read(path).only, {"ch1": A}, 2000)
    path.write_text(f"# Channel: a\n{text}# Channel: b\n{text}")
    with pytest.raises(edgecm.InputError, match=r"line 1002: a second header.*--skip-rows 1001"):
        read(path, rate=2000, skip_bad=True)
    assert read(path, rate=2000, skip_rows=1001).only.n_samples == 1000


def test_rows_that_are_channels_or_wrapped(tmp_path):
    (path := tmp_path / "a.txt").write_text(
        "Points: 1000\n" + "\n".join(" ".join(map(str, A[n : n + 8])) for n in range(0, 1000, 8))
    )
    assert "--rows wrapped" in read(path, rate=2000).notes
    path.write_text(path.read_text() + "\n0.5 0.25\n")
    assert_channels(read(path, rate=2000, rows="wrapped").only, {"ch1": np.append(A, [0.5, 0.25])})
    np.savetxt(path, [TIMES, A, B])
    assert_channels(read(path).only, {"ch1": A, "ch2": B}, 2000)
    np.savetxt(path, [A, B])
    assert_channels(read(path, rate=2000, rows="channels").only, {"ch1": A, "ch2": B})


def test_commas_both_between_and_within_numbers(tmp_path):
    path = write_rows(
        tmp_path / "a.csv", *([f"{x / 5:.4f}".replace(".", ",") for x in each] for each in (A, B))
    )
    with pytest.raises(edgecm.InputError, match="--decimal comma"):
        read(path, rate=2000)
    assert_channels(read(path, rate=2000, decimal="comma").only, {"ch1": A / 5, "ch2": B / 5})


def test_matlab_with_an_object_and_a_variable_twice(tmp_path):
    savemat(first := io.BytesIO(), {"a": B, "fs": 2000})
    savemat(again := io.BytesIO(), {"a": A})
    (tmp_path / "a.mat").write_bytes(first.getvalue() + matlab_object() + again.getvalue()[128:])
    assert_channels((found := read(tmp_path)).only, {"a": A}, 2000)
    assert ("left out an object" in found.notes, "has a twice" in found.notes) == (True, True)


def test_numbers_in_other_widths(tmp_path):
    (path := tmp_path / "a.uff").write_bytes(
        uff_bytes(A)
        .replace(b"E+0", b"E+00")
        .replace(b"E-0", b"E-00")
        .replace(b"E+000  7.81250E-005  0.00000E+000", b"E+00  7.81250E-05  0.00000E+00")
    )
    assert_channels(read(path).only, {"axial": A}, 12800)
    counts = (A * 2**20).astype("<i4")
    (path := tmp_path / "a.wav").write_bytes(wav_bytes((counts & 0xFFFFFF).tobytes(), 1, 4, 24))
    assert_channels(read(path).only, {"ch1": counts / 2**23}, 12800)


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("a.dat", b"|CF,2,1,1;", "imc FAMOS file.*Export it"),
        ("a.dxd", b"\1\2\3", "Dewesoft"),
        ("a.bin", b"SQLite format 3\0", "SQLite database.*CSV"),
        ("a.txt", b"<?xml version", "XML"),
        ("a", b"\x80\4\x95\0", "pickle"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, start, words):
    (tmp_path / name).write_bytes(start + bytes(99))
    with pytest.raises(edgecm.InputError, match=words):
        read(tmp_path / name)
