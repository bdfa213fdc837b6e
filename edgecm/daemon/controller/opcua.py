"""Reading nodes over OPC UA."""

import asyncio
from contextlib import suppress

from asyncua import ua
from asyncua.client.client import Client

from edgecm.daemon.controller.settings import OpcUaServer

_SESSION_POLLS = 3


class OpcUaClient:
    """It has an event loop of its own, so that the daemon's never decodes what a server sends."""

    def __init__(self, server: OpcUaServer) -> None:
        self._server, self._runner = server, asyncio.Runner()
        self._client: Client | None = None

    def read(self) -> dict[str, float | str]:
        """Each value as the server has it, or why it has none. Raises if the connection fails."""
        return self._runner.run(asyncio.wait_for(self._read(), 4 * self._server.timeout))

    def close(self) -> None:
        if client := self._client:
            with suppress(Exception):
                self._runner.run(asyncio.wait_for(client.disconnect(), 1))
        self._runner.close()

    async def _read(self) -> dict[str, float | str]:
        client = self._client or await self._connect()
        nodes = [client.get_node(each.node) for each in self._server.values.values()]
        return dict(zip(self._server.values, map(_number, await client.read_attributes(nodes)), strict=True))

    async def _connect(self) -> Client:
        server = self._server
        # The loop rests between polls, so the polls themselves are the watchdog.
        client = self._client = Client(server.url, server.timeout, watchdog_intervall=10**6)
        # A controller has few sessions, and one that a power cut leaves behind must soon be free.
        client.session_timeout = round(1000 * max(60, _SESSION_POLLS * server.every))
        client.name = client.description = "edgecm"
        client.application_uri = server.application_uri or client.application_uri
        if server.user:
            client.set_user(server.user)
        if server.password:
            client.set_password(server.password)
        await client.set_security_string(server.security or "")
        await client.connect()
        return client


def _number(found: ua.DataValue) -> float | str:
    if found.StatusCode and not found.StatusCode.is_good():
        return f"its status is {found.StatusCode.name}"
    value = found.Value.Value if found.Value else None
    return float(value) if isinstance(value, int | float) else f"it is no number, but {type(value).__name__}"
