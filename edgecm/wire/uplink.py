"""The connection to the collector."""

import threading
import time
from collections.abc import Sequence

import zmq
from zmq.utils.monitor import parse_monitor_message

from edgecm.wire.batches import MAX_RECEIPT_BYTES, Receipt, pack_batch, parse_receipt
from edgecm.wire.curve import CurveKeys
from edgecm.wire.fields import RejectedError
from edgecm.wire.sockets import attach, is_named, resolved

_LEAST_PATIENCE_S, _MOST_PATIENCE_S = 20.0, 640.0
_KEYS_DIFFER = "the handshake failed: --collector-key is wrong, only one side has keys, or it is no collector"
_CUT_SHORT = "the handshake was cut short, by a bad link or else by a missing or wrong --collector-key"
_FAILURES: dict[int, tuple[str, bool]] = {
    zmq.EVENT_CONNECT_RETRIED: ("it cannot be reached", False),
    zmq.EVENT_DISCONNECTED: ("the connection broke", False),
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: ("it does not know this --key; add that to its --allowed-keys", True),
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: (_KEYS_DIFFER, True),
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: (_CUT_SHORT, False),
}


class LinkError(Exception):
    """Says why there is no receipt. If it `is_refusal`, no try will help until a setting changes."""

    def __init__(self, cause: str, is_refusal: bool = False) -> None:
        super().__init__(cause)
        self.is_refusal = is_refusal


class Uplink:
    """Exchanges one batch at a time for its receipt. Calls block, but return soon after `stopped` is set.

    Any failure ends the connection, and the next try makes a new one. So no copy of a batch queues behind
    a slow link, no late receipt is taken for another's, and a link that died in silence is not waited on.

    Raises:
        InputError: if ZeroMQ cannot use the endpoint.
    """

    def __init__(self, endpoint: str, curve: CurveKeys | None, stopped: threading.Event) -> None:
        self._endpoint, self._curve, self._stopped = endpoint, curve, stopped
        self._patience_s = _LEAST_PATIENCE_S
        self._context = zmq.Context()
        self._is_connected = False
        self._n_failures = 0
        if not is_named(endpoint):  # a look-up could hold up the start
            self._open()  # only to refuse a bad endpoint at once
            self._close()

    def connect(self) -> None:
        """Make sure of a connection. Raises `LinkError`."""
        if self._is_connected and self._events.poll(0):  # it ended while nothing was under way
            self._close()
        if not self._is_connected:
            try:
                self._open()
                self._wait()
            except LinkError:
                self._n_failures += 1  # so the next try goes to the name's next address
                raise
            self._is_connected = True

    def exchange(self, messages: Sequence[bytes]) -> Receipt:
        """Raises `LinkError`."""
        self.connect()
        try:
            self._socket.send(pack_batch(messages), zmq.NOBLOCK)
            self._wait()
            receipt = parse_receipt(self._socket.recv_multipart()[0])
        except zmq.Again:
            raise self._failed("the connection broke") from None
        except RejectedError as error:
            raise self._failed(f"it is no collector, or a later one: {error}", True) from None
        self._patience_s = max(self._patience_s / 1.1, _LEAST_PATIENCE_S)
        return receipt

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _wait(self) -> None:
        """Until the handshake is done or an answer has come."""
        deadline = time.monotonic() + self._patience_s
        while time.monotonic() < deadline and not self._stopped.is_set():
            ready = zmq.select([self._socket, self._events], [], [], 0.1)[0]
            if self._is_connected and self._socket in ready:
                return
            if self._events in ready:
                event = parse_monitor_message(self._events.recv_multipart())["event"]
                if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                    return
                raise self._failed(*_FAILURES[event])
        cause = f"no answer in {self._patience_s:.0f} s"
        if self._is_connected:  # the link may be slow, not broken
            self._patience_s = min(2 * self._patience_s, _MOST_PATIENCE_S)
        raise self._failed(cause)

    def _failed(self, cause: str, is_refusal: bool = False) -> LinkError:
        self._close()
        return LinkError(cause, is_refusal)

    def _open(self) -> None:
        self._socket = self._context.socket(zmq.DEALER)
        self._socket.maxmsgsize = MAX_RECEIPT_BYTES
        self._socket.reconnect_ivl = 10**9  # the caller decides when to try again
        self._events = self._socket.get_monitor_socket(sum(_FAILURES) | zmq.EVENT_HANDSHAKE_SUCCEEDED)
        endpoints = resolved(self._endpoint)
        endpoint = endpoints[self._n_failures % len(endpoints)]
        attach(self._socket, endpoint, bind=False, flag="--collector", curve=self._curve, is_metered=True)

    def _close(self) -> None:
        self._socket.disable_monitor()
        self._events.close(0)
        self._socket.close(0)
        self._is_connected = False
