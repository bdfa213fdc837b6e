"""The socket that samples arrive on."""

import asyncio
import errno
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

import zmq
import zmq.asyncio
from zmq.utils.monitor import parse_monitor_message

from edgecm.log import Throttle
from edgecm.wire.curve import Curve
from edgecm.wire.fields import RejectedError
from edgecm.wire.sockets import attach

# A frame up to this many times the limit is received, so that it can be counted and its sender kept.
# Beyond that ZeroMQ drops the connection without reading the frame.
_HARD_LIMIT_FACTOR = 8
# ZeroMQ counts its queue in messages of any size, so keep it short and let TCP hold the rest.
# Over ipc it loses what is still unread when the sender closes, so there the queue takes a few more.
_QUEUED_MESSAGES = {"tcp": 2, "ipc": 8}


class Receiver:
    """A SUB or PULL socket that outlives its peers' faults."""

    def __init__(
        self,
        context: zmq.asyncio.Context,
        endpoint: str,
        kind: Literal["sub", "pull"],
        bind: bool,
        max_bytes: int,
        curve: Curve | None = None,
    ) -> None:
        self.n_disconnects = 0
        self._endpoint, self._bind = endpoint, bind
        self._hard_limit = _HARD_LIMIT_FACTOR * max_bytes
        self._throttle = Throttle()
        self._socket = context.socket(zmq.SUB if kind == "sub" else zmq.PULL)
        self._socket.rcvhwm = _QUEUED_MESSAGES[endpoint.partition(":")[0]]
        self._socket.maxmsgsize = self._hard_limit
        if kind == "sub":
            self._socket.subscribe(b"")
        self._events = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED)
        attach(self._socket, endpoint, bind=bind, flag="--source", curve=curve)

    async def receive(self) -> list[memoryview]:
        while True:
            with suppress(zmq.Again):  # a CURVE handshake makes the socket look readable
                return [part.buffer for part in await self._socket.recv_multipart(copy=False)]

    async def watch(self, reject: Callable[[RejectedError], None]) -> None:
        """Count lost connections, and connect again where ZeroMQ has given up. Runs until cancelled."""
        unreadable = f"a frame of over {self._hard_limit} bytes, or a peer of the wrong socket type or key"
        while True:
            if parse_monitor_message(await self._events.recv_multipart())["event"] != zmq.EVENT_DISCONNECTED:
                continue
            self.n_disconnects += 1
            if self._bind or await self._events.poll(1000):
                self._throttle.warn(
                    "producer disconnected", cause=f"it stopped, the link broke, {unreadable}"
                )
                continue
            # ZeroMQ announces a retry at once after a lost link, but never after a protocol error.
            reject(RejectedError("unreadable", f"{unreadable}; connecting again"))
            while await self._socket.poll(0):  # noqa: ASYNC110 (disconnecting discards what is queued)
                await asyncio.sleep(0.05)
            try:
                self._socket.disconnect(self._endpoint)
            except zmq.ZMQError as error:
                if error.errno != errno.ENOENT:
                    raise
            self._socket.connect(self._endpoint)
