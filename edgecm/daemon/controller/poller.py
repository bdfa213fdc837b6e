"""Polls each server on a thread of its own. The samples only ever look at what has come already."""

import logging
import math
import threading
import time
from bisect import bisect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import NamedTuple, Protocol, Self

from edgecm.common.extras import require
from edgecm.common.log import Throttle, logger
from edgecm.common.terminal import table
from edgecm.daemon.controller.settings import SPEED, ControllerValue, ModbusServer, OpcUaServer
from edgecm.wire.frames import Frame

Server = ModbusServer | OpcUaServer

_LARGEST, _FASTEST_RPM = 1e15, 1e7
_HISTORY = 7200
_RETRY_S = 2
_WARN_EVERY_S = 600


class _ControllerClient(Protocol):
    def read(self) -> dict[str, float | str]: ...

    def close(self) -> None: ...


def _client_for(server: Server) -> _ControllerClient:
    if isinstance(server, ModbusServer):
        from edgecm.daemon.controller.modbus import ModbusClient

        return ModbusClient(server)
    from edgecm.daemon.controller.opcua import OpcUaClient

    return OpcUaClient(server)


class _Polled(NamedTuple):
    value: float
    monotonic: float
    time: float


class ServerPoller:
    """Raises `OperationError` if the server's extra is not installed."""

    def __init__(self, server: Server) -> None:
        require("modbus" if isinstance(server, ModbusServer) else "opcua")
        for library in map(logging.getLogger, ("pymodbus", "asyncua")):  # they would log each failed try
            library.propagate, library.handlers = False, [logging.NullHandler()]
        self.server = server
        self.history: dict[str, list[_Polled]] = {name: [] for name in server.values}
        """The latest usable values. A list is only appended to or replaced, so any thread may read it."""
        self._client: _ControllerClient | None = None
        self._changed: dict[str, tuple[float, float]] = {}

    def poll(self) -> dict[str, float | str]:
        """Each scaled value, or why there is none."""
        try:
            self._client = self._client or _client_for(self.server)
            raw = self._client.read()
        except Exception as error:  # the libraries raise errors of every type at a server's nonsense
            self.close()
            cause = " ".join(str(error).split())[:200] or (
                "no answer" if isinstance(error, TimeoutError) else type(error).__name__
            )
            return dict.fromkeys(self.server.values, f"the server cannot be read ({cause})")
        found = {name: self._checked(name, raw[name], each) for name, each in self.server.values.items()}
        for name, value in found.items():
            if isinstance(value, float):
                self.history[name].append(_Polled(value, time.monotonic(), time.time()))
                if len(self.history[name]) > 2 * _HISTORY:
                    self.history[name] = self.history[name][-_HISTORY:]
        return found

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(Exception):
                client.close()

    def run(self, stopped: threading.Event) -> None:
        throttle, failing = Throttle(_WARN_EVERY_S), set[str]()
        with closing(self):
            while not stopped.is_set():
                started, found = time.monotonic(), self.poll()
                was_failing, failing = (
                    failing,
                    {name for name, each in found.items() if isinstance(each, str)},
                )
                for name in failing:
                    throttle.warn(
                        "no value from the controller",
                        name,
                        name=name,
                        server=self.server.name,
                        cause=found[name],
                    )
                if self._client and len(failing) < len(was_failing) == len(found):
                    logger.info("the controller is read again", server=self.server.name)
                wait_s = self.server.every if self._client else min(max(self.server.every, _RETRY_S), 60)
                stopped.wait(max(started + wait_s - time.monotonic(), wait_s / 10))

    def _checked(self, name: str, raw: float | str, wanted: ControllerValue) -> float | str:
        if isinstance(raw, str):
            return raw
        value, largest = raw * wanted.scale + wanted.offset, _FASTEST_RPM if name == SPEED else _LARGEST
        low, high = wanted.range or (-largest, largest)
        if not max(low, -largest) <= value <= min(high, largest):
            return f"it is {value:g}, which is outside {low:g} to {high:g}"
        if name not in self._changed or value != self._changed[name][0]:
            self._changed[name] = value, time.monotonic()
        if time.monotonic() - self._changed[name][1] > (wanted.frozen_after or math.inf):
            return f"it has been {value:g} for over {wanted.frozen_after:g} s"
        return value


class Controller:
    """Polls while entered."""

    def __init__(self, servers: Sequence[Server]) -> None:
        self._pollers, self._stopped = [ServerPoller(server) for server in servers], threading.Event()
        self._threads = [
            threading.Thread(target=each.run, args=[self._stopped], name="controller", daemon=True)
            for each in self._pollers
        ]
        self._throttle = Throttle(_WARN_EVERY_S)

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        for thread in self._threads:
            thread.join(0.5)

    def present(self) -> dict[str, float]:
        """Without those that are stale."""
        now = time.monotonic()
        return {
            name: history[-1].value
            for name, history, stale_s in self._all()
            if now - history[-1].monotonic <= stale_s
        }

    def staleness(self) -> dict[str, float]:
        present = self.present()
        return {name: name not in present for poller in self._pollers for name in poller.history}

    def during(self, frame: Frame) -> dict[str, float]:
        """For a frame of a file, which comes some time after it was recorded."""
        found, middle = {}, frame.time + frame.duration_s / 2
        for name, history, stale_s in self._all():
            place = bisect(history, middle, key=lambda each: each.time)
            nearest = min(history[max(place - 1, 0) : place + 1], key=lambda each: abs(each.time - middle))
            if abs(nearest.time - middle) <= stale_s:
                found[name] = nearest.value
        if not found and self.present():
            self._throttle.warn(
                "a file's time is not one at which the controller was read; is its clock UTC?"
            )
        return found

    def _all(self) -> Iterator[tuple[str, list[_Polled], float]]:
        for poller in self._pollers:
            yield from (
                (name, each, poller.server.stale_after_s) for name, each in poller.history.items() if each
            )


def with_values(frame: Frame, values: Mapping[str, float]) -> Frame:
    """What the frame has of its own comes first."""
    if not values:
        return frame
    conditions, own = {name: value for name, value in values.items() if name != SPEED}, frame.conditions
    rpm = values.get(SPEED) if frame.rpm is None and not frame.rpm_profile else frame.rpm
    return replace(
        frame, rpm=rpm, conditions=conditions | own if isinstance(own, dict) else conditions or own
    )


def present_values(servers: Sequence[Server]) -> Iterator[str]:
    """For `--check`. A server that is down is told of, but refuses no start."""
    for server in servers:
        with closing(ServerPoller(server)) as poller:
            found = poller.poll().items()
        rows = [
            (f"  {name}", f"NO VALUE: {each}" if isinstance(each, str) else f"{each:.7g}")
            for name, each in found
        ]
        yield f"From {server.name}:\n{table(rows)}"
