"""The Compose file's farm as plain processes on loopback, with a real Prometheus."""

import json
import re
import shutil
import subprocess
import urllib.request
from contextlib import ExitStack, contextmanager, suppress
from urllib.parse import urlencode

import yaml

from tests.support import ROOT
from tests.support.processes import command, free_endpoint, until

DEPLOY = ROOT / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]


class Prometheus:
    def __init__(self, address):
        self._address = address

    def ask(self, path, **query):
        url = f"http://{self._address}/api/v1/{path}?{urlencode(query)}"
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60) as answer:
            return json.load(answer)["data"]

    def is_ready(self):
        with suppress(OSError):
            return self.ask("query", query="1")

    def values(self, query):
        return [
            (each["metric"], float(each["value"][1])) for each in self.ask("query", query=query)["result"]
        ]


class _Network:
    """Gives each host and port of the Compose network a port of its own on loopback."""

    def __init__(self):
        self._addresses = {}

    def local(self, text, own_host=None):
        def address(found):
            key = own_host if found[1] == "0.0.0.0" else found[1], found[2]
            assert key[0] in SERVICES
            return self._addresses.setdefault(key, free_endpoint().removeprefix("tcp://"))

        return re.sub(r"([\w.]+):(\d{4})\b", address, text)


@contextmanager
def _child(line, log_path):
    with log_path.open("w") as log, subprocess.Popen(line, stdout=log, stderr=log) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def serving(tsdb):
    """A Prometheus that scrapes nothing, on the blocks in `tsdb`."""
    address, config = free_endpoint().removeprefix("tcp://"), tsdb.with_suffix(".yml")
    config.write_text("global: {}\n")
    flags = [f"--config.file={config}", f"--storage.tsdb.path={tsdb}", f"--web.listen-address={address}"]
    with _child(
        ["prometheus", *flags, "--storage.tsdb.retention.time=100y"], log := tsdb.with_suffix(".log")
    ):
        until((prometheus := Prometheus(address)).is_ready, log.read_text)
        yield prometheus


@contextmanager
def running(processes, speed):
    """Yield Prometheus, and edgecm's services by name. The DAQs play at `speed`, and scrapes keep up."""
    folder, network, started = processes.folder, _Network(), {}
    for name, service in SERVICES.items():
        if service.get("command") in (["run"], ["collect"]):
            image = {
                "EDGECM_DEFAULT_STATE_DIR": str(folder / name),
                "EDGECM_DEFAULT_DB": str(folder / name / "fleet.db"),
            }
            own = {key: network.local(value, name) for key, value in service["environment"].items()}
            processes.environment = image | own | {"EDGECM_RANK_EVERY": "1", "EDGECM_SILENT_AFTER": "5"}
            started[name] = processes.start(service["command"], None, wait=False)

    for mount in SERVICES["prometheus"]["volumes"][:-1]:
        source, target, _ = mount.split(":")
        (folder / target[1:]).parent.mkdir(parents=True, exist_ok=True)
        (shutil.copytree if (DEPLOY / source).is_dir() else shutil.copy)(DEPLOY / source, folder / target[1:])
    for targets in folder.glob("etc/prometheus/targets/*"):
        targets.write_text(network.local(targets.read_text()))
    config, address = folder / "etc/prometheus/prometheus.yml", network.local("prometheus:9090")
    config.write_text(re.sub(r"(_interval|_timeout): \d+s", r"\1: 1s", config.read_text()))

    with ExitStack() as stack:
        flags = [
            f"--config.file={config}",
            f"--storage.tsdb.path={folder}/tsdb",
            f"--web.listen-address={address}",
        ]
        stack.enter_context(_child(["prometheus", *flags], folder / "prometheus.log"))
        for service in started.values():
            service.wait_until_ready()
        for name, service in SERVICES.items():
            if "entrypoint" in service:
                arguments = [network.local(each) for each in service["entrypoint"][1:] + service["command"]]
                started[name] = stack.enter_context(
                    _child(command(*arguments, "--speed", speed), folder / name)
                )
        prometheus = Prometheus(address)
        until(prometheus.is_ready, (folder / "prometheus.log").read_text)
        yield prometheus, started
