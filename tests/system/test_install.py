"""The offline install, on a throwaway copy of this machine. `benchmarks.boot` adds a real systemd."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.support import ROOT, wheelhouses
from tests.support.namespaces import throwaway_machine
from tests.support.processes import free_endpoint
from tests.support.signals import BLOCK, ringing

PYTHON = Path(sys.executable).resolve()
AS_SERVICE = ["setpriv", "--reuid=edgecm", "--regid=edgecm", "--init-groups", "--no-new-privs"]


def as_the_unit_starts_it(machine):
    unit = machine.seen("/etc/systemd/system/edgecm.service").read_text()
    (line,) = re.findall(r"(?m)^ExecStart=(.*)", unit)
    return [
        *AS_SERVICE,
        "env",
        "-i",
        "-C",
        "/etc/edgecm",
        *re.findall(r"(?m)^Environment=(.*)", unit),
        *shlex.split(line),
    ]


@pytest.mark.timeout(600)
@pytest.mark.long
def test_an_install_with_no_network_runs_unprivileged_and_read_only_and_an_upgrade_keeps_its_state(
    processes, tmp_path
):
    (shared := tmp_path / "shared").mkdir()
    with throwaway_machine(tmp_path / "scratch", shared) as machine:
        machine.run("chmod", "o+x", *PYTHON.parents)
        machine.run("rm", "-rf", "/opt/edgecm", "/etc/edgecm", "/var/lib/edgecm", "/var/cache/edgecm")

        def install(name, status=0):
            offline = ["unshare", "--net", "env", "-i", "PATH=/usr/sbin:/usr/bin", f"PYTHON={PYTHON}"]
            return machine.run(*offline, "sh", f"/mnt/{name}/install.sh", status=status)

        def run_for(n_blocks):
            """Start it with the install read-only, as the unit has it, and return its metrics and its end."""
            read_only = 'mount --bind -o ro /opt /opt && exec "$@"'
            processes.launcher = [*machine.enter, "unshare", "--mount", "sh", "-c", read_only, "sh"]
            daemon = processes.start(as_the_unit_starts_it(machine), source)
            with processes.producer(daemon) as producer:
                producer.send(ringing(n_blocks * BLOCK))
            daemon.wait_for("edgecm_blocks_total", n_blocks, outcome="coded")
            assert 0 not in psutil.Process(daemon.process.pid).uids()
            return daemon

        wheelhouses.make(shared / "first")
        assert "sudoedit /etc/edgecm/edgecm.toml" in install("first")
        drop_in = machine.seen("/etc/systemd/system/edgecm.service.d/python.conf")
        assert drop_in.exists() == (PYTHON.parts[1] in ("home", "root"))
        assert not drop_in.exists() or f'BindReadOnlyPaths="{PYTHON.parents[1]}"' in drop_in.read_text()
        config, source = machine.seen("/etc/edgecm/edgecm.toml"), free_endpoint()
        text = config.read_text().replace("tcp://127.0.0.1:5555", source)
        text += f'socket = "pull"\nbind = true\nmetrics = ":0"\nblock = {BLOCK}\ncommission = 4\n'
        config.write_text(text)
        machine.run("install", "-d", "-o", "edgecm", "/var/cache/edgecm")  # CacheDirectory=
        daemon = run_for(3)
        assert list(machine.seen("/var/cache/edgecm").glob("*/*.nbc"))
        assert "commissioning, 75% done" in machine.run("/usr/local/bin/edgecm", "status")
        first = machine.seen("/opt/edgecm/current").readlink()

        wheelhouses.later(shared / "first", shared / "second")
        (wheel,) = (shared / "second").glob("wheels/msgpack-*")
        whole = wheel.read_bytes()
        wheel.write_bytes(whole[:1000])
        assert f"not whole. Copy it again.\nwheels/{wheel.name}: FAILED" in install("second", 1)
        wheel.write_bytes(whole)
        config.write_text(text + "min_rmss = 1\n")
        assert "Did you mean `min_rms`?" in install("second", 1)
        assert machine.seen("/opt/edgecm/current").readlink() == first
        config.write_text(text)
        assert daemon.stop() == 0

        install("second")
        assert machine.seen("/opt/edgecm/current").readlink() != first
        assert config.read_text() == text
        assert run_for(2).word("edgecm_state") == "monitoring"
        status = json.loads(machine.run(*AS_SERVICE, "/usr/local/bin/edgecm", "status", "--json"))
        assert (status["running"], status["channels"][0]["progress"]) == (True, None)
        machine.run("sh", "/opt/edgecm/current/install.sh", "--back")
        assert machine.seen("/opt/edgecm/current").readlink() == first


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--arch", "armv7l", "new"], "only for x86_64 and aarch64"), (["."], "exists"), ([], "Usage")],
)
def test_a_wheelhouse_that_cannot_be_made_is_refused(tmp_path, flags, cause):
    line = ["sh", ROOT / "deploy/wheelhouse.sh", *flags]
    result = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, cause in result.stderr, list(tmp_path.iterdir())) == (2, True, [])


def test_the_image_s_health_check_asks_its_own_service_alone(processes, tmp_path):
    def check(name):
        variables = {"EDGECM_URL_FILE": tmp_path / name}
        return subprocess.run([sys.executable, ROOT / "deploy/healthcheck.py"], env=variables).returncode

    assert check("daemon") == 1
    processes.environment = {"EDGECM_URL_FILE": str(tmp_path / "collector")}
    processes.collector()
    processes.environment = {"EDGECM_URL_FILE": str(tmp_path / "daemon")}
    daemon = processes.daemon()
    assert check("daemon") == check("collector") == 0
    daemon.stop()
    assert (check("daemon"), check("collector")) == (1, 0)


def test_the_image_s_paths_give_way_to_a_mounted_configuration(processes, tmp_path):
    variables = dict(re.findall(r"(EDGECM_\w+)=(\S+)", (ROOT / "Dockerfile").read_text()))
    (tmp_path / "c.toml").write_text(f'db = "{tmp_path}/own.db"')
    said = processes.run("collect", "--check", "--config", tmp_path / "c.toml", env=variables).stdout
    assert "own.db is new" in said
    assert "/var/lib/edgecm/fleet.db" in processes.run("export", "--out", "-", env=variables, status=2).stderr
