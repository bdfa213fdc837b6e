"""The files that `report` and `replay` can both write."""

from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Self

from edgecm.common.errors import InputError
from edgecm.common.extras import require
from edgecm.common.files import replacing
from edgecm.ranking.positions import FleetSettings
from edgecm.report.history import FleetHistory


class ReportFiles:
    """Entering it refuses what could not be written, before any work is done. Leaving it keeps the files."""

    def __init__(self, page: Path | None, metrics: Path | None, page_flag: str = "--report") -> None:
        self.findings: list[str] = []
        self.notes: list[str] = []
        if page and page.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{page_flag} {page}: the name must end in .html.")
        if page:
            require("report")
        self._paths, self._files = (page, metrics), ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as files:
            self._page, self._metrics = (
                path and files.enter_context(replacing(path)) for path in self._paths
            )
            self._files = files.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, at: TracebackType | None
    ) -> None:
        self._files.__exit__(kind, error, at)

    def write(self, fleet_history: FleetHistory, fleet: FleetSettings | None = None) -> None:
        if self._metrics:
            from edgecm.report.openmetrics import write_openmetrics

            self.notes += write_openmetrics(fleet_history.histories, self._metrics)
        if self._page:
            from edgecm.report.page import write_page

            self.findings = write_page(fleet_history, fleet or FleetSettings(), self._page)
