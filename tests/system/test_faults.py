"""What a nacelle does to real processes. After each, the daemon goes on by itself with all that it saved.

A producer that restarts and an oversized frame are in `test_daemon.py`. A second daemon and new settings are
in `test_restart.py` and `test_control.py`.
"""

import os
import re
import shutil
import signal
import socket
import sqlite3
import time
import urllib.request
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest

from edgecm.daemon.state.file import peek
from tests.support.messages import deliver, judged
from tests.support.namespaces import small_disk
from tests.support.needs import missing, need
from tests.support.processes import command, free_endpoint, until
from tests.support.signals import BLOCK, ringing

YEAR_S = 365 * 86400


def saved(site, part, channel="ch1"):
    return peek(site.state, part).get(channel, {}).get(part, {})


def query(path, statement):
    with closing(sqlite3.connect(path, timeout=60)) as database:
        return database.execute(statement).fetchone()[0]


@contextmanager
def between_commits(path):
    """The file, to be damaged. A commit that was under way would write its own pages over the damage."""
    # Closing any descriptor of a file drops this process's locks on it, so the writes are not buffered.
    with path.open("r+b", buffering=0) as file, closing(sqlite3.connect(path, timeout=60)) as database:
        database.execute("BEGIN EXCLUSIVE")
        yield file


def raise_a_warning(site, *arguments):
    site.start(*arguments).feed(81)
    site.feed(3, gain=3)
    assert site.health() == "warning"


def test_a_long_silence_is_not_health_and_clears_no_warning(site, processes):
    collector = processes.collector("--silent-after", 1)
    named = [f"--channel={name}" for name in ("well", "ill", "absent")]
    daemon = site.start(
        "--silent-after", 1, "--collector", collector.endpoint, "--publish-every", 0, *named
    ).daemon

    def stream(count, **gains):
        with processes.producer(daemon) as producer:
            for _ in range(count):
                for channel, gain in gains.items():
                    producer.send(site.machine.samples(gain).astype("<f4"), channel, remaining=0)

    stream(81, well=1, ill=1)
    daemon.wait_for("edgecm_blocks_total", 162)
    stream(3, well=1, ill=3)
    daemon.wait_for("edgecm_health", 1, channel="ill", health="warning")
    for service, prefix, n_silent in ((daemon, "edgecm", 3), (collector, "edgecm_fleet", 2)):
        service.wait_for(f"{prefix}_health", 1, channel="ill", health="warning")
        service.wait_for(f"{prefix}_silent", n_silent)
        words = [service.word(f"{prefix}_{each}", channel="well") for each in ("health", "status")]
        assert words == ["unknown", "silent"]
        assert service.word(f"{prefix}_status", channel="ill") == "warning"
        assert not service.samples(f"{prefix}_score") + service.samples(f"{prefix}_fidelity_decibels")
    said = site.run("status")
    assert "T01 well: SILENT; was ok since" in said
    assert "No frame of this name has come" in said
    until(lambda: "well" in str(daemon.log("channels have gone silent")), "the log")

    until(lambda: stream(1, well=1) or daemon.word("edgecm_status", channel="well") == "ok", "its return")


@contextmanager
def commissioned_on_a_small_disk(site, processes):
    collector = processes.collector()
    with small_disk(site.state, 8) as disk:
        processes.launcher = [*disk.enter, *processes.launcher]
        settings = ("--collector", collector.endpoint, "--publish-every", 0, "--save-every", 0.1)
        site.start(*settings).feed(81)
        assert site.daemon.stop() == 0
        yield collector, disk, settings


@pytest.mark.parametrize("disk_is", ["full", "read-only"])
def test_a_damaged_state_on_a_disk_that_takes_nothing_needs_nobody(site, processes, disk_is):
    with commissioned_on_a_small_disk(site, processes) as (collector, disk, settings):
        with disk.seen(site.state / "state.db").open("r+b") as file:
            file.write(b"damaged")
        if disk_is == "full":
            with pytest.raises(OSError, match="No space"):
                disk.seen(site.state / "filler").write_bytes(bytes(2**23))
        else:
            disk.run("mount", "-o", "remount,ro", site.state)
        assert site.start(*settings).health() == "ok"
        site.feed(3, gain=3)
        collector.wait_for("edgecm_fleet_health", 1, health="warning")
        if disk_is == "full":
            disk.seen(site.state / "filler").unlink()
            until(lambda: site.daemon.log("the state is saved again"), lambda: site.daemon.log_text)
            site.daemon.stop(signal.SIGKILL)
            assert (site.start(*settings).health(), site.daemon.metric("edgecm_damaged_files")) == (
                "warning",
                1,
            )


