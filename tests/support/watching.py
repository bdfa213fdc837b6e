"""Files that are written slowly into a watched folder, while its daemon is killed."""

import random
import signal
import time

import numpy as np

from tests.support.processes import read_jsonl, until

SAME = ("state", "health", "fidelity_db", "baseline_distance_deg", "rms_g", "score", "impacts_hz")


def watch_with_kills(processes, archive, flags, n_kills, pause_s):
    """Each channel's readings from the folder and from a replay, as rows of their times and `SAME`."""
    (folder := processes.folder / "incoming").mkdir()
    files, chance, collector = sorted(archive.iterdir()), random.Random(0), processes.collector()
    own = ["--collector", collector.endpoint, "--publish-every", 0, "--save-every", 0.3, "--settle", 0.2]
    daemon, kills = processes.watcher(folder, *flags, *own), set(chance.sample(files, n_kills))
    for path in files:
        with (folder / path.name).open("wb", buffering=0) as file:
            file.write((data := path.read_bytes())[: len(data) // 2])
            time.sleep(pause_s)
            if path in kills:
                time.sleep(chance.uniform(0.3, 0.9))
                daemon.stop(signal.SIGKILL)
                daemon = processes.watcher(folder, *flags, *own)
            file.write(data[len(data) // 2 :])
    processes.run("replay", archive, *flags, "--out", processes.folder / "replayed.jsonl")
    replayed = read_jsonl(processes.folder / "replayed.jsonl")
    last = "edgecm_fleet_last_judged_timestamp_seconds"
    end = max(each["time"] for each in replayed if each["state"] == "monitoring")
    until(lambda: any(each.value >= end for each in collector.samples(last)), lambda: daemon.log_text)
    until(lambda: not daemon.metric("edgecm_watched_files_waiting"), "the last files")
    time.sleep(0.5)
    assert daemon.stop() == 0
    return [
        sorted((each["channel"], each["time"], *map(each.get, SAME)) for each in readings)
        for readings in (collector.readings(), replayed)
    ]


def assert_same(watched, replayed):
    """Returns the largest difference of a figure, as a share of the replay's."""
    assert [row[:4] for row in watched] == [row[:4] for row in replayed]
    ours, theirs = (np.array([row[4:] for row in rows], float) for rows in (watched, replayed))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)
    return np.nanmax(abs(ours - theirs) / np.maximum(abs(theirs), 1e-9))
