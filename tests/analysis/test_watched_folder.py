"""Which files of a watched folder are taken, when, and with what times. The clock is the test's own."""

import gzip
import os
import shutil
import time

import numpy as np
import pytest

from edgecm.analysis.watched_folder import WatchedFolder
from edgecm.archive.settings import ArchiveSettings
from edgecm.common.errors import InputError
from tests.support.processes import START

SETTLE_S = 10


class Watcher:
    def __init__(self, folder):
        self.folder, self.now, self.rows = folder, 1000.0, {}
        self.restart()

    def restart(self, patterns=(), **settings):
        settings = ArchiveSettings(rate=1000, **settings)
        self.feed = WatchedFolder(self.folder, settings, "T01", patterns, SETTLE_S, [self.folder / "state"])
        self.feed.resume(dict(self.rows), None)

    def write(self, name, n_rows=1000, seed=0, mtime=None):
        (path := self.folder / name).parent.mkdir(exist_ok=True)
        np.savetxt(path, np.random.default_rng(seed).standard_normal(n_rows), "%+.3f")
        if mtime:
            os.utime(path, (mtime, mtime))
        return path

    def taken(self, seconds=2 * SETTLE_S):
        """The name, the time and the blocks done before, of each file that is taken in this time."""
        found, end = [], self.now + seconds
        while self.now < end:
            self.now += 2.5
            while file := self.feed.next_file():
                try:
                    found.append((file.name, next(iter(list(file.frames)))[0].time, file.blocks_done))
                    self.feed.record(file, {"ch1": 1}, "monitored")
                except InputError:
                    found.append((file.name, "bad", {}))
                    self.feed.record(file, {}, "bad")
        self.rows = rows.packed if (rows := self.feed.take_rows()) else self.rows
        return found

    def names(self, *arguments):
        return [name for name, *_ in self.taken(*arguments)]


@pytest.fixture
def watcher(tmp_path, monkeypatch):
    watcher = Watcher(tmp_path)
    monkeypatch.setattr(time, "monotonic", lambda: watcher.now)
    return watcher


def test_files_go_in_the_order_of_their_dates_or_numbers_or_changes(watcher):
    for names in (["02.01.2026/b_20260102_0000.csv", "a_20260103_0000.csv"], ["n2.csv", "n10.csv"]):
        for seed, name in enumerate(reversed(names)):
            watcher.write(name, seed=seed, mtime=START + seed)
        assert watcher.names() == names
    for seed, name in enumerate("zx"):
        watcher.write(f"{name}.csv", seed=seed, mtime=START + 10 + seed)
    assert watcher.names() == ["z.csv", "x.csv"]


def test_a_file_waits_until_it_is_quiet_and_later_ones_wait_for_it_but_not_for_ever(watcher):
    watcher.write("2.csv")
    for n_rows in range(1000, 1010):
        watcher.write("1.csv", n_rows)
        assert watcher.names(5) == []
    assert watcher.names() == ["1.csv", "2.csv"]
    watcher.write("4.csv")
    assert [name for n in range(30) for name in (watcher.write("3.csv", 1000 + n) and watcher.names(5))] == [
        "4.csv"
    ]


def test_a_writer_that_pauses_is_waited_for(watcher):
    with watcher.write("1.csv").open("a"):
        assert watcher.names(100) == []
    assert watcher.names() == ["1.csv"]
    watcher.write("2.csv", 400)
    assert watcher.names(100) == []
    assert watcher.names(600) == ["2.csv"]


def test_renaming_moving_packing_and_touching_make_no_new_file(watcher):
    paths = [watcher.write(f"{number}.csv", seed=number, mtime=START + number) for number in range(5)]
    assert len(watcher.names()) == 5
    paths[0].rename(watcher.folder / "renamed.csv")
    paths[1].rename(paths[0])
    (watcher.folder / "done").mkdir()
    shutil.copyfile(paths[2], watcher.folder / "done" / "2.csv")
    (packed := watcher.folder / "3.csv.gz").write_bytes(gzip.compress(paths[3].read_bytes()))
    shutil.copystat(paths[3], packed)
    for path in paths[2:4]:
        path.unlink()
    paths[4].touch()
    watcher.restart()
    assert watcher.names(700) == []
    watcher.write("same content.csv")
    watcher.write("4.csv", seed=9)
    assert sorted(watcher.names()) == ["4.csv", "same content.csv"]


def test_a_share_that_was_away_repeats_nothing(watcher, tmp_path_factory):
    watcher.write("1.csv")
    assert watcher.names() == ["1.csv"]
    watcher.folder.rename(away := tmp_path_factory.mktemp("away") / "share")
    assert watcher.names() == []
    away.rename(watcher.folder)
    assert watcher.names() == []


def test_a_file_that_grows_goes_on_where_it_was(watcher):
    watcher.write("log.csv", mtime=START)
    assert watcher.taken() == [("log.csv", START, {})]
    watcher.write("log.csv", 2000, mtime=START + 99)
    assert watcher.taken() == [("log.csv", START, {"ch1": 1})]


@pytest.mark.parametrize(
    ("names", "settings", "offsets"),
    [
        (["a1.csv", "a2.csv"], {}, [500, 501]),
        (["2026-01-01_a.csv", "2026-01-01_b.csv"], {}, [0, 1]),
        (["a1.csv", "a2.csv"], {"every": 600, "start": START}, [0, 600]),
    ],
)
def test_times_go_forward_across_a_restart(watcher, names, settings, offsets):
    for name, offset in zip(names, offsets, strict=True):
        watcher.restart(**settings)
        watcher.write(name, mtime=START + 500)
        assert watcher.taken() == [(name, START + offset, {})]


def test_what_is_left_out_and_what_is_tried_again(watcher):
    watcher.restart(["gear*"])
    for name in ("state/gear.csv", ".gear.csv", "gear.tmp", "tower.csv", os.fsdecode(b"gear\xff.csv")):
        watcher.write(name)
    (watcher.folder / "gear.npy").write_text("no")
    os.mkfifo(watcher.folder / "gear.dat")
    assert sorted(watcher.names()) == ["gear.npy", os.fsdecode(b"gear\xff.csv")]
    assert watcher.names() == []
    watcher.restart(["gear*"])
    assert watcher.names() == ["gear.npy"]
