"""Which files are read, as whose, in what order and at what times."""

import os
import zipfile

import numpy as np
import pytest

import edgecm
from edgecm.archive.listing import Listing
from edgecm.archive.settings import ArchiveSettings
from tests.support.archives import NOON, noise, read, uff_bytes, write_rows


def save(folder, *names, shape=(200,)):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        np.save(folder / f"{name}.npy", noise(*shape))


def listed(*paths, **settings):
    return [(each.path.stem, each.time) for each in read(*paths, **{"rate": 100} | settings).recordings]


@pytest.mark.parametrize(
    "name",
    [
        *(
            "b_2026.03.01.12.00.00",
            "a_2026-03-01T12-00-00",
            "c20260301_120000",
            "2026-03-01 1200",
            "T7_20260301120000000",
        ),
        *(
            "01.03.2026_12.00.00",
            f"acc_{NOON}",
            f"{NOON}000",
            "2026/03/01/120000",
            "2026-03-01/acc_12-00-00",
            "2026-03-01 12-00-00 PM",
            "01Mar2026_1200",
            "2026-3-1_12-00-00",
            "2026-03-01T14-00-00+0200",
            "2026-03-01_7-00-00-0500",
        ),
    ],
)
def test_a_name_gives_the_time(tmp_path, name):
    save(tmp_path, name)
    assert read(tmp_path, rate=100).times == [NOON]


def test_times_give_the_order(tmp_path):
    save(tmp_path, "b_2026.03.01.12.00.00", "a_2026.03.01.12.10.00")
    (tmp_path / "README.txt").write_text("notes")
    assert read(tmp_path, rate=100).times == [NOON, NOON + 600]
    assert read(tmp_path, rate=100, start="1970-01-02").times == [86400, 87000]
    save(tmp_path, "stray")
    with pytest.raises(edgecm.InputError, match=r"stray\.npy: has no time"):
        edgecm.read_archive(tmp_path, 100)
    assert read(tmp_path, rate=100, skip_bad=True).times == [NOON, NOON + 600]


def test_day_and_month_are_not_guessed(tmp_path):
    save(tmp_path, "01-03-2026_120000")
    with pytest.raises(edgecm.InputError, match=r"120000.npy: 01-03-2026 may have.*--date-order"):
        read(tmp_path, rate=100)
    assert read(tmp_path, rate=100, date_order="dmy").times == [NOON]


def test_equal_times_are_refused_and_overlaps_noted(tmp_path):
    save(tmp_path, "a_20240101_100000", "a_20240101_100001", shape=(500,))
    assert (
        "a_20240101_100001.npy: starts before the previous recording ends" in read(tmp_path, rate=100).notes
    )
    save(tmp_path, "b_20240101_100000")
    with pytest.raises(edgecm.InputError, match="same time"):
        edgecm.read_archive(tmp_path, 100)
    assert len(read(tmp_path / "a_*", rate=100).recordings) == 2


def test_files_without_times(tmp_path):
    save(tmp_path, "s10", "s2", "s1")
    assert listed(tmp_path) == listed(*sorted(tmp_path.iterdir())) == [("s1", 0), ("s2", 2), ("s10", 4)]
    assert listed(tmp_path, every=600, start=NOON) == [("s1", NOON), ("s2", NOON + 600), ("s10", NOON + 1200)]
    with pytest.raises(edgecm.InputError, match="--every"):
        listed(tmp_path, every=1)
    save(tmp_path, "healthy", "broken")
    assert listed(tmp_path / "healthy.npy", tmp_path / "broken.npy") == [("healthy", 0), ("broken", 2)]


def dated(folder, minutes):
    for number, minute in enumerate(minutes, 1):
        (folder / f"{number}.uff").write_bytes(uff_bytes(noise(20), date=f"01-Mar-26 12:{minute:02}:00"))


def test_the_dates_in_files_give_the_order(tmp_path):
    dated(tmp_path, [20, 0, 10])
    assert listed(tmp_path) == [("2", NOON), ("3", NOON + 600), ("1", NOON + 1200)]
    assert [name for name, _ in listed(tmp_path, order="name")] == ["1", "2", "3"]
    dated(tmp_path, [0, 0, 0])
    assert [time - NOON for _, time in listed(tmp_path)] == pytest.approx([0, 0.2, 0.4], abs=1e-6)


