"""Delimited text, with a row for each sample or for each recording."""

import numpy as np
import pytest

import edgecm
from edgecm.archive.formats.layout import TextLayout
from tests.support import archives
from tests.support.archives import NOON, G, assert_channels, noise, write_rows

VALUES = {"ch1": [0.5, -0.05, 0.25], "ch2": [-1.5, 2.0, 0.003]}
PLAIN = "0.5,-1.5\n-0.05,2\n0.25,3e-3\n"
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, **settings):
    path = tmp_path / "a.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    recording = archives.read(path, rate=100, **settings).only
    return {name: list(values) for name, values in recording.channels.items()}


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
        PLAIN.replace(",", "|"),
        ("Mätning\n\n" + PLAIN).encode("cp1252"),
        PLAIN + "End of data\n",
        "Operator: A\nChannels: 2\nGain = 1.5\n" + PLAIN,
        "".join(f"Setting {n}: {n}.5\n" for n in range(300)) + PLAIN,
        PLAIN.replace("\n", ",ok\n"),
        "".join(f"T01,{row}\n" for row in PLAIN.split()),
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
    assert list(read(tmp_path, "a (H),a (V)\n" + PLAIN)) == ["a H", "a V"]
    with pytest.raises(edgecm.InputError, match=r"a: is in V. Pass its --sensitivity"):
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
        ("about 0.5,1\n" + PLAIN, "line 1, column 1: 'about 0.5'.*--skip-rows 1"),
        ("#DIV/0!,1\n" + PLAIN, "line 1, column 1"),
        (PLAIN + "#DIV/0!,1\n", "line 4, column 1"),
        ('a,rpm\n0.5,"1,200.5"\n0.1,"1,201.5"\n', "line 2, column 2: '1,200.5' is not a number"),
        ("a,b\n0.5,1.5 g\n0.1,0.2 g\n", "line 2, column 2: '1.5 g' is not a number"),
        ("", "is empty"),
        ("hello\n", "no row of numbers"),
        ("1,2\nwords\n" + PLAIN, "line 2"),
        ("a,a\n" + PLAIN, "names must differ"),
        ("a [mm/s],b [mm/s]\n" + PLAIN, "a: is in mm/s, which is no known unit of acceleration"),
        ("Title\nmV,mV\na,b\n" + PLAIN, "is in mV. Pass its --sensitivity"),
        ("f [Hz],a\n" + "".join(f"{n / 2},0.{n}\n" for n in range(30)), "spectrum.*--waveform"),
        ("".join(f"{x}\n" for x in abs(noise(500)) ** 2), "spectrum.*--waveform"),
        ("12800\n" + "".join(f"{x}\n" for x in noise(500)), "line 1: 12800 is far.*--skip-rows 1"),
        ("time,a\n01/02/2026 10:00:00,1.5\n", "line 2: 01/02/2026 may have.*--date-order"),
        (b"\0\1\2\3" * 50, "no known format.*--dtype"),
    ],
)
def test_bad_text_names_the_place(tmp_path, content, message):
    with pytest.raises(edgecm.InputError, match=f"a.txt.*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("a [m/s^2],b (m/s²)\n", 1 / G),
        ("a,b\nm/s2,m/s/s\n", 1 / G),
        ("a [m/s²],b [m/s²]\n".encode("cp1252"), 1 / G),
        ("a [m/s²],b [m/s²]\n".encode("cp850"), 1 / G),
        ("Unit: mg\na,b\n", 1e-3),
        ("Acceleration in m/s2\na,b\n", 1 / G),
        ("# a [mg],b [mg]\n", 1e-3),
        ("Sensitivity 10.2 mV/(m/s2), wind 12 m/s\na,b\n", 1),
    ],
)
def test_units_become_g(tmp_path, header, factor):
    channels = read(tmp_path, (header if isinstance(header, bytes) else header.encode()) + PLAIN.encode())
    assert channels == {
        name: pytest.approx(np.multiply(VALUES[f"ch{n}"], factor)) for n, name in enumerate("ab", 1)
    }


