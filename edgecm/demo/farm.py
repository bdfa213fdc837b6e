"""A collector and a daemon for each turbine, as child processes."""

import ctypes
import json
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

from edgecm.common.errors import OperationError

_START_S, _STOP_S = 180, 20
_SET_PARENT_DEATH_SIGNAL = 1


def free_endpoint() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


class Farm:
    """Starts `edgecm` commands with their logs in `folder`, and stops them on the way out."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._end_with_us = partial(ctypes.CDLL(None).prctl, _SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
        self._children: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, arguments: Sequence[object]) -> None:
        # The user's own settings must not point the demo at a real collector or baseline.
        environment = {key: value for key, value in os.environ.items() if not key.startswith("EDGECM_")}
        command = [sys.executable, "-m", "edgecm", *map(str, arguments), "--log-format", "json"]
        with self._log(name).open("wb") as log:
            self._children[name] = subprocess.Popen(
                command, stdout=log, stderr=log, env=environment, preexec_fn=self._end_with_us
            )

    def wait_until_ready(self, name: str) -> dict[str, Any]:
        """Return the line of the child's log that says so."""
        deadline = time.monotonic() + _START_S
        while time.monotonic() < deadline:
            self.check()
            lines = self._log(name).read_text().split("\n")[:-1]
            records: list[dict[str, Any]] = [json.loads(line) for line in lines if line.startswith("{")]
            for record in records:
                if record["event"] == "ready":
                    return record
            time.sleep(0.05)
        raise OperationError(f"the demo's {name} did not start within {_START_S} s.")

    def check(self) -> None:
        for name, child in self._children.items():
            if child.poll() is not None:
                raise OperationError(f"the demo's {name} has stopped:\n{self._log(name).read_text()[-2000:]}")

    def _log(self, name: str) -> Path:
        return self._folder / f"{name}.log"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for child in self._children.values():
            child.terminate()
        for child in self._children.values():
            try:
                child.wait(_STOP_S)
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()
