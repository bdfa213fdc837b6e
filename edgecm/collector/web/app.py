"""The pages, and the routes that read what they show."""

import io
import time
from typing import Any

from prometheus_client import CollectorRegistry
from pydantic_core import to_json
from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from edgecm.collector.cases.case import Case
from edgecm.collector.cases.store import UNCLOSED, count_cases, load_cases
from edgecm.collector.cases.views import FAULT_COLUMNS, CaseDescriber, by_urgency, fault_periods
from edgecm.collector.evidence import EvidenceDiagnoser
from edgecm.collector.fleet import fleet_view
from edgecm.collector.metrics import fleet_metrics
from edgecm.collector.notifications.notifier import Notifier
from edgecm.collector.ranker import Ranker
from edgecm.collector.settings import CollectorSettings
from edgecm.collector.snapshot import FleetSnapshot, FleetView
from edgecm.collector.storage import queries
from edgecm.collector.storage.database import Database, cause_of
from edgecm.collector.storage.requests import requests_of
from edgecm.collector.storage.tables import cases
from edgecm.collector.web.access import OPEN_PATH, Guard, changes_by
from edgecm.collector.web.arguments import attachment, case_id, choice, named_channel, named_channels, number
from edgecm.collector.web.changes import ChangeRoutes
from edgecm.collector.web.details import baseline_file, details
from edgecm.collector.web.filters import FleetFilter
from edgecm.collector.web.pages import render
from edgecm.collector.web.trend import trend
from edgecm.collector.web.viewer import ViewerRoutes
from edgecm.common.exposition import Exposition
from edgecm.common.files import csv_writer
from edgecm.common.heartbeat import Heartbeat
from edgecm.common.log import Throttle
from edgecm.model.channel import ChannelKey
from edgecm.wire.keys import AllowedKeys

_MOST_CLOSED, _MOST_SHOWN = 1000, 50