def test_flags_give_the_unit_and_the_sensitivity(tmp_path):
    def first(header, **settings):
        return {name: values[0] for name, values in read(tmp_path, header + PLAIN, **settings).items()}

    assert first("a [V],b [mV]\n", sensitivity="100mV/g") == pytest.approx({"a": 5, "b": -0.015})
    assert first("a [V],b [V]\n", sensitivity=["0.5V/g", "b=10mV/(m/s2)"]) == pytest.approx(
        {"a": 1, "b": -150 / G}
    )
    assert first("a [V],b [g]\n") == {"b": -1.5}
    assert first("a [mg],b [N]\n", unit="g") == {"a": 0.5}
    assert first("a [mg],b [N]\n", unit="b=g", rename="a=main") == {"main": 0.0005, "b": -1.5}
    assert first("", sensitivity="2counts/g") == {"ch1": 0.25, "ch2": -0.75}
    with pytest.raises(edgecm.InputError, match="--unit V or --unit mV"):
        first("", sensitivity="100mV/g")


def test_a_code_page_is_told_and_can_be_given(tmp_path):
    (path := tmp_path / "a.csv").write_bytes(("ось,вал\n" + PLAIN).encode("cp1251"))
    assert "pass --encoding" in archives.read(path, rate=100).notes
    assert list(archives.read(path, rate=100, encoding="cp1251").only.channels) == ["ось", "вал"]


N = np.arange(3000)
SECONDS = N / 12800


@pytest.mark.parametrize(
    ("header", "times", "start"),
    [
        ("", SECONDS, 0),
        ("", SECONDS.round(5), 0),
        ("Time (ms),a\n", 1000 * SECONDS, 0),
        ("t,a\nus,g\n", (1e6 * SECONDS).round(), 0),
        ("", NOON + SECONDS, NOON),
        ("timestamp,a\n", NOON * 10**9 + N * 78125, NOON),
        ("", [f"2026-03-01T13:00:{s:09.6f}+01:00" for s in SECONDS], NOON),
        ("when,a\n", [f"01.03.2026 12:00:{s:06.3f}" for s in SECONDS], NOON),
        ("date,time,a\n", [f"2026/03/01,12:00:{s:09.6f}" for s in SECONDS], NOON),
        ("", [f"12:00:{s:09.6f}" for s in SECONDS], 43200),
        (",a\n", [f"0 days 00:00:{s:09.6f}" for s in SECONDS], 0),
        ("", [f"12,0,{s:.6f}" for s in SECONDS], 43200),
        (
            "",
            [f"23,59,59,{n * 78 + 900000}" if n * 78 < 1e5 else f"0,0,0,{n * 78 - 100000}" for n in N],
            None,
        ),
        (",t,a\n", [f"{n},{n / 12800}" for n in N], 0),
        ("Sample rate: 12.8 kHz\nDate: 2026-03-01\nTime: 12:00:00\nindex,a\n", N, NOON),
        ("Gain: 2, Sample rate: 12 800 Hz; Start: 2026-03-01 12:00:00\nn,a\n", N, NOON),
        ("dt,7.8125e-05\nn,a\n", N + 1, 0),
    ],
)
def test_a_time_column_or_a_header_gives_the_rate_and_the_time(tmp_path, header, times, start):
    recording = archives.read(write_rows(tmp_path / "a.csv", times, noise(3000), header=header)).only
    (samples,) = recording.channels.values()
    np.testing.assert_array_equal(samples, noise(3000))
    if start is None:  # over midnight
        assert (recording.rate_hz, recording.time) == pytest.approx((1e6 / 78, 86399.9))
    else:
        assert (recording.rate_hz, recording.time) == (12800, pytest.approx(start, abs=1e-6))


def test_a_rate_is_never_guessed_and_a_flag_overrides(tmp_path):
    for times, cause in ((N, "does not state its sample rate. Pass --rate"), (1000 * SECONDS, "--time-unit")):
        with pytest.raises(edgecm.InputError, match=cause):
            archives.read(path := write_rows(tmp_path / "a.csv", times, noise(3000)))
    assert archives.read(path, time_unit="ms").only.rate_hz == 12800
    read = archives.read(write_rows(path, SECONDS, noise(3000)), rate=10000)
    assert (read.only.rate_hz, read.only.n_samples) == (10000, 3000)
    assert "--rate 10000 was used, where the file has 12800 Hz" in read.notes