def test_a_full_disk_costs_nothing_once_there_is_room_and_does_not_stop_a_start(site, processes):
    with commissioned_on_a_small_disk(site, processes) as (collector, disk, settings):
        filler = disk.seen(site.state / "filler")
        with pytest.raises(OSError, match="No space"):
            filler.write_bytes(bytes(2**23))

        site.start(*settings).feed(3, gain=3)
        collector.wait_for("edgecm_fleet_health", 1, health="warning")
        until(lambda: site.daemon.log("cannot save the state"), "a failed save")
        assert "full" in site.daemon.log("cannot save the state")[0]["cause"]
        check = [
            "run",
            "--check",
            "--source",
            site.daemon.endpoint,
            "--asset",
            "T01",
            "--state-dir",
            site.state,
        ]
        assert "a restart would lose it" in disk.run(*command(*check), status=1)
        filler.unlink()
        until(lambda: site.daemon.log("the state is saved again"), "a save")
        site.daemon.stop(signal.SIGKILL)

        disk.run("mount", "-o", "remount,ro", site.state)  # as a worn card ends
        assert site.start(*settings).health() == "warning"
        site.feed(6, gain=9)
        collector.wait_for("edgecm_fleet_health", 1, health="alarm")
        assert site.daemon.stop() == 1
    assert sum(reading["blocks"] for reading in collector.readings()) == 90


