"""A replay's messages, through the same outbox and sender as a daemon's."""

import sqlite3
import time
from contextlib import nullcontext

from edgecm.delivery.outbox import SCHEMA, Outbox
from edgecm.delivery.sender import OutboxSender
from edgecm.model.message import Message
from edgecm.wire.curve import CurveKeys
from edgecm.wire.messages import content_id, pack_message

_PATIENCE_S = 20
_MESSAGES_PER_COMMIT, _MESSAGES_AHEAD = 200, 2000


class ReplayDelivery:
    """Sends no faster than the collector stores. If that stops answering, the replay goes on without it.

    The outbox is in memory, since the archive can make every message again, with the same id.
    """

    def __init__(self, endpoint: str, curve: CurveKeys | None) -> None:
        self.failure: str | None = None
        database = sqlite3.connect(":memory:", check_same_thread=False)
        database.executescript(SCHEMA)
        self._outbox = Outbox(lambda: nullcontext(database), max_bytes=2**62)
        self.sender = OutboxSender(self._outbox, endpoint, curve, lambda *_: None)

    def send(self, body: Message) -> None:
        if not self.failure:
            self._outbox.put(body, lambda body, _: pack_message(content_id(body), body))
            if self._outbox.n_staged >= _MESSAGES_PER_COMMIT:
                self._commit(_MESSAGES_AHEAD)

    def finish(self) -> None:
        self._commit(0)
        if not self.failure and (n_rejected := self.sender.n_rejected):
            self.failure = f"it rejected {n_rejected} messages; its log says why"

    def _commit(self, down_to: int) -> None:
        with self._outbox.committing(self._outbox.take_staged()):
            pass
        n_waiting, since = len(self._outbox), time.monotonic()
        while not (self.failure or self.sender.drain(0.5, down_to)):
            cause = self.sender.failure
            if len(self._outbox) < n_waiting:
                n_waiting, since = len(self._outbox), time.monotonic()
            elif cause and cause.is_refusal:
                self.failure = str(cause)
            elif time.monotonic() > since + _PATIENCE_S:
                self.failure = f"no answer for {_PATIENCE_S} s" + (f" ({cause})" if cause else "")
