"""What a killed process leaves behind."""

import os
import subprocess
import sys

import pytest

from edgecm.common.files import replacing
from edgecm.common.scratch import scratch_folder

KILLED = """
import os, pathlib, sys
from edgecm.common.files import replacing
from edgecm.common.scratch import scratch_folder
with {} as it:
    os.kill(os.getpid(), 9)
"""


def kill_within(work, folder):
    assert subprocess.run([sys.executable, "-c", KILLED.format(work)], cwd=folder).returncode == -9


def test_a_file_that_was_being_written_leaves_nothing(tmp_path):
    kill_within("replacing(pathlib.Path('out.csv'))", tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_the_next_process_removes_a_dead_ones_folder_and_no_living_ones(tmp_path):
    kill_within("scratch_folder(pathlib.Path())", tmp_path)
    with scratch_folder(tmp_path) as living:
        for each in tmp_path.iterdir():
            os.utime(each, (0, 0))
        with scratch_folder(tmp_path) as new:
            assert set(tmp_path.iterdir()) == {living, new}
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("has_unnamed_files", [True, False])
def test_a_file_takes_its_place_only_when_whole(tmp_path, monkeypatch, has_unnamed_files):
    if not has_unnamed_files:
        monkeypatch.delattr(os, "O_TMPFILE")
    (path := tmp_path / "out").write_text("old")
    with replacing(path) as file:
        file.write("new")
        assert path.read_text() == "old"
    assert (path.read_text(), list(tmp_path.iterdir())) == ("new", [path])
