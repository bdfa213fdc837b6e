"""The routes. None of them changes anything."""

import math
import re
from typing import Any

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder
from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from edgecm.collector.evidence import EvidenceDiagnoser
from edgecm.collector.fleet import fleet_view
from edgecm.collector.ranker import Ranker
from edgecm.collector.settings import CollectorSettings
from edgecm.collector.storage import queries
from edgecm.collector.storage.database import Database, cause_of
from edgecm.collector.storage.queries import StoredChannel
from edgecm.collector.web.access import OPEN_PATH, Guard
from edgecm.collector.web.details import baseline_file, details
from edgecm.collector.web.pages import render
from edgecm.collector.web.trend import trend
from edgecm.common.heartbeat import Heartbeat
from edgecm.common.log import Throttle
from edgecm.wire.evidence import as_file, samples_of
from edgecm.wire.keys import AllowedKeys


class WebApp:
    def __init__(
        self,
        database: Database,
        ranker: Ranker,
        diagnoser: EvidenceDiagnoser,
        settings: CollectorSettings,
        registry: CollectorRegistry,
        allowed: AllowedKeys | None,
        heartbeat: Heartbeat,
    ) -> None:
        self._database, self._ranker, self._settings, self._registry = database, ranker, settings, registry
        self._diagnoser, self._allowed, self._throttle = diagnoser, allowed, Throttle()
        routes = [
            Route("/", lambda _: self._page("fleet.html", self.fleet())),
            Route("/channel", lambda request: self._page("channel.html", self._channel(request))),
            Route("/api/fleet", lambda _: JSONResponse(self.fleet())),
            Route("/api/channel", lambda request: JSONResponse(self._channel(request))),
            Route("/api/trend", self._trend),
            Route("/api/baseline", self._baseline),
            Route("/api/evidence", self._evidence),
            Route("/metrics", self._metrics),
            Route(OPEN_PATH, lambda _: _verdict(heartbeat.trouble)),
            Mount("/static", StaticFiles(packages=[(__package__ or "", "static")])),
        ]
        handlers: dict[Any, Any] = {HTTPException: self._failure, SQLAlchemyError: self._failure}
        app = GZipMiddleware(Starlette(routes=routes, exception_handlers=handlers), compresslevel=4)
        self.app = Guard(app, settings.token, settings.insecure_http)

    def fleet(self) -> dict[str, Any]:
        with self._database.reading() as connection:
            channels = queries.all_channels(connection)
        expected = self._allowed.assets if self._allowed else frozenset[str]()
        never_heard = sorted(expected - {channel.key.asset for channel in channels})
        return fleet_view(channels, self._ranker, self._settings) | {"never_heard": never_heard}

    def _page(self, template: str, values: dict[str, Any], status: int = 200) -> Response:
        return HTMLResponse(render(template, title=self._settings.title, **values), status)

    def _channel(self, request: Request) -> dict[str, Any]:
        fleet = self.fleet()
        with self._database.reading() as connection:
            (channel,) = _named(connection, request, "asset", "channel")
            for asset in fleet["assets"]:
                for row in asset["channels"]:
                    if (row["asset"], row["channel"]) == channel.key:
                        around = {"n_assets": len(fleet["assets"]), "siblings": asset["channels"]}
                        return {
                            "time": fleet["time"],
                            "channel": row,
                            **around,
                            **details(connection, channel),
                            "evidence": self._diagnoser.evidence(connection, channel),
                        }
        raise HTTPException(404, "This channel is retired. `edgecm export` still gives its readings.")

    def _trend(self, request: Request) -> Response:
        start, end = _time(request, "start", -1e11), _time(request, "end", 1e11)
        with self._database.reading() as connection:
            (channel,) = _named(connection, request, "asset", "channel")
            return JSONResponse(trend(connection, channel, start, end))

    def _baseline(self, request: Request) -> Response:
        asked = request.query_params
        names = ["asset", "channel"] if "channel" in asked else ["asset"]
        with self._database.reading() as connection:
            found = {
                channel.key.channel: queries.baseline(connection, channel, asked.get("id"))
                for channel in _named(connection, request, *names)
            }
        if not (baselines := {name: each for name, each in found.items() if each}):
            raise HTTPException(404, "No such baseline has been stored.")
        headers = _attachment(["baseline", *(asked[name] for name in names)], "json")
        return JSONResponse(baseline_file(baselines), headers=headers)

    def _evidence(self, request: Request) -> Response:
        with self._database.reading() as connection:
            (channel,) = _named(connection, request, "asset", "channel")
            message = queries.evidence(connection, channel, request.query_params.get("id"))
        if not message:
            raise HTTPException(404, "No such evidence has been stored.")
        headers = _attachment(["evidence", message["health"], *channel.key], "npz")
        return Response(as_file(message, samples_of(message["samples"])), 200, headers, "application/zip")

    def _metrics(self, request: Request) -> Response:
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(self._registry), headers={"Content-Type": content_type})

    def _failure(self, request: Request, error: HTTPException | SQLAlchemyError) -> Response:
        if isinstance(error, SQLAlchemyError):
            self._throttle.warn("cannot read the database", cause=cause_of(error))
            error = HTTPException(503, "The database does not answer; the collector's log says why.")
        if request.url.path.startswith("/api/"):
            return JSONResponse({"error": error.detail}, error.status_code, error.headers)
        return self._page("error.html", {"text": error.detail}, error.status_code)


def _attachment(words: list[str], suffix: str) -> dict[str, str]:
    stem = re.sub(r"[^A-Za-z0-9]+", "-", " ".join(words))[:100].rstrip("-")
    return {"Content-Disposition": f'attachment; filename="{stem}.{suffix}"'}


def _verdict(trouble: str | None) -> Response:
    return PlainTextResponse(f"{trouble or 'ok'}\n", 503 if trouble else 200)


def _named(connection: Connection, request: Request, *names: str) -> list[StoredChannel]:
    for name in names:
        if name not in request.query_params:
            raise HTTPException(400, f"The query needs `{name}`.")
    wanted = tuple(request.query_params[name] for name in names)
    if not (found := queries.all_channels(connection, *wanted)):
        raise HTTPException(404, f"No message has come from {' '.join(wanted)[:300]}.")
    return found


def _time(request: Request, name: str, default: float) -> float:
    try:
        if math.isfinite(time := float(request.query_params.get(name, default))):
            return time
    except ValueError:
        pass
    raise HTTPException(400, f"`{name}` should be in Unix seconds.")
