"""The units, the notify socket, the journal, and `--check`."""

import configparser
import os
import re
import signal
import socket
import subprocess
import sys
import time
import tomllib
from contextlib import suppress

import pytest

import edgecm
from edgecm.cli.run import RunSettings
from edgecm.collector.settings import CollectorSettings
from edgecm.common.heartbeat import Heartbeat
from tests.support import ROOT
from tests.support.needs import need
from tests.support.processes import command, free_endpoint, until
from tests.support.signals import BLOCK, ringing, small_baseline

UNITS = sorted((ROOT / "systemd").glob("*.service"))
WATCHDOG_S = 2

# The daemon as it is, except that one of its functions hangs once a file exists.
HANGING = """
import os, sys, time
from importlib import import_module
from edgecm.cli.main import main
module, owner, name = os.environ["HANG_IN"].split(":")
owner = getattr(import_module(module), owner)
real = getattr(owner, name)
def hanging(*arguments, **options):
    while os.path.exists(os.environ["HANG_WHILE"]):
        time.sleep(0.05)
    return real(*arguments, **options)
setattr(owner, name, hanging)
main()
"""


class Manager:
    """Stands where systemd would, at the end of a real socket."""

    def __init__(self, link):
        self._link = link

    def hear(self, seconds):
        messages, deadline = [], time.monotonic() + seconds
        with suppress(TimeoutError):
            while (left_s := deadline - time.monotonic()) > 0:
                self._link.settimeout(left_s)
                messages.append(self._link.recv(4096).decode())
        return messages

    def hear_until(self, wanted):
        messages = []
        until(lambda: messages.extend(self.hear(0.05)) or wanted in messages, wanted)
        return messages