def test_missing_rows_are_a_gap_and_a_pause_starts_a_recording(tmp_path):
    times, kept = SECONDS + 600 * (N >= 2000), (N < 500) | (N >= 510)
    read = archives.read(write_rows(tmp_path / "a.csv", times[kept], noise(3000)[kept]))
    assert read.times == pytest.approx([0, times[2000]])
    joined = np.concatenate([recording.channels["ch1"] for recording in read.recordings])
    np.testing.assert_array_equal(joined, np.where(kept, noise(3000), np.nan))


@pytest.mark.parametrize("rows", [slice(1500, None), slice(1500, 1501), slice(1500, 1900)])
def test_a_clock_that_jumps_back_within_a_snapshot_moves_no_sample(tmp_path, rows):
    times = NOON + SECONDS
    times[rows] -= 3600
    read = archives.read(write_rows(tmp_path / "a.csv", times, noise(3000)))
    assert_channels(read.only, {"ch1": noise(3000)}, 12800)
    assert "jumps back at sample 1501" in read.notes


def test_joined_files_are_recordings_again(tmp_path):
    text = write_rows(tmp_path / "a.csv", SECONDS, noise(3000), header="t,a\n").read_text()
    (tmp_path / "a.csv").write_text(2 * text)
    assert archives.read(tmp_path / "a.csv").times == pytest.approx([0, 3000 / 12800])


def test_the_speed_is_no_channel(tmp_path):
    columns = noise(), np.linspace(900, 1100, 1000), 15 + noise(), 40 + noise()
    path = write_rows(tmp_path / "a.csv", *columns, header="a,generator rpm,rotor [rpm],oil temp\n")
    with pytest.raises(
        edgecm.InputError, match=r"several speeds: generator rpm, rotor. Choose with --rpm-from"
    ):
        archives.read(path, rate=1000)
    read = archives.read(path, rate=1000, rpm_from="gen*")
    assert (list(read.only.channels), read.only.rpm) == (["a"], pytest.approx(1000))
    assert "left out oil temp" in read.notes
    assert archives.read(path, rate=1000, rpm=7).only.rpm == 7


@pytest.mark.slow
def test_a_long_file_goes_through_the_disk_and_keeps_its_line_numbers(tmp_path):
    values = noise(2, 600_000)
    lines = [f"{a};{b}".replace(".", ",") for a, b in values.T.tolist()]
    lines[555_555], values[:, 555_555] = "1", np.nan
    (path := tmp_path / "a.csv").write_text("\n".join([*lines, "-0,"]))
    with pytest.raises(edgecm.InputError, match=r"line 555556: expected 2 columns, found 1.*--skip-bad"):
        archives.read(path, rate=100)
    read = archives.read(path, rate=100, skip_bad=True)
    assert_channels(read.only, {"ch1": values[0], "ch2": values[1]})
    assert read.notes.count("Skipped") == 2


@pytest.mark.parametrize(
    "word", ["true", "null", '"1"', "[1]", "1 2", "1e", "+1", "01", ".5", "1.", "-0", "1e999", "9" * 400]
)
def test_the_fast_parser_agrees_with_the_slow_one(word):
    layout, line = TextLayout(",", False, ("number",) * 2), f"0.1234567890123456789,{word}"
    if (table := layout.table([line])) is not None:
        assert table.tolist() == [layout.row(1, line)]


def rows_of(fields, n_samples=512):
    return "".join(
        ",".join(map(str, [*each, *noise(n_samples, seed=n)])) + "\n" for n, each in enumerate(fields)
    )


YEARS, RPMS = [0, 0.00137, 0.00274, 0.32], [705.5, 0, 1160, 1000]


@pytest.mark.parametrize(
    "saved",
    [
        str,
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: "Turbine 5\n\n" + text.replace(",", " "),
    ],
)
def test_a_recording_in_each_row_as_in_the_lulea_set(tmp_path, saved):
    (path := tmp_path / "DATASET02.csv").write_text(saved(rows_of(zip(YEARS, RPMS, strict=True))))
    read = archives.read(path, rate=12800)
    assert read.times == pytest.approx(np.multiply(YEARS, 365.25 * 86400))
    assert [recording.rpm for recording in read.recordings] == RPMS
    for number, recording in enumerate(read.recordings):
        assert_channels(recording, {"ch1": noise(512, seed=number)})
    assert "the time in years, the speed in rpm, 512 samples" in read.notes


