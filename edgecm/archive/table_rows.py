"""Which of a table's rows are the recording, and in what order: one sensor's, oldest first, and each once."""

from dataclasses import replace

import numpy as np

from edgecm.archive.axes import fraction_unit, is_time_name
from edgecm.archive.described import is_field
from edgecm.archive.formats.selection import KEY, as_text
from edgecm.archive.patterns import LOOKED_AT, are_whole, start_of
from edgecm.archive.raw import Column, Request
from edgecm.archive.samples import Picked, Samples, Scaled
from edgecm.archive.scales import IN_SECONDS
from edgecm.archive.settings import MAX_CHANNELS
from edgecm.common.errors import FileError, UnsettledError
from edgecm.model.channel import matches

_PIECE, _MOST_SENSORS = 2**18, 16


def chosen_rows(columns: list[Column], request: Request) -> list[Column]:
    """By --where on columns of numbers, which are then no channels. Formats with words have done the rest."""
    for name, _, pattern in (rule.partition("=") for rule in request.settings.where):
        if not (
            key := next((each for each in columns if name == (each.aliases[0] or str(each.number))), None)
        ):
            continue
        columns, pieces = [each for each in columns if each is not key], []
        for start in range(0, len(key.values), _PIECE):
            numbers, places = np.unique(key.values[start : start + _PIECE], return_inverse=True)
            pieces.append(
                np.array([matches(as_text(each), [as_text(pattern)]) for each in numbers.tolist()])[places]
            )
        if not len(rows := np.flatnonzero(np.concatenate(pieces))):
            raise FileError("has no row for --where.")
        if len(rows) < len(key.values):
            columns = _picked(columns, len(key.values), rows)
    return columns


def refuse_mixed_rows(columns: list[Column], times: Samples | None, request: Request) -> None:
    """Whole numbers that come in turn, or whose name says so, tell whose each row is."""
    for column in columns if len(columns) > 1 else ():
        if column.unit or is_field(column.name, request) or not are_whole(values := start_of(column)):
            continue
        if len(values) < 8 or not 1 < (n_numbers := len(np.unique(values))) <= MAX_CHANNELS:
            continue
        in_turn = 4 * n_numbers <= len(values) and np.mean(values[n_numbers:] == values[:-n_numbers]) > 0.9
        stands = times is not None and np.mean(np.diff(times[:LOOKED_AT]) == 0) > 0.9 - 1 / n_numbers
        is_key, are_few = KEY.fullmatch(column.name), values.min() >= 0 and n_numbers <= _MOST_SENSORS
        in_blocks = is_key and are_few and np.mean(np.diff(values) == 0) > 0.9
        if in_blocks or (in_turn and (is_key or stands or are_few)):
            name = column.aliases[0] or column.number
            raise UnsettledError(
                f"column {name} holds {n_numbers} whole numbers in turn, so the table may mix several "
                f"sensors. Choose with --where '{name}={values[0]:.0f}'. If it is only a counter, pass "
                f"--where '{name}=*'."
            )


def _picked(columns: list[Column], n_rows: int, rows: range | np.ndarray) -> list[Column]:
    return [
        replace(each, values=Picked(each.values, rows)) if len(each.values) == n_rows else each
        for each in columns
    ]


def rows_in_order(columns: list[Column], request: Request) -> list[Column]:
    clocks = [each for each in columns if each.clock or is_time_name(each.name)]
    if not clocks or request.settings.time_column == "none" or (n_rows := len(clocks[0].values)) < 16:
        return columns
    in_table = [each for each in columns if len(each.values) == n_rows]
    clocks += [
        replace(each, values=Scaled(each.values, IN_SECONDS[unit]))
        for each in in_table
        if each not in clocks and (unit := fraction_unit(each))
    ]
    steps = np.diff(
        sum(each.values[:LOOKED_AT].astype(np.float64) for each in clocks if len(each.values) == n_rows)
    )
    n_falls, stands = np.count_nonzero(steps < 0), steps == 0
    if n_falls > 1 + 8 * np.count_nonzero(steps > 0):
        request.note("its rows are newest first, and were read from the last.")
        rows: range | np.ndarray = range(n_rows - 1, -1, -1)
    elif stands.mean() > 0.1 and _are_repeats([each.values for each in in_table], stands):
        request.note("rows that repeat the one before, with its time, were left out.")
        pieces = (_repeats([each.values for each in in_table], at) for at in range(0, n_rows - 1, _PIECE))
        rows = np.flatnonzero(~np.concatenate([[False], *pieces]))
    else:
        return columns
    return _picked(columns, n_rows, rows)


def _repeats(table: list[Samples], start: int, n_rows: int = _PIECE) -> np.ndarray:
    pieces = (each[start : start + n_rows + 1] for each in table)
    return np.asarray(np.all([each[1:] == each[:-1] for each in pieces], axis=0))


def _are_repeats(table: list[Samples], stands: np.ndarray) -> bool:
    """Under a coarse clock, rows with one time differ. A dead sensor's never do."""
    firsts = [each[: len(stands) + 1] for each in table]
    n_varying = (
        sum(np.mean((each[1:] != each[:-1])[~stands]) > 0.5 for each in firsts) if not stands.all() else 0
    )
    return n_varying > 1 and bool(_repeats(table, 0, len(stands))[stands].all())
