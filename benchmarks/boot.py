"""The installer and the units under a real systemd, in a clean Debian with no network.

As root, with debootstrap and systemd-container installed: python -m benchmarks.boot
"""

import json
import signal
import subprocess
import tempfile
import time
import zipfile
from contextlib import contextmanager
from pathlib import Path

import psutil

from benchmarks.clean import confirm, debian
from tests.support import wheelhouses
from tests.support.processes import until

SETUP = """
cd /etc/edgecm
edgecm keygen --out T01 --asset T01 > allowed-keys.txt
edgecm keygen --out collector
chown edgecm T01.key_secret && chown edgecm-collector collector.key_secret
sed -i -E 's/^#(listen|key|allowed_keys) /\\1 /' collector.toml
sed -i -E 's/^#(key|collector_key) /\\1 /' edgecm.toml
printf 'collector = "tcp://127.0.0.1:5570"\\ncommission = 120\\npublish_every = 0\\n' >> edgecm.toml
mkdir /etc/systemd/system/edgecm.service.d
printf '[Service]\\nWatchdogSec=10\\nRestartSec=1\\n' > /etc/systemd/system/edgecm.service.d/sooner.conf
systemctl daemon-reload
systemctl enable --now edgecm edgecm-collector
useradd --groups edgecm operator1
"""
FLEET = "import urllib.request as r; print(r.urlopen('http://127.0.0.1:9481/api/fleet').read().decode())"


@contextmanager
def booted(shared):
    """Yield a function that runs a shell script in it."""
    line = ["systemd-nspawn", "--boot", "--directory", debian(), "--volatile=overlay", "--private-network"]
    line += [
        "--quiet",
        "--register=no",
        "--keep-unit",
        "--console=passive",
        "--link-journal=no",
        f"--bind={shared}:/mnt",
    ]
    with subprocess.Popen(line, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as nspawn:
        try:
            (init,) = until(
                lambda: [p for p in psutil.Process(nspawn.pid).children() if p.name() == "systemd"], "PID 1"
            )

            def shell(script, status=0):
                enter = [
                    "nsenter",
                    "--all",
                    f"--target={init.pid}",
                    "env",
                    "-i",
                    "PATH=/usr/local/bin:/usr/sbin:/usr/bin",
                ]
                result = subprocess.run(
                    [*enter, "sh", "-ec", script], capture_output=True, text=True, timeout=900
                )
                assert status in (None, result.returncode), result.stdout + result.stderr
                return (result.stdout + result.stderr).strip()

            until(lambda: shell("systemctl is-system-running", None) in ("running", "degraded"), "the boot")
            yield shell
        finally:
            nspawn.send_signal(signal.SIGTERM)


def spoil(wheelhouse):
    """Make a release that passes its check, wrecks the state, and then fails to start."""
    (path,) = wheelhouse.glob("wheels/edgecm-*")
    with zipfile.ZipFile(path) as wheel:
        files = {name: wheel.read(name) for name in wheel.namelist()}
    files["edgecm/daemon/service.py"] += b"""
async def serve(settings, *_):
    for path in settings.state_dir.glob("*.*"):
        path.unlink()
    raise SystemExit(1)
"""
    with zipfile.ZipFile(path, "w") as wheel:
        for name, data in files.items():
            wheel.writestr(name, data)


def check(shell):
    def unit(name, of="edgecm"):
        return shell(f"systemctl show --value --property {name} {of}")

    def channel():
        return json.loads(shell("edgecm status --json"))["channels"][0] | {"silent": None}

    def comes_back(after):
        pid = unit("MainPID")
        shell(after)
        until(lambda: unit("MainPID") not in ("0", pid) and unit("SubState") == "running", "a restart", 180)
        return shell("journalctl -u edgecm -o cat")

    print(shell("sh /mnt/first/install.sh"))
    shell(SETUP)
    facts = shell(f"cat /proc/{unit('MainPID')}/status /proc/{unit('MainPID')}/mounts")
    sandboxed = "Seccomp:\t2" in facts and "Uid:\t0" not in facts and " / overlay ro," in facts
    confirm("both are ready; the daemon is unprivileged, filtered and read-only", facts, sandboxed)
    confirm("its kernels are cached", "", shell("find /var/cache/edgecm -name '*.nbc'"))

    story = "--every 14400 --seconds 5e6 --fault outer --fault-at 3e6"
    shell(f"edgecm send --to tcp://127.0.0.1:5555 --speed 30 {story}")
    said = shell("setpriv --reuid operator1 --regid operator1 --init-groups edgecm status")
    confirm("a member of its group gets the live status", said, "is running" in said and "ALARM" in said)
    fleet = until(
        lambda: (f := json.loads(shell(f'python3 -c "{FLEET}"')))["fitted_at"] and f, "the ranking", 180
    )
    confirm(
        "the collector has the alarm, over CURVE, and ranks", fleet, fleet["assets"][0]["health"] == "alarm"
    )
    time.sleep(25)
    confirm("silence for over two watchdog periods restarts nothing", "", unit("NRestarts") == "0")
    print(shell("systemctl status edgecm --lines 12"))
    warnings = shell("journalctl -u edgecm -p warning -o cat")
    confirm("the journal has priorities", warnings, "health changed" in warnings and "ready" not in warnings)

    before = channel()
    log = comes_back(f"touch /var/cache/edgecm/old; kill -STOP {unit('MainPID')}")
    confirm(
        "the watchdog restarts a frozen daemon",
        log,
        "Watchdog timeout" in log and "Fatal Python error" in log,
    )
    confirm("that empties its cache", "", "old" not in shell("ls /var/cache/edgecm").split())
    log = comes_back(f"kill -KILL {unit('MainPID')}; truncate -s 5000 /var/lib/edgecm/state.db")
    confirm(
        "a kill and a truncated state leave the alarm",
        log,
        "state is damaged" in log and channel()["since"] == before["since"],
    )

    before = channel()
    said = shell("sh /mnt/second/install.sh")
    confirm(
        "an upgrade restarts both and keeps the state",
        said,
        "Running: edgecm edgecm-c" in said and channel() == before,
    )
    said = shell("sh /mnt/spoilt/install.sh", 1)
    is_back = unit("SubState") == unit("SubState", "edgecm-collector") == "running" and channel() == before
    confirm("one that cannot start is undone, with its state", said, "is back" in said and is_back)

    said, first = shell("sh /opt/edgecm/current/install.sh --back"), shell("sh /mnt/first/install.sh")
    confirm("--back returns to the first", said, first.endswith(said) and channel() == before)

    shell("systemctl stop edgecm; umask 077; edgecm rebaseline; systemctl start edgecm")
    strays = shell("find /var/lib/edgecm ! -user edgecm")
    confirm("root can rebaseline it while it is stopped", strays, channel()["progress"] and not strays)
    shell("systemctl stop edgecm edgecm-collector")
    confirm("both stop cleanly", "", unit("Result") == unit("Result", "edgecm-collector") == "success")


def main():
    with tempfile.TemporaryDirectory() as folder:
        shared = Path(folder)
        first = wheelhouses.make(shared / "first", "--python", "3.11", "--extras", "collector")
        wheelhouses.later(first, shared / "second")
        wheelhouses.later(first, shared / "spoilt", spoil)
        with booted(shared) as shell:
            try:
                check(shell)
            except BaseException:
                print(shell("journalctl --lines 60", None))
                raise


if __name__ == "__main__":
    main()
