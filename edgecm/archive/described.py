"""A raw recording gets what a header, a record or a file beside it says, and learns where they disagree."""

from dataclasses import replace

import numpy as np

from edgecm.archive.axes import is_time_name
from edgecm.archive.metadata import Metadata
from edgecm.archive.raw import Column, RawRecording, Request
from edgecm.archive.samples import Scaled, Unfilled
from edgecm.archive.scales import ELECTRICAL, IN_G, name_and_unit
from edgecm.archive.topics import names_alike, topic
from edgecm.common.units import same_rate

_USED = ("rate", "plain rate", "interval", "rpm", "time", "zone", "unit", "label", "sensitivity", "missing")


def note_unused(metadata: Metadata, request: Request, *further_topics: str) -> None:
    settings = request.settings
    metadata.note_unused(
        (*_USED, "names", "count", *further_topics), (*settings.condition, settings.rpm_from)
    )


def is_field(name: str, request: Request) -> bool:
    """Whether it is the time, the speed or a condition, to which a unit for all does not apply."""
    is_condition = any(names_alike(each, name) for each in request.settings.not_channels)
    return is_condition or is_time_name(name_and_unit(name)[0]) or topic(name) in ("rpm", "time")


def unfilled(column: Column, request: Request) -> Unfilled:
    return Unfilled(column.values, (*column.missing, *request.settings.missing), request.note)


def scaled(column: Column, scale: tuple[float, float] | None, request: Request) -> Column:
    """Fill values are those that are stored, so they go first."""
    if not scale:
        return column
    return replace(column, values=Scaled(unfilled(column, request), *scale), missing=())


def described(raw: RawRecording, metadata: Metadata, request: Request) -> RawRecording:
    """What it has of its own comes first."""
    settings, note = request.settings, request.note
    rate_hz, stamp = metadata.rate_hz(), metadata.stamp(settings.date_order)
    own_hz = raw.rate_hz or max((column.rate_hz or 0 for column in raw.columns), default=0)
    if own_hz and rate_hz and not same_rate(own_hz, rate_hz):
        note(f"has {own_hz:g} Hz, which was used, but is also said to have {rate_hz:g} Hz. See --rate.")
    if raw.stamp and stamp and raw.stamp.clock == stamp.clock and abs(raw.stamp.seconds - stamp.seconds) > 2:
        note("its own start time was used, but it is also said to have another. See --start.")
    rpm = metadata.named(settings.rpm_from) if settings.rpm_from else None
    rpm = metadata.rpm() if rpm is None else rpm
    columns = _columns(raw.columns, metadata, request)
    is_scaled = any(new.values is not old.values for new, old in zip(columns, raw.columns, strict=True))
    note_unused(metadata, request, *["scale", "offset"] * is_scaled)
    return replace(
        raw,
        columns=columns,
        stamp=raw.stamp or stamp,
        rpm=rpm if raw.rpm is None else raw.rpm,
        rate_hz=raw.rate_hz or (None if own_hz else rate_hz),
        conditions=metadata.conditions(settings.condition) | raw.conditions,
    )


def _columns(columns: list[Column], metadata: Metadata, request: Request) -> list[Column]:
    signals = [each for each in columns if not (each.clock or is_field(each.name, request))]
    names = metadata.names(len(signals)) or [""] * len(signals)
    sensitivity, missing, changed = metadata.sensitivity(), metadata.missing(), {}
    for column, name, unit in zip(
        signals,
        names,
        metadata.units([each.name or name for each, name in zip(signals, names, strict=True)]),
        strict=True,
    ):
        own = column.unit or name_and_unit(column.name)[1]
        if own in (*IN_G, *ELECTRICAL) and unit in (*IN_G, *ELECTRICAL) and own not in (unit, "FS"):
            request.note(
                f"{column.name} is in {own}, which was used, but is also said to be in {unit}. See --unit."
            )
        new = replace(
            column,
            name=column.name or name,
            unit=column.unit or (None if own else unit),
            sensitivity=column.sensitivity or sensitivity,
            missing=(*column.missing, *missing),
        )
        changed[column] = scaled(new, metadata.scale() if _is_as_stored(column) else None, request)
    return [changed.get(column, column) for column in columns]


def _is_as_stored(column: Column) -> bool:
    """Whether it holds a converter's whole numbers, to which a stated scale has not been applied yet."""
    first = column.values[:256]
    return len(first) > 0 and not (first[abs(first) < 1e30] % 1).any() and len(set(np.diff(first))) > 1
