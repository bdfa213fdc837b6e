"""What `status`, `rebaseline` and `accept` ask for, done on a running daemon or on a stopped one."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from edgecm.common.errors import InputError, OperationError
from edgecm.daemon.state.channel_status import ChannelStatus
from edgecm.daemon.state.file import peek
from edgecm.daemon.state.folder import Filed, StateFolder
from edgecm.daemon.state.registry import SAVE_ERRORS, ChannelRegistry
from edgecm.model.channel import UNPRINTABLE
from edgecm.model.message import Message
from edgecm.monitor.baseline import baseline_for, parse_baselines, parse_with_limits
from edgecm.wire.requests import LONGEST_NOTE


class _File(BaseModel):
    path: str
    text: str


class _ControlRequest(BaseModel):
    command: Literal["status", "rebaseline", "accept"]
    channels: list[str] = []
    baseline: _File | None = None
    restore: _File | None = None
    note: str = ""
    undo: bool = False


class ControlHandler:
    """Answers requests. `save` saves the registry, and no monitor is at work while `at_work` is held.

    `on_renewed` is told of each new monitor, and `on_accepted` of each acceptance and each undoing of one.
    """

    def __init__(
        self,
        registry: ChannelRegistry,
        save: Callable[[], Awaitable[bool]],
        at_work: asyncio.Lock,
        on_renewed: Callable[[ChannelStatus], None] = lambda _: None,
        on_accepted: Callable[[ChannelStatus], None] = lambda _: None,
    ) -> None:
        self._registry, self._save, self._at_work = registry, save, at_work
        self._on_renewed, self._on_accepted = on_renewed, on_accepted

    async def answer(self, message: Message) -> Message:
        request, registry = _ControlRequest.model_validate(message), self._registry
        if request.command == "status":
            return {"channels": [asdict(status) for status in registry.current()], "saved": registry.is_saved}
        async with self._at_work:
            reply = self.change(message)
        if not await self._save():
            raise OperationError("the change is in force, but could not be saved yet; the log says why.")
        return reply

    def change(self, message: Message) -> Message:
        """Accept or rebaseline, with nothing saved yet. Hold `at_work`."""
        request = _ControlRequest.model_validate(message)
        return self._accept(request) if request.command == "accept" else self._rebaseline(request)

    def _rebaseline(self, request: _ControlRequest) -> Message:
        names, instead = self._plan(request)
        kept_as = self._registry.rebaseline(names, instead)
        for name in names:
            self._on_renewed(self._registry.statuses[name])
        channels = [
            {"channel": name, "has_limits": instead.get(name, (None, None))[1] is not None} for name in names
        ]
        return {"channels": channels, "kept_as": kept_as}

    def _accept(self, request: _ControlRequest) -> Message:
        """If a channel that was named cannot, nothing changes. Others that cannot are passed over."""
        registry, names, refusals = self._registry, self._names(request), {}
        if len(request.note) > LONGEST_NOTE or UNPRINTABLE.search(request.note):
            raise InputError(f"--note must be one line of at most {LONGEST_NOTE} characters.")
        for name in names:
            try:
                registry.monitors[name].check_accept(undo=request.undo)
            except InputError as error:
                refusals[name] = str(error)
        if refusals and (request.channels or len(refusals) == len(names)):
            raise InputError(" ".join(f"channel {name}: {why}." for name, why in refusals.items()))
        channels = []
        for name in (name for name in names if name not in refusals):
            before = registry.statuses[name]
            registry.accept(name, request.note, undo=request.undo)
            self._on_accepted(now := registry.statuses[name])
            channels.append(
                {"channel": name, "was": before.health, "health": now.health, "impacts_hz": before.impacts_hz}
            )
        return {"channels": channels, "passed_over": refusals}

    def _names(self, request: _ControlRequest) -> list[str]:
        known = list(self._registry.monitors)
        if not known:
            raise InputError(f"the daemon has no channel yet, so there is nothing to {request.command}.")
        for name in request.channels:
            if name not in known:
                raise InputError(f"--channel {name}: the daemon's channels are {', '.join(known)}.")
        return list(dict.fromkeys(request.channels)) or known

    def _plan(self, request: _ControlRequest) -> tuple[list[str], Filed]:
        names = self._names(request)
        instead: Filed = {}
        if file := request.restore:
            instead = parse_with_limits(file.text, file.path)
        elif file := request.baseline:
            given = parse_baselines(file.text, file.path)
            instead = {name: (baseline, None) for name in names if (baseline := baseline_for(given, name))}
        else:
            return names, {}
        served = [name for name in names if name in instead]
        if not served or (request.channels and served != names):
            missing = ", ".join(name for name in names if name not in instead)
            raise InputError(f"{file.path}: has no baseline for {missing}.")
        return served, instead


def answer_while_stopped(folder: Path, message: Message) -> Message:
    """Change the saved state as the daemon would have."""
    peek(folder, "standing")  # refuses a folder that is no daemon's, before anything is made in it
    with closing(StateFolder(folder)) as state:
        registry = ChannelRegistry(state)

        async def save() -> bool:
            try:
                registry.prepare_save(last=True)()
            except SAVE_ERRORS as error:
                raise OperationError(f"{folder}: the state could not be saved ({error}).") from None
            return True

        return asyncio.run(ControlHandler(registry, save, asyncio.Lock()).answer(message))
