"""What `edgecm status` and `edgecm rebaseline` ask for, done on a running daemon or on a stopped one."""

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
from edgecm.model.message import Message
from edgecm.monitor.baseline import baseline_for, parse_baselines, parse_with_limits


class _File(BaseModel):
    path: str
    text: str


class _ControlRequest(BaseModel):
    command: Literal["status", "rebaseline"]
    channels: list[str] = []
    baseline: _File | None = None
    restore: _File | None = None


class ControlHandler:
    """Answers requests. `save` saves the registry, and `on_renewed` hears of each new monitor."""

    def __init__(
        self,
        registry: ChannelRegistry,
        save: Callable[[], Awaitable[bool]],
        on_renewed: Callable[[ChannelStatus], None],
    ) -> None:
        self._registry, self._save, self._on_renewed = registry, save, on_renewed

    async def answer(self, message: Message) -> Message:
        request, registry = _ControlRequest.model_validate(message), self._registry
        if request.command == "status":
            return {"channels": [asdict(status) for status in registry.current()], "saved": registry.is_saved}

        names, instead = self._plan(request)
        kept_as = registry.rebaseline(names, instead)
        for name in names:
            self._on_renewed(registry.statuses[name])
        if not await self._save():
            raise OperationError("the change is in force, but could not be saved yet; the log says why.")
        channels = [
            {"channel": name, "has_limits": instead.get(name, (None, None))[1] is not None} for name in names
        ]
        return {"channels": channels, "kept_as": kept_as}

    def _plan(self, request: _ControlRequest) -> tuple[list[str], Filed]:
        known = list(self._registry.monitors)
        if not known:
            raise InputError("the daemon has no channel yet, so there is nothing to rebaseline.")
        for name in request.channels:
            if name not in known:
                raise InputError(f"--channel {name}: the daemon's channels are {', '.join(known)}.")
        names = list(dict.fromkeys(request.channels)) or known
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

        return asyncio.run(ControlHandler(registry, save, lambda _: None).answer(message))