def test_other_fields_before_a_row_s_samples(tmp_path):
    def taken(fields, n_samples=512, **settings):
        (path := tmp_path / "a.csv").write_text(rows_of(fields, n_samples))
        return [
            (each.time, each.rpm, each.n_samples)
            for each in archives.read(path, rate=512, **settings).recordings
        ]

    with pytest.raises(edgecm.InputError, match="line 1: the time is missing"):
        taken([("", 900), (0.001, 900), (0.002, 900)])
    assert taken([(), ()]) == [(0, None, 512), (1, None, 512)]
    dated = [("T1", "2026-03-01 12:00", 900), ("T1", "2026-03-01 12:10", 950)]
    assert taken(dated, 777) == [(NOON, 900, 777), (NOON + 600, 950, 777)]
    with pytest.raises(edgecm.InputError, match=r"0.5 apart in time.*--time-unit"):
        taken([(0, 900), (0.5, 900)])
    assert taken([(0, 900), (0.5, 900)], time_unit="days")[1] == (43200, 900, 512)
    with pytest.raises(edgecm.InputError, match=r"column 1: each row is a recording.*--row-fields"):
        taken([(0.7,), (-0.2,), (0.1,)])
    assert taken([(0.7,), (-0.2,)], row_fields="rpm")[0] == (0, 0.7, 512)


def test_a_ragged_row_costs_only_its_own_recording(tmp_path):
    lines = rows_of(zip(YEARS, RPMS, strict=True)).split("\n")
    lines[2] = lines[2].rpartition(",")[0]
    (path := tmp_path / "a.csv").write_text("\n".join(lines))
    with pytest.raises(edgecm.InputError, match=r"a\.csv, line 3: expected 514 columns, found 513"):
        archives.read(path, rate=12800)
    read = archives.read(path, rate=12800, skip_bad=True)
    assert [recording.rpm for recording in read.recordings] == [705.5, 0, 1000]
    assert f"Skipped {path}, line 3: expected 514" in read.notes


@pytest.mark.parametrize("label", ["a [m/s2] X", "a [m/s^2 pk]", "a (m/s² RMS)", "a in m/s2"])
def test_a_unit_among_other_words(tmp_path, label):
    first, _ = read(tmp_path, f"{label},b (milli-g)\n" + PLAIN).values()
    assert first[0] == pytest.approx(0.5 / G)


def test_other_quantities_and_counters_are_no_channels(tmp_path):
    kept = ["Wind turbine DE", "Power end bearing"]
    others = ["vel (mm/s RMS)", "velocity", "displacement_um", "current (A)", "mic_Pa", "seq", "battery"]
    header = ",".join([*kept, *others, "fs", "GenSpeed", "uptime"]) + "\n"
    columns = [*[noise(3000)] * 7, N % 256, [3.7] * 3000, [12800] * 3000, [900] * 3000, 5 + N / 7]
    recording = archives.read(write_rows(tmp_path / "a.csv", *columns, header=header)).only
    assert (list(recording.channels), recording.rate_hz, recording.rpm) == (kept, 12800, 900)


def test_a_header_s_sensitivity_and_rate_in_thousands(tmp_path):
    header = "Scan Rate [kS/s]: 12.8\nSensitivity: 100 mV/g\nAmplitude unit: V\n"
    assert_channels(
        archives.read(write_rows(tmp_path / "a.csv", noise(), header=header)).only,
        {"ch1": 10 * noise()},
        12800,
    )


@pytest.mark.parametrize(
    "times",
    [NOON + 2_082_844_800 + SECONDS, (NOON + SECONDS) / 86400 + 25569, (NOON + SECONDS) / 86400 + 719529],
)
def test_the_epochs_of_labview_spreadsheets_and_matlab(tmp_path, times):
    recording = archives.read(write_rows(tmp_path / "a.csv", noise(3000), times)).only
    assert (recording.time, recording.rate_hz, recording.n_samples) == (
        pytest.approx(NOON, abs=1e-4),
        12800,
        3000,
    )


