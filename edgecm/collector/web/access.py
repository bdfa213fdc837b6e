"""Who may see the page, who may change something, and what a browser may do with it."""

import base64
import hmac
from contextlib import suppress
from typing import Literal
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from edgecm.collector.settings import CollectorSettings
from edgecm.wire.sockets import is_loopback

OPEN_PATH = "/healthz"
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="edgecm"'}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "private, no-cache",
}


class Guard:
    """With no token and not `--insecure-http`, only a browser that asks for this machine by name is served.

    Otherwise any web page could point its own name at loopback, and read the fleet through its visitor.
    """

    def __init__(self, app: ASGIApp, settings: CollectorSettings) -> None:
        self._app, self._settings, self._analysts = app, settings, settings.analysts()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        headers = Headers(scope=scope)
        offered = _offered(headers.get("authorization", ""))
        names = (
            name for token, name in self._analysts.items() if hmac.compare_digest(offered, token.encode())
        )
        scope["analyst"] = next(names, None)
        refusal = None if scope["path"] == OPEN_PATH or scope["analyst"] else self._to_read(headers, offered)
        if not refusal and scope["method"] not in ("GET", "HEAD"):
            refusal = self._to_change(headers, scope["analyst"])
        await (refusal or self._app)(scope, receive, send_with_headers)

    def _to_read(self, headers: Headers, offered: bytes) -> Response | None:
        if token := self._settings.token:
            if hmac.compare_digest(offered, token.encode()):
                return None
            return PlainTextResponse(
                "Give the collector's token: as the password, with any user name, or as a Bearer token.\n",
                401,
                _CHALLENGE,
            )
        with suppress(ValueError):
            host = urlsplit("//" + headers.get("host", "localhost")).hostname or ""
            if self._settings.insecure_http or is_loopback(host):
                return None
        return PlainTextResponse(
            "This collector answers only as localhost. Start it with a token, or with --insecure-http.\n", 403
        )

    def _to_change(self, headers: Headers, analyst: str | None) -> Response | None:
        """A browser sends a saved password with any page's request, so that alone proves nothing."""
        if not self._is_same_origin(headers):
            return JSONResponse({"error": "A change from another origin is refused."}, 403)
        if changes_by(self._settings) == "nobody":
            return JSONResponse({"error": "This page is read-only. Give the collector an --analyst."}, 403)
        if self._analysts and not analyst:
            return JSONResponse({"error": "A change needs an analyst's own token."}, 401, _CHALLENGE)
        if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
            return JSONResponse({"error": "Send the change as application/json."}, 415)
        return None

    def _is_same_origin(self, headers: Headers) -> bool:
        """A script sends neither header. A browser omits the first over plain HTTP beyond loopback."""
        if site := headers.get("sec-fetch-site"):
            return site == "same-origin"
        if (origin := headers.get("origin")) is None:
            return True
        public = urlsplit(self._settings.public_url or "").netloc
        return origin.partition("://")[2].lower() in filter(
            None, (headers.get("host", "").lower(), public.lower())
        )


def changes_by(settings: CollectorSettings) -> Literal["analysts", "anyone", "nobody"]:
    """A page with a token may be behind a proxy, where every request comes from loopback."""
    if settings.analyst:
        return "analysts"
    return "nobody" if settings.token or settings.insecure_http else "anyone"


def _offered(authorization: str) -> bytes:
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(value).partition(b":")[2]
    return value.strip().encode() if scheme.lower() == "bearer" else b""
