"""From the socket to the database, and the receipt back."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Self

import zmq
from prometheus_client import CollectorRegistry, Counter
from sqlalchemy.exc import DataError, IntegrityError, SQLAlchemyError

from edgecm.collector.settings import CollectorSettings
from edgecm.collector.storage.database import Database, cause_of
from edgecm.collector.storage.requests import waiting_requests
from edgecm.collector.storage.writing import write_messages
from edgecm.common.log import Throttle
from edgecm.model.message import Message
from edgecm.wire.batches import FORBIDDEN, MAX_BATCH_BYTES, pack_receipt, unpack_batch
from edgecm.wire.curve import CurveKeys, admitting
from edgecm.wire.fields import RejectedError
from edgecm.wire.keys import AllowedKeys
from edgecm.wire.messages import is_poll, parse_message
from edgecm.wire.sockets import attach

_MESSAGES_PER_COMMIT, _BYTES_PER_COMMIT = 4000, 2**24
# What one message can cause. Any other error is the database's, and is worth another try.
_UNSTORABLE = (DataError, IntegrityError, OverflowError, UnicodeError)


@dataclass
class _ReceivedBatch:
    sender: bytes
    accepted: dict[int, Message] = field(default_factory=dict)
    refused: dict[int, str] = field(default_factory=dict)
    n_bytes: int = 0
    daemon_of: str | None = None
    """The asset whose requests go back with the receipt. A replay gets none."""


class MessageIntake:
    def __init__(self, database: Database, allowed: AllowedKeys | None, registry: CollectorRegistry) -> None:
        self._database, self._allowed, self._throttle = database, allowed, Throttle()
        self._messages = Counter(
            "edgecm_collector_messages", "Messages, by what became of them.", ["outcome"], registry=registry
        )
        for outcome in ("stored", "duplicate", "rejected", FORBIDDEN, "failed"):
            self._messages.labels(outcome)
        self._unknown_keys = Counter(
            "edgecm_collector_unknown_keys", "Connections refused for their key.", registry=registry
        )

    @contextmanager
    def listening(self, settings: CollectorSettings, curve: CurveKeys | None) -> Iterator[Self]:
        with ExitStack() as stack:
            context = stack.enter_context(zmq.Context())
            if self._allowed is not None:
                stack.enter_context(admitting(context, self._allowed.assets_of, self._unknown_keys.inc))
            self._socket = stack.enter_context(context.socket(zmq.ROUTER))
            self._socket.maxmsgsize, self._socket.rcvhwm, self._socket.backlog = MAX_BATCH_BYTES, 4, 1024
            attach(self._socket, settings.listen, bind=True, flag="--listen", curve=curve, is_metered=True)
            yield self

    def take_waiting(self, timeout_s: float) -> None:
        """Store the batches that have arrived, in one commit, and only then acknowledge them."""
        if self._allowed is not None:
            self._allowed.refresh()
        if not self._socket.poll(int(1000 * timeout_s)):
            return
        batches: list[_ReceivedBatch] = []
        n_messages = n_bytes = 0
        while n_messages < _MESSAGES_PER_COMMIT and n_bytes < _BYTES_PER_COMMIT:
            try:
                batches.append(batch := self._receive())
            except zmq.Again:
                break
            n_messages += max(len(batch.accepted) + len(batch.refused), 1)
            n_bytes += batch.n_bytes
        stored, requests = True, {}
        try:
            self._store([(batch, place) for batch in batches for place in batch.accepted])
            if assets := {batch.daemon_of for batch in batches if batch.daemon_of}:
                with self._database.reading() as connection:
                    requests = waiting_requests(connection, assets, time.time())
        except SQLAlchemyError as error:
            stored = False
            self._messages.labels("failed").inc(sum(len(batch.accepted) for batch in batches))
            self._throttle.warn("cannot store messages; their senders will try again", cause=cause_of(error))
        for batch in batches:
            receipt = pack_receipt(
                batch.refused, stored=stored, requests=requests.get(batch.daemon_of or "", ())
            )
            self._socket.send_multipart([batch.sender, receipt])

    def _receive(self) -> _ReceivedBatch:
        sender, *frames = self._socket.recv_multipart(zmq.NOBLOCK, copy=False)
        batch = _ReceivedBatch(sender.bytes)
        key = "" if self._allowed is None else str(frames[0].get("User-Id"))
        assets = None if self._allowed is None else self._allowed.assets_of(key)
        try:
            parts = unpack_batch([frame.bytes for frame in frames])
        except RejectedError as error:
            self._refuse(batch, 0, error)
            return batch
        for place, data in enumerate(parts):
            batch.n_bytes += len(data)
            try:
                message = parse_message(data)
                if assets is not None and message["asset"] not in assets:
                    raise RejectedError(
                        FORBIDDEN,
                        f"the key {key} may speak for {sorted(assets)[:5]}, not {message['asset']!r}",
                    )
                if is_poll(message) or message.get("order"):
                    batch.daemon_of = message["asset"]
                if not is_poll(message):
                    batch.accepted[place] = message
            except RejectedError as error:
                self._refuse(batch, place, error)
        return batch

    def _store(self, items: list[tuple[_ReceivedBatch, int]]) -> None:
        """If the database will not have some message, halve the lot until that one is found."""
        if not items:
            return
        try:
            with self._database.writing() as connection:
                n_new = write_messages(connection, [batch.accepted[at] for batch, at in items], time.time())
        except _UNSTORABLE as error:
            if len(items) == 1:
                self._refuse(*items[0], RejectedError("unstorable", cause_of(error)))
            else:
                self._store(items[: len(items) // 2])
                self._store(items[len(items) // 2 :])
            return
        self._messages.labels("stored").inc(n_new)
        self._messages.labels("duplicate").inc(len(items) - n_new)

    def _refuse(self, batch: _ReceivedBatch, place: int, error: RejectedError) -> None:
        batch.refused[place] = error.reason
        self._messages.labels(FORBIDDEN if error.reason == FORBIDDEN else "rejected").inc()
        self._throttle.warn("message rejected", error.reason, reason=error.reason, cause=str(error))
