"""The daemon's way to the collector: publisher, outbox and sender, with their metrics and their log."""

import asyncio
import sqlite3
import uuid
from collections.abc import Mapping
from typing import Any

from edgecm.common.errors import OperationError
from edgecm.common.log import Throttle, logger
from edgecm.daemon.settings import DaemonSettings
from edgecm.daemon.state.file import Transaction
from edgecm.daemon.state.folder import StateFolder
from edgecm.daemon.status.metrics import Metrics
from edgecm.delivery.outbox import Outbox
from edgecm.delivery.sender import OutboxSender, Polling
from edgecm.delivery.summaries import Publisher
from edgecm.wire.curve import CurveKeys
from edgecm.wire.messages import pack_message

_LAST_DELIVERY_S = 3
_MOST_STAGED = 5000


def _pack(body: Mapping[str, Any], order: list[int]) -> bytes:
    # The id is random, since a serial comes again from a state folder that is copied or restored.
    return pack_message(uuid.uuid4().hex, {**body, "order": order})


class Delivery:
    def __init__(
        self, settings: DaemonSettings, curve: CurveKeys | None, folder: StateFolder, metrics: Metrics
    ) -> None:
        assert settings.collector
        try:
            outbox = self._outbox = Outbox(folder.connect, int(settings.outbox_mb * 2**20))
        except sqlite3.Error as error:
            raise OperationError(f"{settings.state_dir}: the outbox cannot be opened ({error}).") from None
        self.publisher = Publisher(
            settings.asset,
            settings.publish_every,
            lambda body: outbox.put(body, _pack),
            settings.tolerance,
            settings.waveform_every,
        )
        if outbox.memo:
            self.publisher.resume(outbox.memo)
        self.answered: list[str] = list((outbox.memo or {}).get("answered", []))
        """The latest requests that have a result. They are saved with what they did, so none acts twice."""
        # Later than a streaming daemon's next batch, so only one with nothing to send polls.
        polling = Polling(settings.asset, 1.5 * settings.save_interval_s) if settings.allow_request else None
        throttle = Throttle()
        sender = self.sender = OutboxSender(
            outbox, settings.collector, curve, lambda event, cause: throttle.warn(event, cause=cause), polling
        )
        metrics.watch("edgecm_outbox_messages", "Saved messages not yet acknowledged.", outbox.__len__)
        metrics.watch("edgecm_outbox_bytes", "Size of the outbox at the last save.", lambda: outbox.n_bytes)
        metrics.watch("edgecm_outbox_limit_bytes", "The outbox's cap.", lambda: settings.outbox_mb * 2**20)
        metrics.watch("edgecm_messages_delivered_total", "Messages stored.", lambda: sender.n_delivered)
        metrics.watch(
            "edgecm_messages_rejected_total", "Messages refused for good.", lambda: sender.n_rejected
        )
        metrics.watch("edgecm_messages_dropped_total", "Messages lost from the outbox.", outbox.dropped.copy)
        metrics.watch(
            "edgecm_last_receipt_timestamp_seconds",
            "When the collector last answered.",
            lambda: sender.answered_at,
        )

    @property
    def is_piling_up(self) -> bool:
        """Whether so many messages wait in memory that a save should not wait for its time."""
        return self._outbox.n_staged >= _MOST_STAGED

    def prepare_commit(self) -> Transaction | None:
        """The transaction that saves the messages made so far. Call it while no monitor is at work."""
        staged, memo = self._outbox.take_staged(), self.publisher.memo() | {"answered": self.answered}
        return self._outbox.committing(staged, memo) if self._outbox.needs_commit(staged, memo) else None

    def deliver_last(self) -> None:
        if not self.sender.drain(_LAST_DELIVERY_S):
            logger.warning("messages wait in the outbox for the next start", messages=len(self._outbox))

    async def watch(self) -> None:
        """Log losses and the link's return. Runs until cancelled."""
        throttle, dropped, was_down = Throttle(), self._outbox.dropped.copy(), False
        while self.sender.is_alive:
            if lost := self._outbox.dropped.copy() - dropped:
                dropped += lost
                if lost.keys() != {"damaged"}:
                    throttle.warn("the outbox is full, so old messages are lost", dropped=dict(dropped))
            if was_down and not self.sender.failure:
                logger.info("delivering to the collector again", waiting=len(self._outbox))
            # A refusal of one name comes again and again while those under another are delivered.
            was_down = bool(self.sender.failure and not self.sender.failure.is_refusal)
            await asyncio.sleep(0.5)
        raise OperationError("delivery to the collector has stopped; the log says why.")