@pytest.mark.parametrize("stray", [1, 59])
def test_one_file_s_wrong_date_does_not_move_it(tmp_path, stray):
    dated(tmp_path, [10, 20, 30, stray, 50])
    assert listed(tmp_path) == [(str(number), NOON + 600 * number) for number in range(1, 6)]
    assert ("4", NOON + 60 * stray) in listed(tmp_path, order="time")


@pytest.mark.parametrize(
    ("clock", "jumps"),
    [
        ([(15, 32, 20), (15, 32, 30), (9, 38, 46), (9, 38, 56), (15, 33, 0), (15, 33, 10)], True),
        ([(23, 59, 0), (23, 59, 10), (9, 38, 46), (23, 59, 30), (23, 59, 40)], True),
        ([(2, 59, 40), (2, 59, 50), (2, 0, 0), (2, 0, 10)], True),
        ([(23, 59, 40), (23, 59, 50), (0, 0, 0), (0, 0, 10)], False),
    ],
)
def test_a_snapshot_whose_clock_jumps_backwards_in_mid_series(tmp_path, clock, jumps):
    for number, parts in enumerate(clock):
        columns = (
            *([part] * 600 for part in parts),
            (np.arange(600) * 39.0625).round(),
            noise(600),
            noise(600),
        )
        write_rows(tmp_path / f"acc_{number:05}.csv", *columns)
    found = read(tmp_path)
    assert [each.path.name for each in found.recordings] == sorted(path.name for path in tmp_path.iterdir())
    assert np.diff(found.times) == pytest.approx([10] * (len(clock) - 1))
    assert ("acc_00002.csv: the clock jumps back" in found.notes) == jumps


def test_files_whose_time_columns_each_count_from_zero(tmp_path):
    for name in "12":
        write_rows(tmp_path / f"{name}.csv", np.arange(500) / 1000, noise(500))
    found = read(tmp_path)
    assert (found.times, "end to end" in found.notes, "jumps" in found.notes) == ([0, 0.5], True, False)


def test_only_named_channels_may_come_and_go(tmp_path):
    save(tmp_path, "plain/1", shape=(200, 2))
    save(tmp_path, "plain/2")
    with pytest.raises(edgecm.InputError, match=r"2\.npy: has the channels ch1, but"):
        read(tmp_path / "plain", rate=100)
    np.savez(tmp_path / "1.npz", a=noise())
    np.savez(tmp_path / "2.npz", b=noise(), a=noise())
    assert "2.npz: has the channels b, a, unlike other files" in read(tmp_path, rate=100).notes


def test_skip_bad_lists_each_file_and_keeps_the_others_in_their_places(tmp_path):
    for number in range(5):
        write_rows(tmp_path / f"{number}.csv", noise(), noise())
    (tmp_path / "notes.txt").write_text("The sensor was changed in March.")
    (tmp_path / "1.csv").write_text("")
    (tmp_path / "2.csv").write_text((tmp_path / "0.csv").read_text().replace("\n", "\n7\n", 1))
    (tmp_path / "3.csv").write_text("garbage")
    with pytest.raises(edgecm.InputError, match=r"1\.csv: is empty\. Repair the file, or pass --skip-bad"):
        read(tmp_path, rate=100)
    found = read(tmp_path, rate=100, every=60, skip_bad=True)
    assert found.times == [0, 240]
    assert [line.split(":")[0] for line in found.notes.replace(f"{tmp_path}/", "").splitlines()] == [
        *("notes.txt", "Skipped 1.csv", "Skipped 2.csv, line 2", "Skipped 3.csv")
    ]
    with pytest.raises(edgecm.InputError, match=r"0\.csv: does not state its sample rate"):
        read(tmp_path, skip_bad=True)


def assets(*paths, by=None):
    found = Listing(paths).assets(ArchiveSettings(rate=100), by)
    return {name: len(archive.files) for name, archive in found.items()}


