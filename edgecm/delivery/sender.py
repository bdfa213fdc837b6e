"""Carries the outbox's messages to the collector, on a thread of its own."""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple, Self

from edgecm.common.sqlite import READ_ERRORS, is_damage
from edgecm.delivery.outbox import Batch, Outbox
from edgecm.wire.batches import FORBIDDEN, Receipt
from edgecm.wire.curve import CurveKeys
from edgecm.wire.messages import MAX_MESSAGE_BYTES, pack_poll
from edgecm.wire.requests import DaemonRequest
from edgecm.wire.uplink import LinkError, Uplink

# A link is first tried with one message. Once it works, even one with a long delay gets several at a time.
_ONE_MESSAGE, _LEAST_BATCH_BYTES, _LARGEST_BATCH_BYTES = 0, 2**12, 2**19
_GROWTH = 16
_AIM_S = 4
"""Batches are sized to take about this long, whatever the link's speed."""
_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _AFTER_REFUSAL_S = 0.1, 10, 30
_AFTER_REFUSED_POLL_S = 3600


class Polling(NamedTuple):
    """Ask for this asset's requests when no batch has fetched them for so long."""

    asset: str
    every_s: float


class OutboxSender:
    """Runs while entered. `on_trouble` gets each failure, with its cause, on the sender's thread."""

    def __init__(
        self,
        outbox: Outbox,
        endpoint: str,
        curve: CurveKeys | None,
        on_trouble: Callable[[str, str], None],
        polling: Polling | None = None,
    ) -> None:
        self.requests: deque[list[DaemonRequest]] = deque(maxlen=1)
        """Those of the latest receipt, until they are taken."""
        self._polling, self._poll_at = polling, 0.0
        self.n_delivered = self.n_rejected = 0
        self.failure: LinkError | None = None
        """Why the last try failed, if it did."""
        self.answered_at: float | None = None
        self._outbox, self._on_trouble = outbox, on_trouble
        self._stopped = threading.Event()
        self._uplink = Uplink(endpoint, curve, self._stopped)
        self._thread = threading.Thread(target=self._run, name="sender", daemon=True)
        self._batch_bytes = _ONE_MESSAGE
        self._pause_s = _FIRST_PAUSE_S
        self._held_until: dict[str, float] = {}
        self._hurried = threading.Event()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        for event in (self._stopped, self._hurried, self._outbox.has_news):
            event.set()
        self._thread.join()
        self._uplink.close()

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def drain(self, timeout_s: float, down_to: int = 0) -> bool:
        """Wait until at most `down_to` messages are unacknowledged. False if that took too long."""
        deadline = time.monotonic() + timeout_s
        self._hurried.set()
        while len(self._outbox) > down_to and time.monotonic() < deadline:
            if self._stopped.wait(0.01):
                break
        return len(self._outbox) <= down_to

    def _run(self) -> None:
        while not self._stopped.is_set():
            self._outbox.has_news.clear()
            try:
                if not (len(self._outbox) and self._deliver_batch()):
                    self._poll_if_due()
                    self._outbox.has_news.wait(1)
            except READ_ERRORS as error:
                self._on_trouble("cannot read the outbox", str(error))
                self._outbox.damage = error if is_damage(error) else None
                self._stopped.wait(1)
            except LinkError as error:
                if self._stopped.is_set():
                    break
                self.failure, self._batch_bytes = error, _ONE_MESSAGE
                self._on_trouble("cannot deliver to the collector", str(error))
                self._hurried.wait(self._next_pause_s(error))
                self._hurried.clear()

    def _poll_if_due(self) -> None:
        if self._polling and time.monotonic() >= self._poll_at:
            if self._exchange([pack_poll(self._polling.asset)]).refused:
                self._poll_at += _AFTER_REFUSED_POLL_S
                self._on_trouble("cannot fetch requests", "the collector is older, or refuses this asset")
            elif not self._held_until:
                self.failure, self._pause_s = None, _FIRST_PAUSE_S

    def _exchange(self, messages: list[bytes]) -> Receipt:
        receipt = self._uplink.exchange(messages)
        self.answered_at = time.time()
        if receipt.stored:
            self.requests.append(receipt.requests)
        if self._polling:
            self._poll_at = max(self._poll_at, time.monotonic() + self._polling.every_s)
        return receipt

    def _next_pause_s(self, error: LinkError) -> float:
        self._pause_s = min(2 * self._pause_s, _AFTER_REFUSAL_S if error.is_refusal else _LONGEST_PAUSE_S)
        return self._pause_s

    def _deliver_batch(self) -> bool:
        self._uplink.connect()  # first, so that the batch is the most urgent once there is a link
        held = [asset for asset, until in self._held_until.items() if time.monotonic() < until]
        if not (batch := self._outbox.next_batch(self._batch_bytes, but=held)):
            return False
        if batch.n_damaged:
            self._on_trouble("messages lost", f"{batch.n_damaged} in the outbox are damaged")
        if not batch.items or self._hand_over(batch):
            self._outbox.settle(batch)
        return True

    def _hand_over(self, batch: Batch) -> bool:
        """False if the messages are to be kept, and tried again later."""
        # Such a message is alone in its batch, and might only break the connection.
        if len(batch.items[0].message) > MAX_MESSAGE_BYTES:
            self.n_rejected += 1
            self._on_trouble("messages lost", "one is larger than any collector takes")
            return True
        started = time.monotonic()
        receipt = self._exchange([item.message for item in batch.items])
        if not receipt.stored:
            raise LinkError("it cannot store messages now; its log says why")
        if FORBIDDEN in receipt.refused.values():
            # That can be put right, so they stay. Those of another name, after a renaming, go on.
            self.failure = LinkError(
                f"its --allowed-keys does not let this key speak for {batch.asset}", True
            )
            self._held_until[batch.asset] = time.monotonic() + self._next_pause_s(self.failure)
            self._batch_bytes = _ONE_MESSAGE
            self._on_trouble("messages are held back", str(self.failure))
            return False
        for reason, count in Counter(receipt.refused.values()).items():
            self._on_trouble("messages lost", f"the collector rejected {count} as {reason[:40]}")
        self.n_rejected += len(receipt.refused)
        self.n_delivered += len(batch.items) - len(receipt.refused)
        self._held_until.pop(batch.asset, None)
        if not self._held_until:
            self._pause_s = _FIRST_PAUSE_S
        self.failure = None
        n_bytes, seconds = sum(len(item.message) for item in batch.items), time.monotonic() - started
        fitting = int(n_bytes * min(_AIM_S / max(seconds, 1e-6), _GROWTH))
        if seconds < _AIM_S:  # a small batch that was quick says nothing against a larger one
            fitting = max(fitting, self._batch_bytes)
        self._batch_bytes = min(max(fitting, _LEAST_BATCH_BYTES), _LARGEST_BATCH_BYTES)
        return True
