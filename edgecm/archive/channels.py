"""Which columns are channels, and how each becomes g."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import cast

import numpy as np

from edgecm.archive import scales
from edgecm.archive.axes import is_time_name
from edgecm.archive.described import unfilled
from edgecm.archive.patterns import (
    are_whole,
    is_ramp,
    start_of,
)
from edgecm.archive.problems import NoRecordingError, NoSuchChannelError, some
from edgecm.archive.raw import Column, Request
from edgecm.archive.samples import Samples, Scaled
from edgecm.archive.scales import ELECTRICAL, IN_G, IN_VOLTS
from edgecm.archive.settings import MAX_CHANNELS, ArchiveSettings
from edgecm.archive.source import Opened
from edgecm.archive.topics import topic
from edgecm.common.errors import FileError, UnsettledError

# Some words may as well say where an accelerometer sits, and count only at the end of a name.
_OTHER_QUANTITY = re.compile(
    r"(?!.*acc)(?:.*[^a-z])?(?:"
    r"(?:temp|temperature?|humidity|pressure|vel|velocity|disp|displacement|mic|tacho?|battery|温度"
    r"|gyro?(?:scope)?[xyz]?|magn(?:et\w*)?[xyz]?|keyphasor|strain|spectrum|fft)(?:[^a-z].*)?"
    r"|(?:wind|(?:active)?power|torque|current|force|label|status|quality|seq|sequence|counter|id|direction)"
    r"(?:\W?speed|\W*\(.*)?)|result|table",
    re.IGNORECASE,
)
# In `X099_DE_time`, but not in `sensor_099`.
RECORD_NUMBER = re.compile(r"(?<=[A-Za-z])\d{3,}(?=_\D)")
_RAW = re.compile(r"(?i)(?<![a-z])(raw|adc)(?![a-z])")
_FEWEST_IN_A_WAVEFORM = 256
NOT_STATED = "not stated, taken as g"


@dataclass(frozen=True)
class ChannelColumn:
    """`unit` says in words what the file has."""

    column: Column
    in_g: Samples
    factor: float
    unit: str
    is_given: bool
    """Whether a flag has settled its unit."""


def tidied(column: Column, number: int, request: Request) -> Column:
    """With the unit taken out of its name."""
    label = " ".join(unicodedata.normalize("NFC", column.name).split())
    name, unit = scales.name_and_unit(label)
    if unit in IN_G and column.unit not in (None, unit):
        request.note(f"{label} is also said to be in {column.unit}, which was used. See --unit.")
    aliases = (column.name, label, *column.aliases)
    return replace(
        column, name=name, unit=column.unit or unit, aliases=aliases, number=column.number or number
    )


def named(columns: Sequence[Column], request: Request) -> list[Column]:
    rules = [rule.rpartition("=") for rule in request.settings.rename]
    result = []
    for number, column in enumerate(columns, 1):
        column = replace(column, name=column.name or f"ch{number}")
        name = next((new for old, _, new in rules if matches_column(column, old)), column.name)
        result.append(replace(column, name=name, aliases=(column.name, *column.aliases)))
    for flag in ("rename", "unit", "sensitivity"):
        for rule in getattr(request.settings, flag):
            if (pattern := rule.rpartition("=")[0]) and not any(
                matches_column(each, pattern) for each in result
            ):
                request.note(f"--{flag} {rule} matches none of {names_of(result)}.")
    return result


def choose(columns: list[Column], request: Request, is_loose: bool) -> list[ChannelColumn]:
    """Those that --channel names, or else all that hold acceleration."""
    if request.settings.channel:
        channels = [_in_g(column, request) for column in _asked_for(columns, request.settings.channel)]
    else:
        channels = _usable(_one_record(columns, request) if is_loose else columns, request)
    names = [channel.column.name for channel in channels]
    if len(names) > MAX_CHANNELS:
        raise FileError(f"has {len(names)} channels, and the limit is {MAX_CHANNELS}. Choose with --channel.")
    for name in names:
        if names.count(name) > 1 or not name.isprintable() or len(name) > 128:
            raise FileError(
                f"channel names must differ, and have at most 128 printable characters: {name!r:.60}. Choose "
                "others with --channel, or pass over the header with --skip-rows."
            )
    if all(map(_looks_like_spectrum, channels)):
        request.check_spectrum("no value is negative, and a few stand far above the rest", names[0])
    if {name.lower()[:2] for name in names} == {"re", "im"} and all(
        re.match(r"(?i)re(al)?\b|im(ag\w*)?\b", each) for each in names
    ):
        request.check_spectrum("it has a real and an imaginary part", names[0])
    return channels


def raw_channels(settings: ArchiveSettings, note: Callable[[str], object]) -> dict[str, tuple[int, float]]:
    """For interleaved samples that are in no file: each chosen channel's column, and its factor to g."""
    request = Request(
        cast(Opened, None), settings.model_copy(update={"channel": settings.channel or ("*",)}), note
    )
    columns = named([Column("", np.ones(1, settings.dtype)) for _ in range(settings.columns)], request)
    places = {id(column): place for place, column in enumerate(columns)}
    chosen = choose(columns, request, is_loose=False)
    return {each.column.name: (places[id(each.column)], each.factor) for each in chosen}