def test_a_folder_is_an_asset_and_one_named_by_a_date_is_a_period(tmp_path):
    save(farm := tmp_path / "farm", "T1/2025/Dec/1", "T1/2026/01/1", "T2/1", "T2/2", "T2/results/1")
    (farm / "faults.csv").write_text("asset,start\nT1,2026-03-01\n")
    (farm / "turbines.csv").write_text("name,height\nT1,80\n")
    (farm / "loop").symlink_to(farm)
    assert assets(farm) == assets(farm / "T1", farm / "T2") == {"T1": 2, "T2": 2}
    assert assets(farm / "T2/1.npy") == {"1": 1}
    assert assets(farm / "T2", by="file") == {"1": 1, "2": 1}
    with zipfile.ZipFile(tmp_path / "farm.zip", "w") as archive:
        for name in ("north/T1/10.npy", "north/T1/2.npy", "south/T1/1.npy"):
            archive.write(farm / "T2/1.npy", name)
    assert assets(tmp_path / "farm.zip") == {"north/T1": 2, "south/T1": 1}
    with pytest.raises(edgecm.InputError, match=r"holds several assets \(T1, T2\)"):
        edgecm.read_archive(farm, 100)


def test_undated_files_of_rows_are_each_an_asset(tmp_path):
    for name in ("DATASET02", "DATASET03"):
        np.savetxt(
            tmp_path / f"{name}.csv", [[0, 900, *noise(512)], [0.001, 950, *noise(512)]], delimiter=","
        )
    assert assets(tmp_path) == {"DATASET02": 1, "DATASET03": 1}


def test_paths_that_hold_nothing_are_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "a.xlsx").write_bytes(b"PK\3\4")
    (bad := tmp_path / "in").mkdir()
    (bad / "a.zip").write_bytes(b"PK\3\4")
    causes = {
        "pipe": "is a pipe",
        "x*": "matches no",
        "x": "cannot be read",
        "a.xlsx": "workbook",
        "in": "not a whole zip",
    }
    for name, cause in causes.items():
        with pytest.raises(edgecm.InputError, match=cause):
            read(tmp_path / name)


def test_the_library_takes_the_flags_and_tells_its_notes(tmp_path):
    save(tmp_path, "1", "2")
    with pytest.warns(UserWarning, match="end to end"):
        first, _ = edgecm.read_archive(tmp_path, 100, unit="mg", rpm=900)
    assert (first.channels["ch1"][0], first.rpm) == (noise()[0] / 1000, 900)
    with pytest.raises(edgecm.InputError, match=r"sensitivity.0 should have its units"):
        edgecm.read_archive(tmp_path, 100, sensitivity="100")


def test_a_counter_after_the_day_is_no_time(tmp_path):
    save(tmp_path, *(f"2026030{day}_{number:04}" for day in (1, 2) for number in range(1, 71)))
    found = read(tmp_path, rate=100)
    assert [each.path for each in found.recordings] == sorted(tmp_path.iterdir())
    assert found.times == [NOON + hours * 3600 + 2 * number for hours in (-12, 12) for number in range(70)]


def test_files_of_sensors_that_take_turns_are_not_mixed(tmp_path):
    save(
        tmp_path,
        *(
            f"turns/{name}_2026030{day}_12000{at}"
            for day in range(1, 7)
            for at, name in ((0, "DE"), (5, "NDE"))
        ),
    )
    assert assets(tmp_path / "turns") == {"DE": 6, "NDE": 6}
    save(
        tmp_path,
        *(f"speeds/2026030{day}_{rpm}rpm" for day, rpm in enumerate((900, 900, 950, 900, 950, 950), 1)),
    )
    assert assets(tmp_path / "speeds") == {"speeds": 6}
    save(tmp_path, *(f"undated/T{turbine}_{number}" for turbine in "12" for number in "123"))
    assert "several series (T1, T2)" in read(tmp_path / "undated", rate=100).notes
    assert assets(tmp_path / "undated", by="name") == {"T1": 3, "T2": 3}


def test_read_archive_takes_the_flags_under_their_own_names(tmp_path):
    for number in range(2):
        np.savez(tmp_path / f"{number}.npz", a=np.arange(999.0) % 7.5, b=np.arange(999.0) % 5.5)
    found = [
        (each.time, *each.channels) for each in edgecm.read_archive(tmp_path, rate=100, channel="a", every=50)
    ]
    assert found == [(0, "a"), (50, "a")]