@pytest.fixture
def manager(processes, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
        link.bind("")  # an abstract name, since a path this deep may not fit
        address = "@" + link.getsockname()[1:].decode()
        processes.environment |= {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": f"{WATCHDOG_S}000000"}
        yield Manager(link)


def hang_in(processes, place):
    processes.launcher = [sys.executable, "-c", HANGING]
    processes.environment |= {"HANG_IN": place, "HANG_WHILE": str(processes.folder / "hang")}
    return processes.folder / "hang"


def healthz(service):
    with service.get("healthz") as answer:
        return answer.status, answer.read().decode().split()[0]


def assert_watchdog_stops(manager, service):
    until(lambda: healthz(service) == (503, "stuck"), "the health check to fail")
    manager.hear(0.1)
    assert "WATCHDOG=1" not in manager.hear(WATCHDOG_S)


@pytest.mark.parametrize("unit", UNITS, ids=lambda path: path.name)
def test_a_unit_is_sound_and_tight(unit):
    need("systemd-analyze", "systemd")
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, verified.stdout + verified.stderr) == (0, "")
    rated = subprocess.check_output(["systemd-analyze", "security", "--offline=true", unit], text=True)
    assert float(re.search(r"Overall exposure level for \S+: ([\d.]+)", rated)[1]) <= 2.5

    parser = configparser.ConfigParser(strict=False, interpolation=None)
    parser.read(unit)
    service = parser["Service"]
    assert (service["Type"], service["Restart"], parser["Unit"]["StartLimitIntervalSec"]) == (
        "notify",
        "always",
        "0",
    )
    assert "RuntimeDirectory" not in service or service["RuntimeDirectoryPreserve"] == "yes"
    example = tomllib.loads((ROOT / "systemd" / service["ExecStart"].rpartition("/")[2]).read_text())
    assert example.get("state_dir", example.get("db")).split("/")[:4] == [
        *("", "var", "lib"),
        service["StateDirectory"],
    ]


@pytest.mark.parametrize(("name", "model"), [("edgecm", RunSettings), ("collector", CollectorSettings)])
def test_every_line_of_an_example_is_a_setting(name, model):
    text = (ROOT / "systemd" / f"{name}.toml").read_text()
    uncommented = tomllib.loads(re.sub(r"(?m)^#(?=\w+ = )", "", text))
    assert len(uncommented) > len(tomllib.loads(text))
    for settings in (model(**tomllib.loads(text)), model(**uncommented)):
        assert getattr(settings, "min_rms", 0.5) == 0.5


def test_ready_waits_for_the_kernels_and_only_a_stuck_worker_stops_the_watchdog(processes, manager):
    hang = hang_in(processes, "edgecm.monitor.channel:Monitor:update")
    hang.touch()
    daemon = processes.daemon("--block", BLOCK, "--silent-after", 0.5, wait=False)
    until(lambda: daemon.log("started"), "the start")
    daemon.url = daemon.log("started")[0]["metrics"]
    assert not {"READY=1", "WATCHDOG=1"} & set(manager.hear(1))
    assert healthz(daemon) == (503, "starting")
    hang.unlink()
    manager.hear_until("READY=1")

    with processes.producer(daemon) as producer:
        producer.send(ringing(BLOCK))
        manager.hear_until("STATUS=Channels: 1 silent")
        manager.hear(WATCHDOG_S)
        manager.hear_until("WATCHDOG=1")
        assert healthz(daemon) == (200, "ok")

        hang.touch()
        producer.send(ringing(BLOCK, 1))
        assert_watchdog_stops(manager, daemon)
    assert daemon.stop(signal.SIGABRT) == -signal.SIGABRT  # as systemd then does
    assert "in hanging" in daemon.log_text


def test_a_disk_that_hangs_stops_the_watchdog_until_it_answers(processes, manager):
    hang = hang_in(processes, "edgecm.daemon.state.folder:StateFolder:save_spare")
    hang.touch()
    daemon = processes.daemon("--block", BLOCK, "--save-every", 0.1)
    with processes.producer(daemon) as producer:
        producer.send(ringing(BLOCK))
    assert_watchdog_stops(manager, daemon)
    hang.unlink()
    manager.hear_until("WATCHDOG=1")
    daemon.process.terminate()
    manager.hear_until("STOPPING=1")
    assert daemon.process.wait(60) == 0


def test_the_collector_is_watched_too(processes, manager):
    hang = hang_in(processes, "edgecm.collector.intake:MessageIntake:take_waiting")
    collector = processes.collector()
    assert manager.hear_until("WATCHDOG=1")[:2] == [f"STATUS=Serving {collector.url[:-7]}", "READY=1"]
    hang.touch()
    assert_watchdog_stops(manager, collector)
    hang.unlink()
    collector.process.terminate()
    manager.hear_until("STOPPING=1")


def test_a_socket_may_be_a_path_and_a_watchdog_another_process_s(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, value in (("NOTIFY_SOCKET", "notify"), ("WATCHDOG_USEC", "1000"), ("WATCHDOG_PID", "1")):
        monkeypatch.setenv(name, value)
    Heartbeat().ready()  # nobody listens yet, and that is no error
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
        link.bind("notify")
        heartbeat = Heartbeat()
        heartbeat.beat()
        heartbeat.describe("one\nREADY=1")
        assert Manager(link).hear(0.1) == ["STATUS=one READY=1"]


def test_no_kernel_is_compiled_or_loaded_after_ready(processes, tmp_path):
    settings = edgecm.MonitorSettings(block=BLOCK, method="omp")
    edgecm.save_baselines(
        tmp_path / "b.json",
        {name: edgecm.train([ringing(2 * BLOCK)], 12800, settings, updates=1) for name in ("a", "b")},
    )
    line = ["run", "--source", (source := free_endpoint()), "--socket", "pull", "--bind", "--asset", "T01"]
    line += ["--state-dir", tmp_path / "state", "--metrics", ":0", "--commission", 4, "--block", BLOCK]
    processes.launcher = ["sh", "-c", f'exec "$@" > {tmp_path}/cache.log', "sh", *command()]
    processes.environment |= {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}
    daemon = processes.start([*line, "--baseline", tmp_path / "b.json"], source)
    at_ready = (tmp_path / "cache.log").read_text()
    with processes.producer(daemon) as producer:
        for channel in ("a", "learns its own"):
            producer.send(ringing(8 * BLOCK), channel)
    daemon.wait_for("edgecm_blocks_total", 16, outcome="coded")
    assert "orthogonal" in at_ready == (tmp_path / "cache.log").read_text()


@pytest.mark.parametrize("to_journal", [True, False])
def test_the_journal_gets_priorities_and_a_terminal_gets_times(tmp_path, to_journal):
    script = """
from edgecm.common.log import LogSettings, configure_logging, logger
configure_logging(LogSettings())
logger.info("ready", channel="a b")
logger.warning("block failed", exc_info=ValueError("why"))
"""
    with (tmp_path / "log").open("w") as log:
        stream = os.fstat(log.fileno())
        variable = {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino + (not to_journal)}"}
        subprocess.run([sys.executable, "-c", script], stderr=log, env=os.environ | variable, check=True)
    lines = (tmp_path / "log").read_text().splitlines()
    if to_journal:
        assert lines == ["<6>ready channel='a b'", "<4>block failed", "<4>ValueError: why"]
    else:
        assert re.fullmatch(r"\d{4}-\S+Z \[info *\] ready +channel='a b'", lines[0])


def test_a_check_says_what_new_settings_would_do_and_touches_nothing(site, tmp_path):
    site.start("--commission", 4).feed(5, ("a", "b"))
    site.daemon.stop()
    before = {path: path.read_bytes() for path in site.state.glob("*.[dj]*")}
    edgecm.save_baselines(tmp_path / "sister.json", {"x": small_baseline()})
    config = tmp_path / "edgecm.toml"
    config.write_text(f'source = "{site.daemon.endpoint}"\nbind = true\nasset = "T01"\n')

    def check(*flags, status=0):
        return site.run("run", "--config", config, "--check", *flags, status=status)

    said = check("--method", "omp", "--channel", "a")
    assert re.search(rf"asset +T01 +{re.escape(str(config))}\n.*method +omp +--method", said, re.DOTALL)
    assert "Channel a keeps its baseline and health, but the new settings have its limits set again" in said
    assert "Channel b is not a --channel" in said
    assert said.endswith("The settings are good.\n")
    assert "Channel b takes --baseline in place" in check("--baseline", tmp_path / "sister.json")
    assert "saved baselines are for 12800 Hz" in check("--rate", 20480, status=2)
    assert "nowhere" in check("--key", tmp_path / "nowhere", "--collector-key", "0" * 40, status=2)
    assert {path: path.read_bytes() for path in site.state.glob("*.[dj]*")} == before
    site.start("--commission", 4)  # which holds the folder's lock and the port
    assert "Channel a goes on as saved" in check()


def test_a_check_of_the_collector_makes_nothing_and_shows_no_secret(processes, tmp_path, location):
    secret = {"EDGECM_TOKEN": "a token of some length", "EDGECM_DB": location}
    said = processes.run("collect", "--check", env=os.environ | secret).stdout
    assert "is new" in said
    assert "some length" not in said
    assert not (tmp_path / "fleet.db").exists()
    processes.collector(database=location)
    assert "is up to date" in processes.run("collect", "--check", "--db", location).stdout


def test_a_check_refuses_a_folder_that_cannot_be_made(processes, tmp_path):
    (tmp_path / "file").touch()
    refusal = processes.run("collect", "--check", "--db", tmp_path / "file/a/fleet.db", status=2).stderr
    assert f"{tmp_path / 'file'} is not a folder" in refusal
