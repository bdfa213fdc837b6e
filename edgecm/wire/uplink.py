"""Sending messages to the collector."""

import time
from collections import deque

import zmq

from edgecm.wire.messages import receipt
from edgecm.wire.sockets import attach

_BATCH_BYTES = 128 * 1024
_FIRST_RESEND_S, _LAST_RESEND_S = 3.0, 120.0


class Uplink:
    """Holds messages in memory until the collector has acknowledged them. Only `flush` blocks.

    One batch is under way at a time, and is sent again until its receipt comes. Past `max_bytes`, the
    oldest waiting messages are dropped and counted.
    """

    def __init__(self, endpoint: str, max_bytes: int = 16 * 2**20) -> None:
        self.n_delivered = self.n_dropped = 0
        self._max_bytes = max_bytes
        self._waiting: deque[bytes] = deque()
        self._waiting_bytes = 0
        self._batch: list[bytes] = []
        self._send_at, self._resend_s = 0.0, _FIRST_RESEND_S
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.DEALER)
        self._socket.immediate = 1  # queue here, where it is counted, and not inside ZeroMQ
        self._socket.sndhwm = 1
        self._socket.maxmsgsize = 4096
        self._socket.reconnect_ivl_max = 2000
        attach(self._socket, endpoint, bind=False, flag="--collector")

    def __len__(self) -> int:
        return len(self._waiting) + len(self._batch)

    def put(self, message: bytes) -> None:
        self._waiting.append(message)
        self._waiting_bytes += len(message)
        while self._waiting_bytes > self._max_bytes:
            self._waiting_bytes -= len(self._waiting.popleft())
            self.n_dropped += 1

    def pump(self) -> None:
        """Take receipts, and send what is due."""
        while self._socket.poll(0):
            if self._socket.recv() == receipt(self._batch):
                self.n_delivered += len(self._batch)
                self._batch, self._send_at, self._resend_s = [], 0.0, _FIRST_RESEND_S
        if not self._batch:
            before = self._waiting_bytes
            while self._waiting and before - self._waiting_bytes < _BATCH_BYTES:
                self._batch.append(self._waiting.popleft())
                self._waiting_bytes -= len(self._batch[-1])
        if self._batch and time.monotonic() >= self._send_at:
            try:
                self._socket.send_multipart(self._batch, zmq.NOBLOCK)
            except zmq.Again:
                return
            self._send_at = time.monotonic() + self._resend_s
            self._resend_s = min(2 * self._resend_s, _LAST_RESEND_S)  # the link may be slow, not broken

    def flush(self, timeout_s: float, down_to: int = 0) -> bool:
        """Wait until at most `down_to` messages are unacknowledged. False if that took too long."""
        deadline = time.monotonic() + timeout_s
        self.pump()
        while len(self) > down_to and time.monotonic() < deadline:
            self._socket.poll(20)
            self.pump()
        return len(self) <= down_to

    def close(self) -> None:
        self._context.destroy(linger=0)
