"""The collector from start to stop."""

import signal
import sqlite3
import threading
from contextlib import closing

import zmq
from prometheus_client import CollectorRegistry, Counter, ProcessCollector

from edgecm.collector.settings import CollectorSettings
from edgecm.collector.store import Store
from edgecm.log import Throttle, logger
from edgecm.wire.fields import RejectedError
from edgecm.wire.messages import MAX_MESSAGE_BYTES, parse_message, receipt
from edgecm.wire.sockets import attach, serving_metrics

_BATCHES_PER_COMMIT = 64


class _Collector:
    def __init__(self, socket: zmq.Socket[bytes], store: Store, registry: CollectorRegistry) -> None:
        self._socket, self._store = socket, store
        self._throttle = Throttle()
        self._messages = Counter(
            "edgecm_collector_messages", "Messages, by what became of them.", ["outcome"], registry=registry
        )
        for outcome in ("stored", "duplicate", "rejected", "failed"):
            self._messages.labels(outcome)

    def take_waiting(self) -> None:
        """Store the batches that have arrived, in one commit, and then acknowledge them."""
        messages = []
        receipts: list[list[bytes]] = []
        while len(receipts) < _BATCHES_PER_COMMIT and self._socket.poll(0):
            sender, *batch = self._socket.recv_multipart()
            # A bad message is acknowledged with the rest, or it would be sent again for ever.
            receipts.append([sender, receipt(batch)])
            for data in batch:
                try:
                    messages.append(parse_message(data))
                except RejectedError as error:
                    self._messages.labels("rejected").inc()
                    self._throttle.warn(
                        "message rejected", error.reason, reason=error.reason, cause=str(error)
                    )
        try:
            n_new = self._store.add(messages)
        except sqlite3.Error as error:
            self._messages.labels("failed").inc(len(messages))
            self._throttle.warn("cannot store messages; their senders will try again", cause=str(error))
            return
        self._messages.labels("stored").inc(n_new)
        self._messages.labels("duplicate").inc(len(messages) - n_new)
        for answer in receipts:
            self._socket.send_multipart(answer)


def collect(settings: CollectorSettings) -> None:
    """Store messages until SIGTERM or SIGINT."""
    stopped = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopped.set())
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    with (
        closing(Store(settings.db, create=True)) as store,
        zmq.Context() as context,
        context.socket(zmq.ROUTER) as socket,
    ):
        socket.maxmsgsize, socket.rcvhwm = 2 * MAX_MESSAGE_BYTES, 4
        attach(socket, settings.listen, bind=True, flag="--listen")
        collector = _Collector(socket, store, registry)
        with serving_metrics(registry, settings.http, "--http") as url:
            logger.info("ready", listen=settings.listen, db=str(settings.db), metrics=url)
            while not stopped.is_set():
                if socket.poll(200):
                    collector.take_waiting()
    logger.info("stopped")