class WebApp:
    def __init__(
        self,
        database: Database,
        ranker: Ranker,
        diagnoser: EvidenceDiagnoser,
        notifier: Notifier,
        settings: CollectorSettings,
        registry: CollectorRegistry,
        allowed: AllowedKeys | None,
        heartbeat: Heartbeat,
    ) -> None:
        self._database, self._ranker, self._settings = database, ranker, settings
        self.snapshot = FleetSnapshot(self._make_view)
        self._exposition = Exposition(lambda: fleet_metrics(self._fleet_with_counts), registry)
        self._diagnoser, self._allowed, self._throttle = diagnoser, allowed, Throttle()
        self._notifier, self._describer = notifier, CaseDescriber()
        routes = [
            Route("/", self._fleet_page),
            Route("/channel", lambda request: self._page("channel.html", self._channel(request))),
            Route("/outliers", lambda _: self._page("outliers.html", {"scatters": ranker.scatters})),
            Route("/api/fleet", lambda _: _large_json(self._fleet_with_counts())),
            Route("/api/channel", lambda request: JSONResponse(self._channel(request))),
            Route("/api/cases", self._cases),
            Route("/api/faults", self._faults),
            Route("/api/trend", self._trend),
            Route("/api/baseline", self._baseline),
            *ViewerRoutes(database, diagnoser, settings).routes,
            *ChangeRoutes(database, settings).routes,
            Route("/metrics", self._metrics),
            Route(OPEN_PATH, lambda _: _verdict(heartbeat.trouble)),
            Mount("/static", StaticFiles(packages=[(__package__ or "", "static")])),
        ]
        handlers: dict[Any, Any] = {HTTPException: self._failure, SQLAlchemyError: self._failure}
        app = GZipMiddleware(Starlette(routes=routes, exception_handlers=handlers), compresslevel=4)
        self.app = Guard(app, settings)

    def _make_view(self) -> FleetView:
        with self._database.reading() as connection:
            channels, unclosed = queries.all_channels(connection), load_cases(connection, UNCLOSED)
        expected = self._allowed.assets if self._allowed else frozenset[str]()
        never_heard = sorted(expected - {channel.key.asset for channel in channels})
        return fleet_view(channels, unclosed, self._ranker, self._settings) | {"never_heard": never_heard}

    def _fleet_with_counts(self) -> dict[str, Any]:
        with self._database.reading() as connection:
            counts = count_cases(connection)
        return self.snapshot.view() | {"cases": counts}

    def _page(self, template: str, values: dict[str, Any], status: int = 200) -> Response:
        common = {"title": self._settings.title, "changes_by": changes_by(self._settings)}
        return HTMLResponse(render(template, **common, **values), status)

    def _fleet_page(self, request: Request) -> Response:
        wanted, fleet = FleetFilter.of(request), self.snapshot.view()
        with self._database.reading() as connection:
            listed = self._listed_cases(connection)
            shown = [case for case in listed if wanted.has_case(case)]
            values = {
                "filter": wanted,
                "shown": [asset for asset in fleet["assets"] if wanted.has_asset(asset, shown)],
                "cases": self._describer.describe(connection, shown[:_MOST_SHOWN]),
                "n_cases": len(shown),
                "n_closed": sum(case.state == "closed" for case in listed),
                "undecided": [case.asset for case in listed if case.state == "open"],
            }
        return self._page("fleet.html", fleet | values | {"failing": self._notifier.failing()})

    def _listed_cases(self, connection: Connection) -> list[Case]:
        unclosed = (
            case
            for case in load_cases(connection, UNCLOSED)
            if not all(
                self._settings.is_retired(ChannelKey(case.asset, each.channel)) for each in case.channels
            )
        )
        return by_urgency([*unclosed, *load_cases(connection, cases.c.state == "closed", limit=_MOST_CLOSED)])

    def _cases(self, request: Request) -> Response:
        state = choice(request, "state", ("", "open", "acknowledged", "closed"))
        with self._database.reading() as connection:
            listed = [case for case in self._listed_cases(connection) if state in ("", case.state)]
            return JSONResponse({"cases": self._describer.describe(connection, listed)})

    def _faults(self, _: Request) -> Response:
        with self._database.reading() as connection:
            closed = load_cases(connection, cases.c.state == "closed")
        write = csv_writer(text := io.StringIO(), FAULT_COLUMNS)
        for row in fault_periods(closed):
            write(row)
        return Response(text.getvalue(), 200, attachment(["faults"], "csv"), "text/csv")

    def _channel(self, request: Request) -> dict[str, Any]:
        with self._database.reading() as connection:
            channel = named_channel(connection, request)
        if self._settings.is_retired(channel.key):
            raise HTTPException(404, "This channel is retired. `edgecm export` still gives its readings.")
        # The view takes a connection of its own. Requests that each held one and awaited another would hang.
        fleet = self.snapshot.view()
        if channel.key.channel not in _rows_of(fleet, channel.key.asset):
            fleet = self.snapshot.fresh_view()
        siblings = _rows_of(fleet, channel.key.asset)
        with self._database.reading() as connection:
            of_asset = load_cases(connection, cases.c.asset == channel.key.asset)
            its_cases = by_urgency([case for case in of_asset if case.member(channel.key.channel)])
            if asked := request.query_params.get("case"):
                its_cases.sort(key=lambda case: case.id != case_id(asked))
            return {
                "time": fleet["time"],
                "channel": siblings[channel.key.channel],
                "n_assets": len(fleet["assets"]),
                "siblings": list(siblings.values()),
                **details(connection, channel),
                "evidence": self._diagnoser.evidence(connection, channel),
                "cases": self._describer.describe(connection, its_cases[:_MOST_SHOWN]),
                "has_daemon": channel.summary.is_live,
                "requests": requests_of(connection, channel.key, time.time()),
            }

    def _trend(self, request: Request) -> Response:
        start, end = (number(request, name, "Unix seconds") for name in ("start", "end"))
        span = -1e11 if start is None else start, 1e11 if end is None else end
        with self._database.reading() as connection:
            return JSONResponse(trend(connection, named_channel(connection, request), *span))

    def _baseline(self, request: Request) -> Response:
        asked = request.query_params
        names = ["asset", "channel"] if "channel" in asked else ["asset"]
        with self._database.reading() as connection:
            found = {
                channel.key.channel: queries.baseline(connection, channel, asked.get("id"))
                for channel in named_channels(connection, request, *names)
            }
        if not (baselines := {name: each for name, each in found.items() if each}):
            raise HTTPException(404, "No such baseline has been stored.")
        headers = attachment(["baseline", *(asked[name] for name in names)], "json")
        return JSONResponse(baseline_file(baselines), headers=headers)

    def _metrics(self, request: Request) -> Response:
        body, content_type = self._exposition.scrape(request.headers.get("accept", ""))
        return Response(body, headers={"Content-Type": content_type})

    def _failure(self, request: Request, error: HTTPException | SQLAlchemyError) -> Response:
        if isinstance(error, SQLAlchemyError):
            self._throttle.warn("cannot read the database", cause=cause_of(error))
            error = HTTPException(503, "The database does not answer; the collector's log says why.")
        if request.url.path.startswith("/api/"):
            return JSONResponse({"error": error.detail}, error.status_code, error.headers)
        return self._page("error.html", {"text": error.detail}, error.status_code)


def _rows_of(fleet: FleetView, asset: str) -> dict[str, Any]:
    """By channel, in rank order."""
    return {
        row["channel"]: row for each in fleet["assets"] if each["asset"] == asset for row in each["channels"]
    }


def _large_json(values: dict[str, Any]) -> Response:
    """`JSONResponse` takes five times as long."""
    return Response(to_json(values), media_type="application/json")


def _verdict(trouble: str | None) -> Response:
    return PlainTextResponse(f"{trouble or 'ok'}\n", 503 if trouble else 200)
