"""Carrying out what an analyst asks for on the collector's page."""

import asyncio
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from edgecm.common.errors import InputError
from edgecm.common.log import logger
from edgecm.daemon.delivery import Delivery
from edgecm.daemon.settings import DaemonSettings
from edgecm.daemon.state.registry import ChannelRegistry
from edgecm.model.health import has_worsened
from edgecm.model.message import Message
from edgecm.model.reading import Reading
from edgecm.wire.requests import LONGEST_NOTE, MOST_IN_A_RECEIPT, DaemonRequest

_LOOK_EVERY_S = 0.25
_MOST_REMEMBERED = 4 * MOST_IN_A_RECEIPT


class RequestHandler:
    """A request's effect, its result and its id go to disk in one transaction.

    So after a crash either all three are there, or none is and the collector sends the request again.
    """

    def __init__(
        self,
        settings: DaemonSettings,
        registry: ChannelRegistry,
        delivery: Delivery,
        save_soon: Callable[[], None],
    ) -> None:
        self._settings, self._registry, self._delivery = settings, registry, delivery
        self._save_soon = save_soon
        self._awaiting_block: dict[str, tuple[DaemonRequest, float]] = {}
        """By channel, with its deadline."""

    async def run(self, at_work: asyncio.Lock, change: Callable[[Message], Message]) -> None:
        """`change` does what the control socket is asked for. Runs until cancelled."""
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            if not self._delivery.sender.requests:
                continue
            requests, self._awaiting_block = self._delivery.sender.requests.pop(), {}
            for request in requests:
                if request.asset == self._settings.asset and request.id not in self._delivery.answered:
                    try:
                        await self._carry_out(request, at_work, change)
                    except (InputError, OSError) as error:
                        self._answer(request, "refused", str(error))

    def take_block(self, reading: Reading, samples: NDArray[np.float32]) -> None:
        """A standstill or a sensor fault is sent too, since that may be what the analyst wants to see."""
        if reading.channel in self._awaiting_block and np.isfinite(samples).all():
            request, deadline = self._awaiting_block.pop(reading.channel)
            if time.monotonic() < deadline:
                self._delivery.publisher.tell_waveform(reading, samples, "request")
                self._answer(request, "done", "the waveform has been sent")

    async def _carry_out(
        self, request: DaemonRequest, at_work: asyncio.Lock, change: Callable[[Message], Message]
    ) -> None:
        if request.action not in self._settings.allow_request:
            raise InputError(f"the daemon runs without --allow-request {request.action:.40}")
        if request.channel not in self._registry.monitors or not self._settings.selects(request.channel):
            raise InputError("the daemon does not watch this channel")
        if request.action == "waveform":
            self._awaiting_block[request.channel] = request, time.monotonic() + request.expires_in_s
            return
        async with at_work:
            if has_worsened(request.health, health := self._registry.statuses[request.channel].health):
                raise InputError(
                    f"the health has gone from {request.health} to {health} since this was asked"
                )
            note = f"{request.note} ({request.who})".strip()[:LONGEST_NOTE] if request.who else request.note
            reply = change({"command": request.action, "channels": [request.channel], "note": note})
            if request.action == "accept":
                text = f"it was {health}, and is {reply['channels'][0]['health']}"
            else:
                text = "commissioning has begun again, and the old baseline is kept in the state folder"
            self._answer(request, "done", text)

    def _answer(self, request: DaemonRequest, outcome: str, text: str) -> None:
        delivery, fields = self._delivery, {"request": request.id, "outcome": outcome, "text": text[:1000]}
        delivery.answered = [*delivery.answered[1 - _MOST_REMEMBERED :], request.id]
        delivery.publisher.tell_result(request.channel, time.time(), fields)
        logger.warning("request", action=request.action, channel=request.channel, who=request.who, **fields)
        self._save_soon()
