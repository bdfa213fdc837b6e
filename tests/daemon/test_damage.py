"""A state folder with damage at any place opens with a state that it once committed, and can save again."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import msgpack
import numpy as np
import pytest
from structlog.testing import capture_logs

from edgecm.common.errors import VersionError
from edgecm.daemon.state.file import write_states
from edgecm.daemon.state.folder import StateFolder
from edgecm.delivery.outbox import Outbox

OLDER = {name: {"small": 1, "large": name * 3000} for name in ("a", "b")}
NEWER = {name: parts | {"small": 2} for name, parts in OLDER.items()}
VERSION_BYTE = 63  # a higher number there is a later release's file, which is refused untouched


def commit(outbox, states, n_messages):
    for _ in range(n_messages):
        outbox.put({"kind": "reading", "asset": "T01"}, lambda _, order: msgpack.packb({"order": order}))
    with outbox.committing(outbox.take_staged(), "memo") as database:
        write_states(database, states)


def orders(outbox):
    found = []
    while batch := outbox.next_batch(10**6):
        found += [msgpack.unpackb(item.message)["order"] for item in batch.items]
        outbox.settle(batch)
    return found


@pytest.fixture
def original(tmp_path):
    with closing(StateFolder(tmp_path / "original")) as folder:
        outbox = Outbox(folder.connect, 10**6)
        commit(outbox, OLDER, 0)
        folder.save_spare()
        commit(outbox, NEWER, 200)
    return tmp_path / "original"


def damages(whole):
    random = np.random.default_rng(0)
    yield from (whole[:size] for size in [0, 1, 99, *range(2048, len(whole), 2048)])
    yield from (whole[:at] + bytes(4096) + whole[at + 4096 :] for at in range(0, len(whole), 4096))
    used = np.flatnonzero(np.diff(np.frombuffer(whole, np.uint8)))
    for at in [*range(100), *random.choice(used, 300)]:
        if at != VERSION_BYTE:
            yield whole[:at] + bytes([whole[at] ^ random.integers(1, 256)]) + whole[at + 1 :]


@pytest.mark.slow
def test_any_damage_to_the_state(original, tmp_path):
    n_from_spare = 0
    for damaged in damages((original / "state.db").read_bytes()):
        shutil.rmtree(copy := tmp_path / "copy", ignore_errors=True)
        shutil.copytree(original, copy)
        (copy / "state.db").write_bytes(damaged)
        with closing(StateFolder(copy)) as folder, capture_logs() as logs:
            states = folder.load_states()
            assert all(states[name] in (OLDER[name], NEWER[name]) for name in OLDER)
            assert states.keys() == OLDER.keys()
            assert states == NEWER or logs
            n_from_spare += states != NEWER

            outbox = Outbox(folder.connect, 10**6)
            commit(outbox, NEWER, 1)
            assert folder.load_states() == NEWER
            serials = [serial for _, serial in orders(outbox)]
            assert len(set(serials)) == len(serials) > 0
            assert len(serials) + outbox.dropped["damaged"] == 201 or logs
    assert n_from_spare > 20


def test_a_truncated_file_keeps_its_first_messages_and_their_order(original):
    path = original / "state.db"
    with closing(StateFolder(original)) as folder:
        outbox = Outbox(folder.connect, 10**6)
        commit(outbox, NEWER, 1000)
        origin = orders(outbox)[0][0]
        path.write_bytes(path.read_bytes()[:-8192])
        assert folder.load_states() == NEWER
        outbox = Outbox(folder.connect, 10**6)
        commit(outbox, NEWER, 1)
        *left, new = orders(outbox)
    assert 800 < len(left) == 1200 - outbox.dropped["damaged"] < 1200
    assert new[0] == origin
    assert new[1] > 1200


def test_a_damaged_spare_is_set_aside_and_only_the_latest_five_are_kept(original):
    with closing(StateFolder(original)) as folder:
        (original / "gear-damaged-1.json").write_text("a user's own")
        for number in range(7):
            (original / "spare.db").write_bytes(bytes([number]) * 5000)
            assert folder.load_states() == NEWER
        assert sorted(path.read_bytes()[0] for path in folder.damaged_files) == [2, 3, 4, 5, 6]
        assert (original / "gear-damaged-1.json").exists()
        folder.save_spare()
        (original / "state.db").unlink()
        assert folder.load_states() == NEWER


def test_a_later_version_is_refused_untouched_unless_only_the_spare_claims_it(original):
    def claim(name):
        with closing(sqlite3.connect(original / name)) as database:
            database.execute("PRAGMA user_version = 3")

    with closing(StateFolder(original)) as folder:
        claim("spare.db")
        assert (folder.load_states(), len(folder.damaged_files)) == (NEWER, 1)
        folder.save_spare()
        claim("spare.db")
        claim("state.db")
        with pytest.raises(VersionError):
            folder.load_states()
        assert len(folder.damaged_files) == 1


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_what_root_writes_goes_to_the_folder_s_owner(original):
    os.chown(original, 4321, 4321)
    (original / "other").touch()
    StateFolder(original).close()
    owners = {path.name: path.stat().st_uid for path in Path(original).iterdir()}
    assert owners == {"state.db": 4321, "spare.db": 4321, "lock": 4321, "other": 0}