def matches_column(column: Column, pattern: str) -> bool:
    pattern = unicodedata.normalize("NFC", pattern)
    return pattern in (column.name, *column.aliases) or fnmatchcase(column.name, pattern)


def names_of(columns: Sequence[Column]) -> str:
    return some([column.name for column in columns], most=12) or "no channel"


def _asked_for(columns: list[Column], patterns: Sequence[str]) -> list[Column]:
    chosen: dict[int, Column] = {}
    for pattern in patterns:
        if not (found := {id(column): column for column in columns if matches_column(column, pattern)}):
            raise NoSuchChannelError(f"has only {names_of(columns)}, and nothing for --channel {pattern}.")
        chosen |= found
    return list(chosen.values())


def _one_record(columns: list[Column], request: Request) -> list[Column]:
    """Variables are channels of one recording only if nothing speaks against it."""
    if any(len(column.values) >= _FEWEST_IN_A_WAVEFORM for column in columns):
        if short := [column for column in columns if len(column.values) < _FEWEST_IN_A_WAVEFORM]:
            request.note(f"left out {names_of(short)}, too short for a waveform.")
        columns = [column for column in columns if len(column.values) >= _FEWEST_IN_A_WAVEFORM]
    candidates = [column for column in columns if not _why_no_acceleration(column, column.unit)]
    durations = [len(column.values) / (column.rate_hz or 1) for column in candidates]
    records = {found[0] for column in candidates if (found := RECORD_NUMBER.search(column.name))}
    if len(records) > 1 or (candidates and max(durations) > min(durations) * (1 + 1e-9)):
        listed = some([f"{column.name} ({len(column.values)} samples)" for column in candidates], most=12)
        raise FileError(
            f"has several variables that may be the recording: {listed}. Choose with --channel NAME."
        )
    return columns


def _usable(columns: list[Column], request: Request) -> list[ChannelColumn]:
    rules = request.settings.unit
    # A --unit for all is not meant for the force beside the accelerations.
    has_acceleration = not all(_why_no_acceleration(column, column.unit) for column in columns)
    has_units = any(
        column.unit in IN_G or (column.unit in ELECTRICAL and column.sensitivity) for column in columns
    )
    channels, refusals = [], []
    for column in columns:
        try:
            is_doubted = _why_no_acceleration(column, column.unit)
            if is_doubted and not _rule(rules, column, named=has_acceleration):
                raise _no_acceleration(column, column.unit, request)
            if not (column.unit or _rule(rules, column) or _rule(request.settings.sensitivity, column)):
                if has_units:
                    raise _not_acceleration(column, "has no unit, unlike the acceleration beside it")
                if len(columns) > 1 and is_ramp(start_of(column)):
                    raise _not_acceleration(column, "only counts")
            channels.append(_in_g(column, request))
        except FileError as refusal:
            refusals.append(refusal)
    if not channels:
        refusals.sort(key=lambda refusal: isinstance(refusal, NoRecordingError))
        raise refusals[0] if refusals else NoRecordingError("has no column of samples.")
    for each in refusals:
        request.note(f"left out {each.place}. It {each.cause}")
    return channels


