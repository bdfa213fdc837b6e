"""`--condition` and `--scada`."""

import re

import h5py
import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy.io import savemat

import edgecm
from edgecm.archive.listing import Listing
from edgecm.archive.settings import ArchiveSettings

NOISE = np.random.default_rng(0).standard_normal((3, 1024)).round(4)
MARCH_1 = 1772323200

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def conditions(path, **settings):
    recordings = list(edgecm.read_archive(path, 12800, **settings))
    assert all(len(each.channels) == 1 and each.n_samples == 1024 for each in recordings)
    return [each.conditions for each in recordings]


def in_hdf5(path):
    with h5py.File(path, "w") as file:
        file["acc"] = NOISE[0]
        file.attrs["Power"] = 1450


def as_text(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.6f", ",", header=header, comments="")


WAYS = {
    "column.csv": lambda path: as_text(path, "acc,Power [kW]", NOISE[0], np.full(1024, 1450)),
    "rising.csv": lambda path: as_text(path, "Power,acc", np.linspace(1400, 1500, 1024), NOISE[0]),
    "header.csv": lambda path: as_text(path, "# Power: 1450 kW\nacc", NOISE[0]),
    "scalar.npz": lambda path: np.savez(path, acc=NOISE[0], power=1450),
    "slow.npz": lambda path: np.savez(path, acc=NOISE[0], power=[1400, 1500, 1450]),
    "scalar.mat": lambda path: savemat(path, {"acc": NOISE[0], "power": 1450}),
    "attribute.h5": in_hdf5,
    "lists.parquet": lambda path: parquet.write_table(pa.table({"acc": [NOISE[0]], "power": [1450]}), path),
}


@pytest.mark.parametrize("name", WAYS)
def test_a_condition_is_read_and_is_no_channel(tmp_path, name):
    WAYS[name](tmp_path / name)
    assert conditions(tmp_path / name, condition="power") == [{"power": pytest.approx(1450)}]


def test_a_condition_for_each_row(tmp_path):
    times, powers = MARCH_1 + 600 * np.arange(3), [200, np.nan, 900]
    np.savez(tmp_path / "a.npz", acc=NOISE, time=times, power=powers)
    names = ",".join(["time", "power", *(f"s{n}" for n in range(1024))])
    as_text(tmp_path / "named.csv", names, times, powers, NOISE)
    as_text(tmp_path / "bare.csv", "", times, powers, NOISE)
    for name, fields in (("a.npz", None), ("named.csv", None), ("bare.csv", "time,power")):
        found = conditions(tmp_path / name, condition="power", row_fields=fields)
        assert found == [{"power": 200}, {}, {"power": 900}]


def test_a_mistyped_condition_is_refused_and_one_that_goes_missing_is_noted(tmp_path):
    np.savez(tmp_path / "1.npz", acc=NOISE[0], power=1450)
    np.savez(tmp_path / "2.npz", acc=NOISE[1])
    with pytest.raises(edgecm.InputError, match=r"1\.npz: has no number for --condition powr"):
        conditions(tmp_path, condition="powr", skip_bad=True)
    with pytest.warns(UserWarning, match=r"2\.npz: has no power, so its limits are wider"):
        assert conditions(tmp_path, condition="power") == [{"power": 1450}, {}]


@pytest.fixture
def joined(tmp_path):
    """Recordings of T07 at 00:03, 00:13 and 00:23 on 1 March, with the table among them."""
    (folder := tmp_path / "T07").mkdir()
    for number, samples in enumerate(NOISE):
        np.save(folder / f"2026-03-01_00-{number}3-00.npy", samples)

    def read(table, **settings):
        (folder / "scada.csv").write_text(table)
        return conditions(folder, scada=folder / "scada.csv", **settings)

    return read


@pytest.mark.parametrize(
    "table",
    [
        "time,P\n2026-03-01 00:00,1.5\n2026-03-01 00:10,2\n2026-03-01 00:20,3\n",
        "TimeStamp;P\n01.03.2026 00:20;3\n01.03.2026 00:10;2\n01.03.2026 00:00;1,5\n",
        "Date,Time,P\n,,kW\n03/01/2026,00:00,1.5\n03/01/2026,00:10,2\n03/01/2026,00:20,3\n03/13/2026,00:00,9\n",
        "# Exported, by hand\n# Date and time,P\n2026-03-01T01:00+01:00,1.5\n2026-03-01T00:10Z,2\n"
        "2026-03-01T00:10Z,2\n2026-03-01T00:20Z,3\n",
        f"timestamp\tP\tStatus\n{MARCH_1}000\t1.5\tRun\n{MARCH_1 + 600}000\t2\tRun\n"
        f"{MARCH_1 + 1200}000\t3\tRun\n",
        "Zeit,P\n46082,1.5\n46082.00694444,2\n46082.01388889,3\n",
        ",P\n2026-03-01 00:00:00,1.5\n2026-03-01 00:10:00,2\n2026-03-01 00:20:00,3\n",
        "WTG,time,P\nT-7,2026-03-01 00:00,1.5\nT08,2026-03-01 00:00,9\nT-7,2026-03-01 00:10,2\n"
        "T-7,2026-03-01 00:20,3\n",
        "".join(f'{{"time": {MARCH_1 + 600 * n}, "P": {value}}}\n' for n, value in enumerate((1.5, 2, 3))),
    ],
)
def test_scada_tables_as_operators_have_them(joined, table):
    assert joined(table) == [{"P": 1.5}, {"P": 2}, {"P": 3}]


def rows(header, *cells):
    return "\n".join(
        [header, *(f"2026-03-01 00:{n}0,{each}" for n, each in enumerate(cells) if each is not None)]
    )


@pytest.mark.parametrize("gap", [None, "", "NaN", "#N/A", "Bad", "-9999", "5\n2026-03-01 00:10,6"])
def test_a_gap_in_the_table_is_a_missing_condition_and_never_an_old_value(joined, gap):
    with pytest.warns(UserWarning, match="no values for 1 of 3 recordings"):
        assert joined(rows("time,P", 1, gap, 3, 4, 5)) == [{"P": 1}, {}, {"P": 3}]


def test_numbers_as_a_spreadsheet_shows_them(joined):
    assert joined(rows("time,P", '"1,450.5"', '"1,450"', "\N{MINUS SIGN}2")) == [
        {"P": 1450.5},
        {"P": 1450},
        {"P": -2},
    ]
    european = rows("time,P", "1.450|5", "1 450", "1|450").replace(",", ";").replace("|", ",")
    assert joined(european) == [{"P": 1450.5}, {"P": 1450}, {"P": 1.45}]


def test_a_row_may_be_stamped_at_the_end_of_its_period(joined):
    assert joined(rows("time,P", 1, 2, 3, 4), scada_stamp="end") == [{"P": 2}, {"P": 3}, {"P": 4}]


def test_condition_chooses_among_many_columns_and_the_speed_comes_too(joined, tmp_path):
    header = ",".join(["time", "Generator RPM", "Power (kW)", *(f"x{n}" for n in range(20))])
    table = rows(header, *(f"{1500 + n},{n}" + ",0" * 20 for n in range(3)))
    assert joined(table, condition="power") == [{"power": 0}, {"power": 1}, {"power": 2}]
    recordings = edgecm.read_archive(
        tmp_path / "T07", 12800, scada=tmp_path / "T07/scada.csv", condition="x1"
    )
    assert [each.rpm for each in recordings] == [1500, 1501, 1502]
    with pytest.raises(edgecm.InputError, match="Choose with --condition"):
        joined(table)


@pytest.mark.parametrize(
    ("table", "settings", "words"),
    [
        ("a,b\n1,2\n", {}, "has no header with the columns time"),
        ("time,P\n", {}, "has no row with a time"),
        (rows("time,P", 1) + "\nnoon,2", {}, "line 3: the time is 'noon'"),
        ("time,P\n03/01/2026 00:00,1\n", {}, "Pass --date-order"),
        (rows("time,P", "Run", "Stop"), {}, "no column of numbers"),
        (rows("time,P", "Run", "Stop"), {"condition": "P"}, "the column P holds too few numbers"),
        (
            rows("time,P", 1),
            {"condition": "Q"},
            "no number for --condition Q, and scada.csv has only time, P",
        ),
        (rows("time,P", 1), {"rpm_from": "N"}, "has nothing for --rpm-from N"),
        (rows("time,turbine,P", "A,1", "B,2"), {}, "has rows for A, B, but none for T07"),
        (rows("time,P", 1), {"every_s": 600, "start": "0"}, "has no date, so --scada cannot be joined"),
    ],
)
def test_a_table_that_cannot_serve_is_refused_with_the_cause(joined, table, settings, words):
    with pytest.raises(edgecm.InputError, match=re.escape(words)):
        joined(table, **settings)


def test_each_asset_gets_its_own_rows(tmp_path):
    for asset in ("T01", "T02"):
        (tmp_path / "farm" / asset).mkdir(parents=True)
        np.save(tmp_path / "farm" / asset / "2026-03-01_00-03-00.npy", NOISE[0])
    (tmp_path / "s.csv").write_text("time,turbine,P\n2026-03-01,T02,2\n2026-03-01,T01,1\n")
    archives = Listing([tmp_path / "farm"]).assets(ArchiveSettings(rate=12800, scada=tmp_path / "s.csv"))
    found = {name: [each.load().conditions for each in archive] for name, archive in archives.items()}
    assert found == {"T01": [{"P": 1}], "T02": [{"P": 2}]}
