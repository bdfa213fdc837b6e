"""What a query names, checked. Each function raises an `HTTPException` that says what is wrong."""

import math
import re
from collections.abc import Sequence

from sqlalchemy import Connection
from starlette.exceptions import HTTPException
from starlette.requests import Request

from edgecm.collector.storage import queries
from edgecm.collector.storage.queries import StoredChannel


def named_channels(connection: Connection, request: Request, *names: str) -> list[StoredChannel]:
    for name in names:
        if name not in request.query_params:
            raise HTTPException(400, f"The query needs `{name}`.")
    wanted = tuple(request.query_params[name] for name in names)
    if not (found := queries.all_channels(connection, *wanted)):
        raise HTTPException(404, f"No message has come from {' '.join(wanted)[:300]}.")
    return found


def named_channel(connection: Connection, request: Request) -> StoredChannel:
    return named_channels(connection, request, "asset", "channel")[0]


def number(request: Request, name: str, unit: str) -> float | None:
    if (text := request.query_params.get(name)) is None:
        return None
    try:
        if math.isfinite(value := float(text)) and abs(value) < 1e15:
            return value
    except ValueError:
        pass
    raise HTTPException(400, f"`{name}` should be in {unit}.")


def choice(request: Request, name: str, words: Sequence[str]) -> str:
    """The first of `words` is the default."""
    if (word := request.query_params.get(name, words[0])) not in words:
        raise HTTPException(400, f"`{name}` should be one of {', '.join(filter(None, words))}.")
    return word


def case_id(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise HTTPException(404, "There is no such case.")
    return int(text)


def attachment(words: list[str], suffix: str) -> dict[str, str]:
    stem = re.sub(r"[^A-Za-z0-9]+", "-", " ".join(words))[:100].rstrip("-")
    return {"Content-Disposition": f'attachment; filename="{stem}.{suffix}"'}
