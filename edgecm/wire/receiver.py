"""The socket that samples arrive on."""

import asyncio
import errno
import time
from collections.abc import Callable, Sequence
from typing import Any, Literal

import zmq
import zmq.asyncio
from zmq.utils.monitor import parse_monitor_message

from edgecm.common.log import Throttle
from edgecm.wire.curve import CurveKeys
from edgecm.wire.fields import RejectedError
from edgecm.wire.sockets import attach, ipc_trouble

# A frame up to this many times the limit is received, so that it can be counted and its sender kept.
# Beyond that ZeroMQ drops the connection without reading the frame.
_HARD_LIMIT_FACTOR = 8
# ZeroMQ counts its queue in messages of any size, so keep it short and let TCP hold the rest. A change of
# length on a live connection can stall it for good. Over ipc, what is unread when the sender closes is lost.
_FEWEST_QUEUED, _MOST_QUEUED, _QUEUED_BYTES = {"tcp": 2, "ipc": 8}, 64, 2**25
# Each refill of the queue costs two changes of thread, which a daemon with many channels cannot spare.
_QUEUED_BYTES_OF_EACH = 2**20
_MOST_COPIED_BYTES = 2**16  # up to here a copy costs less than ZeroMQ's own frame
_BATCH_MESSAGES, _BATCH_BYTES = 256, 2**20
# On a busy machine a refill can take some milliseconds. Were that taken for the end of a flood, the worker
# would clear each few frames in turn, and the producer would be held up with nothing shed. Small frames
# cannot be waited for as long, since a steady stream of them would keep the worker from its turn.
_REFILL_MS, _LARGE_REFILL_MS = 1, 10
_CONNECT_TIMEOUT_MS = 10_000
_UNREACHABLE_EVERY_S = 600
_NO_WAIT, _HAS_MORE = int(zmq.DONTWAIT), zmq.RCVMORE


class Receiver:
    """A SUB or PULL socket that outlives its peers' faults. `n_channels` is how many are known to come."""

    def __init__(
        self,
        context: zmq.asyncio.Context,
        endpoint: str,
        kind: Literal["sub", "pull"],
        bind: bool,
        max_bytes: int,
        curve: CurveKeys | None = None,
        n_channels: int = 0,
    ) -> None:
        self.n_disconnects = 0
        self._endpoint, self._bind = endpoint, bind
        self._hard_limit = _HARD_LIMIT_FACTOR * max_bytes
        self._throttle, self._unreachable = Throttle(), Throttle(_UNREACHABLE_EVERY_S)
        self._socket = context.socket(zmq.SUB if kind == "sub" else zmq.PULL)
        fewest = _FEWEST_QUEUED[endpoint.partition(":")[0]]
        room = max(_QUEUED_BYTES, n_channels * _QUEUED_BYTES_OF_EACH)
        self._socket.rcvhwm = self._n_queued = max(min(room // max_bytes, _MOST_QUEUED), fewest)
        self.has_small_frames = self.is_drained = False
        """Both as of the last batch."""
        self._socket.maxmsgsize = self._hard_limit
        self._socket.connect_timeout = _CONNECT_TIMEOUT_MS
        if kind == "sub":
            self._socket.subscribe(b"")
        # The asyncio wrapper costs 0.1 ms for each message.
        self._direct: zmq.Socket[bytes] = zmq.Socket.shadow(self._socket.underlying)
        self._events = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED)
        attach(self._socket, endpoint, bind=bind, flag="--source", curve=curve)

    async def wait(self) -> None:
        """Until a message may have come. A CURVE handshake also makes the socket look readable."""
        await self._socket.poll()

    def waiting(self) -> list[Sequence[bytes | memoryview]]:
        """The messages that have come, up to a batch."""
        batch: list[Sequence[bytes | memoryview]] = []
        n_bytes, waited_s, receive, option = 0, 0.0, self._direct.recv, self._direct.get
        while n_bytes < _BATCH_BYTES and len(batch) < _BATCH_MESSAGES:
            # A message is taken to be of the same size as the last.
            is_copied = self.has_small_frames
            try:
                parts: list[Any] = [receive(_NO_WAIT, is_copied)]
            except zmq.Again:
                start, patience_ms = time.monotonic(), self._refill_ms(len(batch))
                if 1000 * waited_s >= patience_ms or not self._direct.poll(patience_ms):
                    break
                waited_s += time.monotonic() - start
                continue
            while option(_HAS_MORE):
                parts.append(receive(_NO_WAIT, is_copied))
            size = sum(map(len, parts))
            n_bytes, self.has_small_frames = n_bytes + size, size <= _MOST_COPIED_BYTES
            batch.append(parts if is_copied else [memoryview(part) for part in parts])
        self.is_drained = n_bytes < _BATCH_BYTES and len(batch) < _BATCH_MESSAGES
        return batch

    def _refill_ms(self, n_taken: int) -> int:
        """How long to wait for ZeroMQ's thread, which needs a moment to bring more if the queue was full."""
        if not self.has_small_frames and (n_taken >= self._n_queued or not self.is_drained):
            return _LARGE_REFILL_MS
        return _REFILL_MS if 2 * n_taken >= self._n_queued else 0

    async def watch(self, reject: Callable[[RejectedError], None]) -> None:
        """Count lost connections, and connect again where ZeroMQ has given up. Runs until cancelled."""
        unreadable = f"a frame of over {self._hard_limit} bytes, or a peer of the wrong socket type or key"
        while True:
            if parse_monitor_message(await self._events.recv_multipart())["event"] != zmq.EVENT_DISCONNECTED:
                cause = ipc_trouble(self._endpoint) or "nothing listens there, or there is no way to it"
                self._unreachable.warn("cannot reach the source", source=self._endpoint, cause=cause)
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
