"""Who may see the page, and what a browser may do with it."""

import base64
import hmac
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from edgecm.wire.sockets import is_loopback

OPEN_PATH = "/healthz"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "private, no-cache",
}


class Guard:
    """With no `token` and not `is_open`, only a browser that asks for this machine by name is served.

    Otherwise any web page could point its own name at loopback, and read the fleet through its visitor.
    """

    def __init__(self, app: ASGIApp, token: str | None, is_open: bool) -> None:
        self._app, self._token, self._is_open = app, token, is_open

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = None if scope["path"] == OPEN_PATH else self._refusal(Headers(scope=scope))
        await (refusal or self._app)(scope, receive, send_with_headers)

    def _refusal(self, headers: Headers) -> Response | None:
        if self._token:
            if hmac.compare_digest(_offered(headers.get("authorization", "")), self._token.encode()):
                return None
            return PlainTextResponse(
                "Give the collector's token: as the password, with any user name, or as a Bearer token.\n",
                401,
                {"WWW-Authenticate": 'Basic realm="edgecm"'},
            )
        with suppress(ValueError):
            if self._is_open or is_loopback(urlsplit("//" + headers.get("host", "localhost")).hostname or ""):
                return None
        return PlainTextResponse(
            "This collector answers only as localhost. Start it with a token, or with --insecure-http.\n", 403
        )


def _offered(authorization: str) -> bytes:
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(value).partition(b":")[2]
    return value.strip().encode() if scheme.lower() == "bearer" else b""
