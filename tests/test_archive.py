import numpy as np
import pytest

import edgecm
from benchmarks import datasets
from edgecm.archive.listing import Archive, ArchiveSettings
from tests.conftest import real

VALUES = {"ch1": [0.5, -0.05, 0.25], "ch2": [-1.5, 2.0, 0.003]}
PLAIN = "0.5,-1.5\n-0.05,2\n0.25,3e-3\n"
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, **settings):
    path = tmp_path / "a.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    (recording,) = Archive([path], ArchiveSettings(rate=100, **settings))
    return {name: list(values) for name, values in recording.channels.items()}


def save(folder, *names, shape=(200,)):
    for name in names:
        np.save(folder / f"{name}.npy", np.random.default_rng(0).standard_normal(shape))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", ", "),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",\n"),
        PLAIN.replace("-", "\u2212"),
        "# comment\n\n" + PLAIN.replace("\n", "\n\n") + ",\n",
        "Measured on 2026-01-01\n" + PLAIN,
        "Report,\n,\n" + PLAIN,
        "0,1\n" + PLAIN,
        "# Parameters of V1, in g\n" + PLAIN,
        "sep=,\n" + PLAIN,
        PLAIN.replace("0", "\uff10"),
        EUROPEAN,
        EUROPEAN.replace(";", " "),
        '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
    ],
)
def test_text_as_people_save_it(tmp_path, content):
    assert read(tmp_path, content) == VALUES


@pytest.mark.parametrize(
    "header", ["axial,växel\n", "Title\n axial , växel\ng,g\n", '"axial","växel"\n[g],[g]\n']
)
def test_a_header_names_the_channels(tmp_path, header):
    assert read(tmp_path, header + PLAIN) == {"axial": VALUES["ch1"], "växel": VALUES["ch2"]}


def test_v_is_a_name_unless_in_brackets(tmp_path):
    assert list(read(tmp_path, "H,V\n" + PLAIN)) == ["H", "V"]
    with pytest.raises(edgecm.InputError, match="must be in g"):
        read(tmp_path, "a [V],b [V]\n" + PLAIN)


def test_a_first_sample_of_zero_is_no_header(tmp_path):
    assert read(tmp_path, "0\n0.5\n-1\n") == {"ch1": [0, 0.5, -1]}


def test_a_time_column_is_no_channel(tmp_path):
    rows = "".join(f"{n},{n / 100},{(-1) ** n}\n" for n in range(20))
    assert read(tmp_path, rows) == {"ch1": [1, -1] * 10}


def test_a_missing_value_is_not_zero(tmp_path):
    np.testing.assert_array_equal(read(tmp_path, "1.5,2\n,3\nnan,1\n")["ch1"], [1.5, np.nan, np.nan])


@pytest.mark.parametrize("word", ["n/a", "#N/A", "NA", "NaN"])
def test_a_missing_first_value_is_no_header(tmp_path, word):
    np.testing.assert_array_equal(read(tmp_path, f"{word},2\n1.5,3\n")["ch1"], [np.nan, 1.5])


def test_rows_of_empty_fields_are_a_gap(tmp_path):
    np.testing.assert_array_equal(read(tmp_path, "1.5,2\n,\n,\n,\n-1,3\n,\n")["ch2"], [2, *[np.nan] * 3, 3])
    np.testing.assert_array_equal(read(tmp_path, '1.5\n""\n-1\n')["ch1"], [1.5, np.nan, -1])


def test_equal_times_are_refused_and_overlaps_noted(tmp_path):
    save(tmp_path, "a_20240101_100000", "a_20240101_100001", shape=(500,))
    archive = Archive([tmp_path], ArchiveSettings(rate=100))
    assert len(list(archive)) == 2
    assert "check --rate: a_20240101_100001.npy" in archive.notes()[0]
    save(tmp_path, "b_20240101_100000")
    with pytest.raises(edgecm.InputError, match="same time"):
        edgecm.read_archive(tmp_path, 100)


def test_an_empty_column_is_a_channel_only_if_named(tmp_path):
    assert list(read(tmp_path, "a,b\n1.5,\n-1,\n")) == ["a", "b"]
    assert list(read(tmp_path, "a,b\n1.5,2,\n-1,1,\n")) == ["a", "b"]


def test_a_title_above_one_column_is_no_name(tmp_path):
    assert list(read(tmp_path, "My report\n\n1.5\n-1\n")) == ["ch1"]
    assert list(read(tmp_path, "My report\n\nmain bearing\ng\n1.5\n-1\n")) == ["main bearing"]


