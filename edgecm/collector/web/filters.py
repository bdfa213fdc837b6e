"""Which turbines and cases the fleet page shows."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

from starlette.requests import Request

from edgecm.collector.cases.case import Case
from edgecm.collector.web.arguments import choice
from edgecm.model.health import RAISED

SHOWN = {
    "": "All turbines",
    "open": "Needing a decision",
    "acknowledged": "Acknowledged cases",
    "closed": "Closed cases",
    "raised": "In warning or alarm",
    "unseen": "Silent or not judged",
}
_UNSEEN = ("silent", "sensor_fault", "unjudged")


class FleetFilter(NamedTuple):
    find: str
    """Words that must all be in the names, the part or the reason."""
    show: str

    @classmethod
    def of(cls, request: Request) -> Self:
        return cls(request.query_params.get("find", "").strip()[:200], choice(request, "show", list(SHOWN)))

    def has_case(self, case: Case) -> bool:
        is_kind = {"": not case.closure, "raised": not case.closure and case.health in RAISED}
        texts = (text for each in case.channels for text in (each.channel, each.part, each.reason))
        return is_kind.get(self.show, self.show == case.state) and self._finds([case.asset, *texts])

    def has_asset(self, asset: dict[str, Any], shown: Sequence[Case]) -> bool:
        rows = asset["channels"]
        if self.show not in ("", "raised", "unseen"):
            return any(case.asset == asset["asset"] for case in shown)
        if self.show == "raised":
            rows = [row for row in rows if row["status"] in RAISED]
        elif self.show == "unseen":
            rows = [row for row in rows if row["status"] in _UNSEEN or row["silent"]]
        texts = (row[name] for row in rows for name in ("channel", "position", "part", "reason"))
        return bool(rows) and self._finds([asset["asset"], *texts])

    def _finds(self, texts: Iterable[str | None]) -> bool:
        whole = " ".join(filter(None, texts)).casefold() if self.find else ""
        return all(word in whole for word in self.find.casefold().split())
