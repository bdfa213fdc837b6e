"""The columns that are no channels, because they are the speed, a tacho or a condition."""

import numpy as np

from edgecm.archive.axes import is_condition
from edgecm.archive.channels import matches_column, names_of
from edgecm.archive.metadata import FILL_VALUES
from edgecm.archive.patterns import is_pulse_train
from edgecm.archive.raw import Column, Request
from edgecm.archive.samples import Samples, Scaled, Unfilled
from edgecm.archive.scales import IN_RPM
from edgecm.archive.topics import topic
from edgecm.common.errors import FileError, UnsettledError


def split_conditions(columns: list[Column], request: Request) -> tuple[dict[str, Samples], list[Column]]:
    """The columns that --condition names, and the others."""
    found = {
        name: column
        for name in request.settings.condition
        for column in reversed(columns)
        if is_condition(column, [name])
    }
    rest = [column for column in columns if column not in found.values()]
    return {name: _without_fill_values(column, request) for name, column in found.items()}, rest


def _without_fill_values(column: Column, request: Request) -> Samples:
    """A speed or a condition may jump, so only customary and declared ones count."""
    return Unfilled(column.values, (*FILL_VALUES, *column.missing, *request.settings.missing), None)


def split_tacho(columns: list[Column], request: Request) -> tuple[Column | None, list[Column]]:
    if not (name := request.settings.tacho):
        return None, columns
    if not (tacho := next((column for column in columns if is_condition(column, [name])), None)):
        raise UnsettledError(f"has only {names_of(columns)}, and nothing for --tacho {name}.")
    return tacho, [column for column in columns if column is not tacho]


def split_speed(columns: list[Column], request: Request) -> tuple[Samples | None, list[Column]]:
    """The speed in rpm, if a column has it, and the others."""
    settings = request.settings
    chosen = [column for column in columns if settings.rpm_from and matches_column(column, settings.rpm_from)]
    likely = [
        column
        for column in columns
        if (column.unit == "rpm" or topic(column.name) == "rpm") and (column.unit or "rpm") in IN_RPM
    ]
    if len(speeds := chosen or likely) > 1 and settings.rpm is None and not settings.tacho:
        raise FileError(f"has several speeds: {names_of(speeds)}. Choose with --rpm-from NAME.")
    rest = [column for column in columns if column not in (*chosen, *likely)]
    is_wanted = speeds and settings.rpm is None and (chosen or not settings.rpm_from)
    if is_wanted and not settings.tacho and is_pulse_train(speeds[0].values[: 2**16].astype(np.float64)):
        name = speeds[0].name
        cause = f"is a pulse signal, and no speed. Pass --tacho {name} with its --pulses-per-rev."
        if chosen:
            raise UnsettledError(cause, name)
        request.note(f"left out {name}. It {cause}")
        is_wanted = False
    if unused := [each for each in likely if settings.rpm_from and each not in chosen]:
        request.note(f"left out {names_of(unused)}, since --rpm-from names another speed.")
    if not is_wanted:
        return None, rest
    return Scaled(_without_fill_values(speeds[0], request), IN_RPM.get(speeds[0].unit or "rpm", 1)), rest