def _why_no_acceleration(column: Column, unit: str | None) -> str:
    if unit:
        return (
            ""
            if unit in IN_G or unit in ELECTRICAL
            else f"is in {unit}, which is no known unit of acceleration"
        )
    return "is no acceleration, by its name" if is_other_quantity(column.name) else ""


def is_other_quantity(name: str) -> bool:
    return bool(_OTHER_QUANTITY.fullmatch(name) or is_time_name(name) or topic(name) == "rate")


def _no_acceleration(column: Column, unit: str | None, request: Request) -> FileError:
    if unit and scales.is_spectral(unit):
        request.check_spectrum(f"its unit is {unit}", column.name)
    return _not_acceleration(column, _why_no_acceleration(column, unit))


def _not_acceleration(column: Column, why: str) -> FileError:
    return NoRecordingError(
        f"{why}. If it is acceleration, give its true unit: --unit '{column.name}=UNIT'.", column.name
    )


def _rule(rules: Sequence[str], column: Column, *, named: bool = False) -> str | None:
    """A rule for this channel comes before one for all."""
    parts = [rule.rpartition("=") for rule in reversed(rules)]
    own = next((value for pattern, _, value in parts if pattern and matches_column(column, pattern)), None)
    return own if own or named else next((value for pattern, _, value in parts if not pattern), None)


def _in_g(column: Column, request: Request) -> ChannelColumn:
    factor, words = _factor(column, request)
    is_given = any(_rule(rules, column) for rules in (request.settings.unit, request.settings.sensitivity))
    return ChannelColumn(column, Scaled(unfilled(column, request), factor), factor, words, is_given)


def _factor(column: Column, request: Request) -> tuple[float, str]:
    """What makes it g, and in words what it is."""
    settings = request.settings
    given_unit, given = _rule(settings.unit, column), _rule(settings.sensitivity, column)
    unit = scales.known_unit(given_unit) if given_unit else column.unit
    if unit in IN_G:
        if given:
            request.note(f"{column.name} is in {unit} already, so --sensitivity was not used for it.")
        return IN_G[unit], unit
    if unit and unit not in ELECTRICAL:
        raise _no_acceleration(column, unit, request)
    own = column.sensitivity
    if (
        not unit
        and ((own and own[1] == "counts") or _RAW.search(column.name))
        and are_whole(start_of(column))
    ):
        unit = "counts"
    if own and not (unit or given):  # the samples are as likely to be in g already
        request.note(
            f"its sensitivity was not used, since the samples have no unit. If needed, pass --unit {own[1]}."
        )
    if sensitivity := scales.sensitivity(given) if given else own if unit else None:
        words = given or f"{sensitivity[0]:.6g}{sensitivity[1]}/g by the file"
        return _in_terms_of(sensitivity[1], unit, column) / sensitivity[
            0
        ], f"{unit or sensitivity[1]}, at {words}"
    if unit == "FS":
        request.note(
            "full scale was taken as 1 g. Health does not depend on that; for true g, pass --sensitivity."
        )
    elif unit:
        example = "100mV/g" if unit in IN_VOLTS else "2048counts/g"
        raise UnsettledError(
            f"is in {unit}. Pass its --sensitivity, such as {example}.", column.name, unit=("g",)
        )
    return 1, "FS, taken as g" if unit else NOT_STATED


def _in_terms_of(wanted: str, unit: str | None, column: Column) -> float:
    """How many of the sensitivity's unit make one of the samples'."""
    if wanted == unit or (not unit and wanted not in IN_VOLTS):
        return 1
    if unit in IN_VOLTS and wanted in IN_VOLTS:
        return IN_VOLTS[unit] / IN_VOLTS[wanted]
    if (unit, wanted) == ("FS", "counts") and column.full_scale:
        return column.full_scale
    if not unit:
        raise FileError(
            "has no unit, and --sensitivity is in volts. Pass --unit V or --unit mV.", column.name
        )
    raise FileError(f"is in {unit}, so --sensitivity must be in {unit}/g.", column.name)


def _looks_like_spectrum(channel: ChannelColumn) -> bool:
    values = channel.column.values[:4096]
    if len(values) < _FEWEST_IN_A_WAVEFORM or values.dtype.kind != "f" or not values.min() >= 0:
        return False
    return bool(2 * float(values.min()) < np.median(values) < float(values.max()) / 4)