def test_a_damaged_state_file_is_set_aside_and_the_warning_stands(site, processes):
    raise_a_warning(site)
    site.feed(7, ["young"])
    site.daemon.stop()
    before, path = peek(site.state), site.state / "state.db"
    whole = path.read_bytes()
    flipped = whole.replace(b"warning", b"worning")
    for number, damaged in enumerate([whole[: len(whole) // 2], bytes(100) + whole[100:], flipped, b""], 1):
        path.write_bytes(damaged)
        site.start()
        assert (site.health(), len(site.daemon.log("state is damaged"))) == ("warning", 1)
        assert site.daemon.metric("edgecm_damaged_files") == number
        assert site.daemon.stop() == 0
        assert saved(site, "commissioning", "young") == before["young"]["commissioning"]
        assert saved(site, "verdict") == before["ch1"]["verdict"]
    assert whole[: len(whole) // 2] in [each.read_bytes() for each in site.state.glob("state-damaged-*")]


def test_a_file_that_is_damaged_while_it_runs_is_made_again_from_memory(site, processes):
    collector = processes.collector()
    raise_a_warning(site, "--collector", collector.endpoint, "--publish-every", 0, "--save-every", 0.1)
    site.daemon.wait_for("edgecm_health", 1, health="warning")
    until(lambda: sum(each["blocks"] for each in collector.readings()) == 84, "delivery")
    for name in ("state.db", "spare.db"):
        with between_commits(site.state / name) as file:
            file.write(bytes(8192))
    site.feed(7, ["young"])
    site.daemon.wait_for("edgecm_damaged_files", 2)
    assert site.daemon.stop() == 0
    assert (saved(site, "verdict")["health"], saved(site, "commissioning", "young")["n_seen"]) == (
        "warning",
        7,
    )
    assert sum(each["blocks"] for each in collector.readings()) == 91


def test_a_file_that_is_emptied_while_it_runs_gets_every_channel_back_and_counts_its_loss(site):
    site.start("--collector", free_endpoint(), "--publish-every", 0, "--save-every", 0.1).feed(5, ["a", "b"])
    # Not `edgecm_outbox_messages`, which counts them from the start of their commit.
    until(lambda: query(site.state / "state.db", "SELECT count(*) FROM outbox") == 10, "a save")
    with between_commits(site.state / "state.db") as file:
        file.truncate(0)
    site.feed(1, ["a"])
    site.daemon.wait_for("edgecm_messages_dropped_total", 10, kind="damaged")
    assert (site.daemon.metric("edgecm_damaged_files"), saved(site, "commissioning", "b")["n_seen"]) == (1, 5)


def test_an_address_that_comes_only_with_the_link_does_not_hold_up_a_start(processes):
    need("ip", "iproute2")
    processes.launcher = [
        "unshare",
        "--net",
        "--map-root-user",
        "sh",
        "-c",
        'ip link set lo up; exec "$@"',
        "sh",
    ]
    processes.launcher += command()
    daemon = processes.daemon("--metrics", "192.0.2.1:9480", socket=())
    assert daemon.log("metrics wait for this machine to have their address")


def test_a_bad_page_that_only_delivery_reads_does_not_block_the_outbox(site, processes):
    endpoint = free_endpoint()
    site.start("--collector", endpoint, "--publish-every", 0, "--save-every", 0.1).feed(79)
    until(lambda: saved(site, "commissioning").get("n_seen") == 79, "a save")
    message = query(site.state / "state.db", "SELECT message FROM outbox WHERE serial = 20")
    with between_commits(site.state / "state.db") as file:
        data = file.read()
        for found in re.finditer(re.escape(message), data):
            file.seek(found.start() // 4096 * 4096)
            file.write(bytes(4096))
    collector = processes.collector(endpoint=endpoint)
    site.daemon.wait_for("edgecm_damaged_files", 1)
    until(lambda: not site.daemon.metric("edgecm_outbox_messages"), "delivery")
    assert "block 79 of 80" in collector.readings()[-1]["reason"]


def test_a_kernel_cache_that_a_power_cut_has_emptied_is_made_again(site, processes, tmp_path):
    site.start().daemon.stop()
    shutil.copytree(os.environ["NUMBA_CACHE_DIR"], tmp_path / "cache")
    processes.environment["NUMBA_CACHE_DIR"] = str(tmp_path / "cache")
    emptied = [*tmp_path.glob("cache/*/events.*.nbi"), *tmp_path.glob("cache/*/table.*.nbc")]
    assert {path.suffix for path in emptied} == {".nbi", ".nbc"}
    for path in emptied:
        path.write_bytes(b"")
    site.start().feed(1)
    # Another test's copy of the package may have left a folder here too.
    folders = [list(folder.glob("events.*.nbi")) for folder in tmp_path.glob("cache/sparse_*")]
    assert any(own and all(path.stat().st_size for path in own) for own in folders)


@pytest.fixture
def set_clock(processes, tmp_path):
    """Moves the wall clock of the services that start from now on, while they run."""
    libraries = [*Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")]
    if not libraries:
        missing("libfaketime (Debian: faketime)")

    def move(seconds):
        (tmp_path / "clock.new").write_text(f"{seconds:+d}\n")
        (tmp_path / "clock.new").replace(tmp_path / "clock")

    move(0)
    processes.environment |= {
        "LD_PRELOAD": str(libraries[0]),
        "FAKETIME_TIMESTAMP_FILE": str(tmp_path / "clock"),
        "FAKETIME_CACHE_DURATION": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "FAKETIME_FORCE_MONOTONIC_FIX": "0",
        "NO_FAKE_STAT": "1",
    }
    return move


def test_a_clock_that_jumps_either_way_hides_nothing_and_stops_nothing(site, processes, request):
    collector = processes.collector()
    set_clock = request.getfixturevalue("set_clock")
    site.start("--collector", collector.endpoint, "--publish-every", 0, "--save-every", 0.1).feed(81)
    stamp = "edgecm_last_block_timestamp_seconds"
    for jump_s, gain, health in ((3 * YEAR_S, 1, "ok"), (-20 * YEAR_S, 3, "warning")):
        set_clock(jump_s)
        until(lambda at=jump_s: abs(site.daemon.metric(stamp) - time.time() - at) < 60, "the jump")
        assert site.daemon.word("edgecm_status") == "ok"
        site.feed(3, gain=gain, start=1.8e9 + jump_s)
        assert site.daemon.word("edgecm_status") == health
        until(lambda: saved(site, "standing").get("time") == site.status()["ch1"]["time"], "a save")
    collector.wait_for("edgecm_fleet_status", 1, status="warning")
    assert site.daemon.log("this computer's clock has jumped")[0]["seconds"] == pytest.approx(
        3 * YEAR_S, abs=5
    )
    assert site.daemon.stop() == 0
    assert sum(reading["blocks"] for reading in collector.readings()) == 87

    set_clock(-40 * YEAR_S)  # as a board with no battery starts
    site.start("--silent-after", 1, "--collector", free_endpoint()).daemon.wait_for("edgecm_silent", 1)
    assert site.health() == "warning"
    site.feed(1, gain=3)
    assert site.daemon.stop() == 0
    assert site.daemon.log("messages wait in the outbox for the next start")


@pytest.mark.parametrize("times", [[1e9, 1.8e9, 1e9 + 1, 1.8e9 + 1], [0, 3600, 7200, 10800]])
def test_gaps_that_only_a_daq_s_clock_shows_do_not_excuse_its_silence(processes, times):
    collector = processes.collector("--silent-after", 1)
    deliver(collector.endpoint, [judged(n, time=at, order=[7, n]) for n, at in enumerate(times)])
    collector.wait_for("edgecm_fleet_status", 1, status="silent")


@pytest.mark.long
def test_a_flood_of_ten_times_its_speed_leaves_metrics_and_memory_alone(processes):
    processes.forks = False
    daemon = processes.daemon("--method", "omp", "--commission", 4, "--save-every", 0.5)
    process, flood = psutil.Process(daemon.process.pid), ringing(8 * 16384)
    opener, memory = urllib.request.build_opener(urllib.request.ProxyHandler({})), []
    with processes.producer(daemon) as producer:
        for _ in range(30):
            for number in range(64):
                producer.send(flood, f"ch{number % 8}")
            opener.open(daemon.url, timeout=1).read()
            memory.append(process.memory_info().rss)
    daemon.wait_for("edgecm_blocks_total", 30 * 64 * 8)
    coded = daemon.metric("edgecm_blocks_total", outcome="coded")
    assert daemon.metric("edgecm_blocks_total", outcome="shed") >= 9 * coded
    assert max(memory) - memory[0] < 64 * 2**20  # of the 1 GB that was sent
    assert daemon.stop() == 0
    assert all(parts["limits"] for parts in peek(processes.folder / "state", "limits").values())


def test_stray_names_past_the_limit_neither_pile_up_nor_oust_a_saved_channel(site, processes):
    site.start().feed(5)
    site.daemon.stop()
    for life in range(2):
        daemon = site.start().daemon
        with processes.producer(daemon) as producer:
            for number in range(1000):
                producer.send(ringing(16), f"stray {life} {number}")
        daemon.wait_for("edgecm_frames_rejected_total", 1000 if life else 745, reason="channel_limit")
        site.feed(1)
        assert (daemon.metric("edgecm_channels"), len(daemon.log("frame rejected"))) == (256, 1)
        assert daemon.stop() == 0
    assert (len(peek(site.state, "standing")), saved(site, "commissioning")["n_seen"]) == (256, 7)

    site.start("--channel", "ch1", "--channel", "new").feed(1, ["new"])
    assert set(site.status()) == {"ch1", "new"}


def test_scrapes_that_a_dead_link_left_open_do_not_pile_up(processes):
    daemon = processes.daemon("--block", BLOCK)
    process, address = psutil.Process(daemon.process.pid), urlsplit(daemon.url)
    n_threads = process.num_threads()
    with ExitStack() as stack:
        for _ in range(60):
            with suppress(ConnectionError):
                stack.enter_context(socket.create_connection((address.hostname, address.port))).send(b"GET /")
        assert daemon.samples("edgecm_channels")
        until(lambda: process.num_threads() <= n_threads + 17, "threads to end", 20)
    assert daemon.log()[-1]["event"] == "ready"
