"""Real edgecm processes on loopback, for tests and benchmarks."""

import itertools
import json
import os
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress
from urllib.parse import urlencode

import msgpack
import numpy as np
import zmq
from prometheus_client.parser import text_string_to_metric_families

from tests.support import forks

RATE_HZ = 12800
START = 1767225600.0

# Below the ports that the kernel hands out, and apart for each process, since some are bound only later.
_PORTS = itertools.cycle(range(10_000 + os.getpid() % 40 * 500, 10_500 + os.getpid() % 40 * 500))


def free_endpoint():
    for port in _PORTS:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return f"tcp://127.0.0.1:{port}"
    raise AssertionError


def until(condition, what, timeout_s=90):
    deadline, pause_s = time.monotonic() + timeout_s, 0.02
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what() if callable(what) else what}"
        time.sleep(pause_s := min(1.3 * pause_s, 0.4))  # asking costs the process that is waited for
    return result


def read_jsonl(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def command(*arguments):
    return [sys.executable, "-m", "edgecm", *map(str, arguments)]


class Service:
    def __init__(self, process, endpoint, log_path):
        self.process, self.endpoint, self._log_path, self.headers = process, endpoint, log_path, {}

    def log(self, event=None):
        records = [json.loads(line) for line in self._log_path.read_text().split("\n")[:-1]]
        return [record for record in records if event in (None, record["event"])]

    @property
    def log_text(self):
        return self._log_path.read_text()

    def wait_until_ready(self, timeout_s=90):
        until(lambda: self.process.poll() is not None or '"ready"' in self.log_text, "the start", timeout_s)
        assert self.process.poll() is None, self._log_path.read_text()
        self.url = next(record["metrics"] for record in self.log() if "metrics" in record)

    def get(self, path, headers=None, data=None, **query):
        url = self.url.removesuffix("metrics") + path + (f"?{urlencode(query)}" if query else "")
        request = urllib.request.Request(url, data, headers=self.headers if headers is None else headers)
        try:
            return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60)
        except urllib.error.HTTPError as refusal:
            return refusal

    def post(self, path, body, headers=(), **query):
        """The status and the answer."""
        data = body if isinstance(body, bytes) else json.dumps(body).encode()
        headers = {"Content-Type": "application/json", **self.headers, **dict(headers)}
        with self.get(f"api/{path}", headers, data, **query) as answer:
            return answer.status, answer.read().decode()

    def page(self, path="metrics", **query):
        with self.get(path, **query) as answer:
            assert answer.status == 200, answer.read()
            return answer.read().decode()

    def json(self, path, **query):
        return json.loads(self.page(f"api/{path}", **query))

    def samples(self, name, /, **labels):
        families = text_string_to_metric_families(self.page())
        found = (sample for family in families for sample in family.samples if sample.name == name)
        return [sample for sample in found if labels.items() <= sample.labels.items()]

    def metric(self, name, /, **labels):
        return sum(sample.value for sample in self.samples(name, **labels))

    def word(self, name, **labels):
        """The value of the label that a metric such as `edgecm_health` has at 1."""
        (found,) = (sample for sample in self.samples(name, **labels) if sample.value)
        return found.labels[name.rpartition("_")[2]]

    def wait_for(self, name, value, /, **labels):
        until(
            lambda: self.metric(name, **labels) >= value,
            lambda: f"{name} {labels}: {self._log_path.read_text()}",
        )
        assert self.metric(name, **labels) == value

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(60)


class Producer:
    """A DAQ written from the wire format alone, with none of edgecm's code."""

    noise = np.random.default_rng(0).standard_normal(16384).astype("<f4")

    def __init__(self, socket):
        self.socket = socket
        self._next = {}

    def send(self, samples, channel="ch1", **header):
        seq, time = self._next.get(channel, (0, START))
        header = {"v": 1, "seq": seq, "time": time, "rate": RATE_HZ, "dtype": samples.dtype.str} | header
        self._next[channel] = header["seq"] + 1, header["time"] + len(samples) / RATE_HZ
        parts = [channel.encode(), msgpack.packb(header), samples.tobytes()]
        self.socket.send_multipart(parts)
        return parts


class Processes:
    """Starts commands with their files in `folder`, and ends those that still run on the way out.

    A service is started by `launcher`, with the variables in `environment` added. With `forks`, and neither
    of those nor any option, a command is forked from a process that has the libraries loaded.
    """

    def __init__(self, folder, *, forks=False, name=""):
        self.folder, self.forks, self._name = folder, forks, name
        self.launcher, self.environment = command(), {}
        self._services = []

    def run(self, *arguments, status=0, **options):
        if self.forks and not options:
            result = forks.run(arguments, timeout=200)
        else:
            result = subprocess.run(
                command(*arguments), capture_output=True, text=True, timeout=200, **options
            )
        assert result.returncode == status, result.stdout + result.stderr
        assert "Traceback" not in result.stderr
        return result

    def start(self, arguments, endpoint, wait=True):
        log_path = self.folder / f"{self._name}{len(self._services)}.log"
        arguments = [*arguments, "--log-format", "json"]
        with log_path.open("w") as log:
            if self.forks and (self.launcher, self.environment) == (command(), {}):
                process = forks.Forked(arguments, os.devnull, log_path)
            else:
                line = [*map(str, [*self.launcher, *arguments])]
                process = subprocess.Popen(line, stderr=log, env=os.environ | self.environment)
        self._services.append(Service(process, endpoint, log_path))
        if wait:
            self._services[-1].wait_until_ready()
        return self._services[-1]

    def daemon(self, *arguments, source=None, socket=("--socket", "pull", "--bind"), asset="T01", wait=True):
        source = source or free_endpoint()
        common = ["--state-dir", self.folder / "state", "--asset", asset, "--metrics", "127.0.0.1:0"]
        return self.start(["run", "--source", source, *socket, *common, *arguments], source, wait)

    def watcher(self, folder, *arguments, wait=True):
        common = ["--state-dir", self.folder / "state", "--asset", "T01", "--metrics", "127.0.0.1:0"]
        return self.start(["run", "--watch", folder, *common, *arguments], None, wait)

    def collector(self, *arguments, endpoint=None, database=None, wait=True):
        endpoint, database = endpoint or free_endpoint(), database or self.folder / "fleet.db"
        common = ["--listen", endpoint, "--http", "127.0.0.1:0", "--db", database]
        service = self.start(["collect", *common, *arguments], endpoint, wait)

        def messages(*selection):
            exported = self.run("export", "--db", database, "--out", "-", *selection)
            return [json.loads(line) for line in exported.stdout.splitlines()]

        service.messages, service.readings = messages, lambda: messages("--kind", "reading")
        service.database = database
        return service

    @contextmanager
    def producer(self, daemon, kind=zmq.PUSH, bind=False):
        with zmq.Context() as context, context.socket(kind) as socket:
            socket.linger, socket.sndtimeo, socket.rcvtimeo = 10_000, 60_000, 60_000
            (socket.bind if bind else socket.connect)(daemon.endpoint)
            yield Producer(socket)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for service in self._services:
            service.process.kill()
            service.process.wait()
