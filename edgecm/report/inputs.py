"""The files that `edgecm report` reads."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from edgecm.common.errors import InputError
from edgecm.common.tables import TableRow
from edgecm.model.channel import ChannelKey
from edgecm.model.indicators import CONDITION_PREFIX, unit_in
from edgecm.model.reading import COLUMNS, nested
from edgecm.ranking.inputs import kind_of, reading_in, readings_among, rows_of
from edgecm.report.history import NOT_RANKED, FleetHistory
from edgecm.report.learned import learned_path, read_learned
from edgecm.wire.fields import RejectedError
from edgecm.wire.messages import checked_message

_Span = tuple[float, float]
_KNOWN_COLUMNS = frozenset((*COLUMNS, "blocks", "id", "kind", ""))


def read_history(paths: Sequence[Path]) -> FleetHistory:
    fleet_history, earlier = FleetHistory(), list[tuple[Path, dict[ChannelKey, _Span]]]()
    for path in {path.resolve(): path for path in readings_among(paths)}.values():
        spans = _read(path, fleet_history)
        for other, its_spans in earlier:
            for key in spans.keys() & its_spans.keys():
                if max(spans[key][0], its_spans[key][0]) < min(spans[key][1], its_spans[key][1]):
                    raise InputError(
                        f"{other} and {path} both have {key.asset} {key.channel} for the same times. "
                        "If they are two turbines, replay each with its own --asset."
                    )
        earlier.append((path, spans))
        if learned_path(path).exists():
            read_learned(learned_path(path), fleet_history, {key: span[1] for key, span in spans.items()})
    return fleet_history


def _read(path: Path, fleet_history: FleetHistory) -> dict[ChannelKey, _Span]:
    if path.is_dir():
        raise InputError(
            f"{path}: is a folder. For recordings, run: edgecm replay {path} --report report.html"
        )
    spans: dict[ChannelKey, _Span] = {}
    for row in rows_of(path):
        if kind_of(row) == "reading":
            reading = reading_in(row)
            reading.update({name: row.number(name) for name in NOT_RANKED} | _further(row))
            fleet_history.add_reading(
                reading
                | {name: row.text(name, "") for name in ("reason", "sensor_fault", "part", "fault", "zone")}
            )
            key, time = ChannelKey(reading["asset"], reading["channel"]), reading["time"]
            first, last = spans.get(key, (time, time))
            spans[key] = min(first, time), max(last, time)
        else:
            try:
                fleet_history.add_message(checked_message(dict(row.cells)))
            except RejectedError as error:
                raise row.error(str(error)) from None
    if not spans:
        raise InputError(f"{path}: holds no reading.")
    return spans


def _further(row: TableRow) -> dict[str, Any]:
    """A reading's `indicators` and `conditions`. In CSV, a name that ends in a unit is an indicator's."""
    if not row.headers:
        return {key: row.cells.get(key) for key in ("indicators", "conditions")}
    values = {}
    for column, header in row.headers.items():
        if column not in _KNOWN_COLUMNS:
            is_bare = not (
                unit_in(header) or header.endswith("_kurtosis") or header.startswith(CONDITION_PREFIX)
            )
            with suppress(InputError):  # a column of the user's own may hold anything
                values[CONDITION_PREFIX * is_bare + header] = row.number(column)
    return nested(values)