def test_a_time_column_for_each_channel(tmp_path):
    path = write_rows(
        tmp_path / "a.csv", SECONDS, noise(3000), 2 * SECONDS, noise(3000), header="Time,a,Time.1,b\n"
    )
    with pytest.raises(edgecm.InputError, match=r"time columns that differ. Choose with --channel"):
        archives.read(path)
    assert [archives.read(path, channel=name).only.rate_hz for name in "ab"] == [12800, 6400]


def test_an_index_that_skips_and_empty_lines_in_one_column_are_gaps(tmp_path):
    kept = (N < 1000) | (N >= 1500)
    expected = {"ch1": np.where(kept, noise(3000), np.nan)}
    path = write_rows(tmp_path / "a.csv", N[kept], noise(3000)[kept])
    assert_channels(archives.read(path, rate=12800).only, expected)
    assert_channels(
        archives.read(write_rows(path, np.where(kept, noise(3000).astype(str), "")), rate=12800).only,
        expected,
    )
    assert_channels(
        archives.read(write_rows(path, N % 2048, noise(3000)), rate=12800).only, {"ch1": noise(3000)}
    )


def test_sensors_that_share_a_table_are_not_mixed(tmp_path):
    columns = np.repeat(SECONDS, 2), ["DE", "NDE"] * 3000, noise(6000)
    path = write_rows(tmp_path / "a.csv", *columns, header="time,sensor,value\n")
    with pytest.raises(
        edgecm.InputError, match=r"line 3: column sensor has both 'DE' and 'NDE'.*--where 'sensor=DE'"
    ):
        archives.read(path, skip_bad=True)
    assert_channels(archives.read(path, where="sensor=NDE").only, {"value": noise(6000)[1::2]}, 12800)
    with pytest.raises(edgecm.InputError, match="has no row for --where"):
        archives.read(path, where="sensor=X")
    path.write_text(rows_of([(NOON + 600 * n, f"T{n % 2}", 900 + n) for n in range(6)]))
    with pytest.raises(edgecm.InputError, match="--where '2=T0'"):
        archives.read(path, rate=12800)
    assert [each.rpm for each in archives.read(path, rate=12800, where="2=T1").recordings] == [901, 903, 905]


HOURS = [NOON + 3600 * n for n in range(8)]


def test_rows_that_are_newest_first_are_sorted(tmp_path):
    (path := tmp_path / "a.csv").write_text(rows_of((time, 900 + n) for n, time in enumerate(HOURS[::-1])))
    read = archives.read(path, rate=12800)
    assert (read.times, read.recordings[0].rpm, "were sorted" in read.notes) == (HOURS, 907, True)
    assert archives.read(path, rate=12800, order="name").recordings[0].rpm == 900
    late = [NOON + 3600 * n for n in [*range(20, 40), *range(19, 0, -1)]]
    path.write_text(rows_of((time, 900) for time in late))
    with pytest.raises(edgecm.InputError, match=r"keep going back in time. Pass --order time"):
        archives.read(path, rate=12800)
    assert archives.read(path, rate=12800, order="time").times == sorted(late)


@pytest.mark.parametrize("row", [0, 3, 6])
@pytest.mark.parametrize("stray", [0, NOON + 10**8])
def test_one_row_s_stray_time_moves_no_other(tmp_path, row, stray):
    (path := tmp_path / "a.csv").write_text(
        rows_of((stray if n == row else time, 900) for n, time in enumerate(HOURS))
    )
    read = archives.read(path, rate=12800)
    assert (read.times, "jumps out of line" in read.notes) == (HOURS, True)


def test_rows_under_a_header_with_an_index_and_a_rate(tmp_path):
    header = ",time,fs,rpm," + ",".join(f"s{n}" for n in range(512)) + "\n"
    (path := tmp_path / "a.csv").write_text(
        header + rows_of((n, time, 6400, 900) for n, time in enumerate(HOURS))
    )
    read = archives.read(path)
    assert (read.times, read.recordings[0].rate_hz, read.recordings[0].n_samples) == (HOURS, 6400, 512)