def test_a_doubtful_comma_is_asked_about(tmp_path):
    with pytest.raises(edgecm.InputError, match="--decimal"):
        read(tmp_path, "1,5\n2,7\n")
    assert read(tmp_path, "1,5\n2,7\n", decimal="comma") == {"ch1": [1.5, 2.7]}
    assert read(tmp_path, "1,5\n2,7\n", decimal="point") == {"ch1": [1, 2], "ch2": [5, 7]}
    assert read(tmp_path, "1,05\n2,7\n") == {"ch1": [1.05, 2.7]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN + "\n1.5\n", "line 5: expected 2 columns, found 1"),
        (PLAIN + "1,x\n", "line 4, column 2: 'x'"),
        ("0.5,x\n" + PLAIN, "line 1, column 2: 'x'"),
        ("about 0.5,1\n" + PLAIN, "line 1, column 1: 'about 0.5'"),
        ("#DIV/0!,1\n" + PLAIN, "line 1, column 1"),
        (PLAIN + "#DIV/0!,1\n", "line 4, column 1"),
        ("", "no row of numbers"),
        ("a,a\n" + PLAIN, "names must differ"),
        ("a [m/s^2],b\n" + PLAIN, "line 1: the unit is m/s.2, and samples must be in g"),
        ("# a_m/s²,b\n" + PLAIN, "the unit is m/s2"),
        ("Title\nmV,mV\na,b\n" + PLAIN, "line 2: the unit is mV"),
        (b"1\n\xe4\n", "line 2: is not UTF-8"),
        (",".join(["0.5"] * 300), "300 columns"),
    ],
)
def test_bad_text_names_the_place(tmp_path, content, message):
    with pytest.raises(edgecm.InputError, match=f"a.txt.*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize("shape", [(200, 3), (3, 200)])
def test_the_longer_axis_is_time(tmp_path, shape):
    save(tmp_path, "a", shape=shape)
    (recording,) = edgecm.read_archive(tmp_path / "a.npy", 100, channels=["ch3", "ch1"])
    assert (list(recording.channels), recording.n_samples) == (["ch3", "ch1"], 200)


@pytest.mark.parametrize(
    "array", [np.array([{}]), np.zeros((2, 2, 2)), np.zeros(9, complex), np.zeros(0), "cut", "empty"]
)
def test_a_bad_npy_is_refused_and_never_unpickled(tmp_path, array):
    path = tmp_path / "a.npy"
    np.save(path, np.zeros(100) if isinstance(array, str) else array)
    if isinstance(array, str):
        path.write_bytes(path.read_bytes()[: 300 if array == "cut" else 0])
    with pytest.raises(edgecm.InputError, match=r"a\.npy"):
        list(edgecm.read_archive(path, 100))


def test_names_give_the_time_and_the_order(tmp_path):
    save(tmp_path, "b_2004.02.12.10.32.39", "a_2004-02-12T10-42-39", "c20040212_105239")
    (tmp_path / "README.txt").write_text("notes")
    assert [r.time for r in edgecm.read_archive(tmp_path, 100)] == [1076581959, 1076582559, 1076583159]
    save(tmp_path, "stray")
    with pytest.raises(edgecm.InputError, match=r"stray\.npy: has no time"):
        edgecm.read_archive(tmp_path, 100)


def test_files_without_times(tmp_path):
    save(tmp_path, "s10", "s2", "s1")

    def listed(paths, **options):
        return [(r.path.stem, r.time) for r in edgecm.read_archive(paths, 100, **options)]

    assert listed(tmp_path) == listed(sorted(tmp_path.iterdir())) == [("s1", 0), ("s2", 2), ("s10", 4)]
    assert listed(tmp_path, every_s=600) == [("s1", 0), ("s2", 600), ("s10", 1200)]
    with pytest.raises(edgecm.InputError, match="--every"):
        listed(tmp_path, every_s=1)
    save(tmp_path, "healthy", "broken")
    assert listed([tmp_path / "healthy.npy", tmp_path / "broken.npy"]) == [("healthy", 0), ("broken", 2)]


def test_files_of_one_archive_have_the_same_channels(tmp_path):
    save(tmp_path, "1", shape=(200, 2))
    save(tmp_path, "2")
    with pytest.raises(edgecm.InputError, match=r"2\.npy: has the channels ch1, but"):
        list(edgecm.read_archive(tmp_path, 100))


def test_original_ims_text_equals_the_arrays(ims):
    originals = list(edgecm.read_archive(real(datasets.DATA / "originals" / "ims"), 20480))
    for text, array in zip(originals, edgecm.read_archive(ims, 20480), strict=False):
        assert text.time == array.time
        np.testing.assert_allclose(list(text.channels.values()), list(array.channels.values()), atol=0.0011)
    assert len(originals) == 2
