"""The routes that change something: decisions on cases, and requests to daemons."""

import json
import time
from collections.abc import Awaitable, Callable
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from edgecm.collector.cases.decisions import Decision, decide
from edgecm.collector.settings import CollectorSettings
from edgecm.collector.storage.database import Database
from edgecm.collector.storage.requests import add_request, withdraw_request
from edgecm.collector.web.arguments import case_id, named_channel
from edgecm.common.errors import InputError, first_problem
from edgecm.common.log import logger
from edgecm.common.terminal import sentence
from edgecm.model.channel import UNPRINTABLE
from edgecm.model.health import Health
from edgecm.wire.fields import Name
from edgecm.wire.requests import RequestAction

MOST_BYTES = 2**16
LONGEST_REQUEST_NOTE = 300  # the daemon adds the analyst's name
_ANONYMOUS = "a local user"

_Body = TypeVar("_Body", bound=BaseModel)


def _one_line(text: str) -> str:
    if len(text := text.strip()) > LONGEST_REQUEST_NOTE or UNPRINTABLE.search(text):
        raise ValueError(f"must be one line of at most {LONGEST_REQUEST_NOTE} characters")
    return text


class _Signed(BaseModel):
    model_config = ConfigDict(extra="forbid")

    who: Name | None = None
    """It counts only where no analysts are set."""


class _SignedDecision(Decision, _Signed):
    pass


class _NewRequest(_Signed):
    action: RequestAction | Literal["withdraw"]
    note: Annotated[str, AfterValidator(_one_line)] = ""
    health: Health | None = None
    """What the page showed."""
    id: Name | None = None
    """Of the request to withdraw."""


class ChangeRoutes:
    """The `Guard` has let each of these through, and has put the analyst's name in its scope."""

    def __init__(self, database: Database, settings: CollectorSettings) -> None:
        self._database, self._settings = database, settings
        self.routes = [
            Route("/api/cases/{id}", _endpoint(_SignedDecision, self._decide), methods=["POST"]),
            Route("/api/requests", _endpoint(_NewRequest, self._request), methods=["POST"]),
        ]

    def _decide(self, request: Request, decision: _SignedDecision, who: str) -> dict[str, Any]:
        with self._database.writing() as connection:
            case = decide(connection, case_id(request.path_params["id"]), decision, who, time.time())
        if not case:
            raise HTTPException(404, "There is no such case.")
        logger.info("changed", who=who, action=decision.action, case=case.id, asset=case.asset)
        return {"id": case.id, "state": case.state}

    def _request(self, request: Request, body: _NewRequest, who: str) -> dict[str, Any]:
        with self._database.writing() as connection:
            channel, request_id = named_channel(connection, request), body.id or ""
            if body.action == "withdraw":
                withdraw_request(connection, channel.key, request_id, who, time.time())
            elif not channel.summary.is_live:
                raise InputError("this channel comes from a replay, so there is no daemon to ask.")
            else:
                fields = {
                    "action": body.action,
                    "note": body.note,
                    "who": who,
                    "health": body.health or channel.summary.health,
                }
                request_id = add_request(
                    connection, channel.key, fields, time.time(), self._settings.request_expiry
                )
        logger.info("changed", who=who, action=body.action, request=request_id, **channel.key._asdict())
        return {"id": request_id}


def _endpoint(
    model: type[_Body], change: Callable[[Request, _Body, str], dict[str, Any]]
) -> Callable[[Request], Awaitable[Response]]:
    async def endpoint(request: Request) -> Response:
        body = await _body(request, model)
        who = request.scope["analyst"] or getattr(body, "who", None) or _ANONYMOUS
        try:
            return JSONResponse(await run_in_threadpool(change, request, body, who))
        except InputError as error:
            raise HTTPException(409, sentence(str(error).removesuffix("."))) from None

    return endpoint


async def _body(request: Request, model: type[_Body]) -> _Body:
    data = b""
    async for chunk in request.stream():
        if len(data := data + chunk) > MOST_BYTES:
            raise HTTPException(413, f"The body is larger than the limit of {MOST_BYTES} bytes.")
    try:
        if isinstance(values := json.loads(data), dict):
            return model.model_validate(values)
    except ValidationError as error:
        field, cause = first_problem(error)
        raise HTTPException(400, sentence(f"`{field:.40}` {cause}" if field else cause)) from None
    except (ValueError, RecursionError):
        pass
    raise HTTPException(400, "The body should be a JSON object.")
