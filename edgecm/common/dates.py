"""Dates and times of day, as text and as numbers. With no zone, they are taken as UTC."""

import math
import re
from datetime import UTC, datetime
from functools import lru_cache
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from edgecm.common.errors import UnsettledError
from edgecm.common.terminal import UNDATED_S

DateOrder = Literal["dmy", "mdy"]
Clock = Literal["date", "day", "own"]
"""Unix seconds, seconds since a midnight, or seconds from a zero of the file's own."""

DAY_S = 86400
MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]{{0,6}}"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|\d{4}年\d\d?月\d\d?日"
    rf"|\d\d?\.?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
)
# Only abbreviations that mean one offset everywhere.
_ZONE_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
    "eet": 2,
}
_ZONE_HOURS |= {"eest": 3, "jst": 9, "kst": 9, "edt": -4, "mst": -7, "mdt": -6, "pdt": -7}
_ZONE = rf"(?:utc|gmt)?[-+]\d\d(?::?\d\d)?|(?:utc|gmt)[-+]\d|{'|'.join(_ZONE_HOURS)}"
_TIME = rf"(\d\d?):(\d\d)(?::(\d\d?(?:[.,]\d+|:\d{{3}}(?:\d{{3}})?)?))?(?: ?([ap])m)?(?: ?({_ZONE}))?"
# pandas writes a span as `0 days 00:00:01`.
_STAMP = re.compile(rf"(?:0 days )?({_DATE})?(?:(?(1),?[ t_]+){_TIME})?", re.IGNORECASE)
# Within a line, a comma after the seconds may as well end the field.
_POINTED = _TIME.replace("[.,]", "[.]")
STAMP_IN_LINE = re.compile(
    rf"(?<![\d.])(?:0 days )?(?:(?:{_DATE})(?:[ t_]+{_POINTED})?|{_POINTED})(?![\d.])", re.I
)


class Stamp(NamedTuple):
    seconds: float
    clock: Clock


class Epoch(NamedTuple):
    """How a number becomes seconds. `words` say what was assumed, if anything was."""

    factor: float
    offset_s: float = 0
    words: str = ""

    def stamp(self, value: float) -> Stamp | None:
        seconds = float(value) * self.factor + self.offset_s
        return Stamp(seconds, "date" if seconds > UNDATED_S else "own") if abs(seconds) < 1e11 else None


def epoch_of(value: float, unit: str | None, step: float = math.inf) -> Epoch | None:
    """That of a number which is a date. With no `unit`, days show by a `step` too small for seconds."""
    if unit == "days" or (not unit and step < 60):
        for zero, words in ((719_529, "MATLAB"), (25_569, "a spreadsheet")):
            if 7300 < value - zero < 30_000:  # from 1990 to 2050
                return Epoch(DAY_S, -zero * DAY_S, f" in days, as {words} counts them")
    if unit in (None, "s") and 3e9 < value < 4.6e9:  # which as Unix time would be after 2064
        return Epoch(1, -2_082_844_800, " in seconds since 1904, as LabVIEW counts them")
    if not unit:
        for zero_s, words in ((62_135_596_800, ".NET"), (11_644_473_600, "Windows")):
            if 9e8 < value * 1e-7 - zero_s < 2.5e9:  # which as Unix nanoseconds would be before 1991
                return Epoch(1e-7, -zero_s, f" in ticks of 100 ns, as {words} counts them")
    if not unit and UNDATED_S < value < 1e19:  # Unix time, in thousandths some times over
        return Epoch(1000.0 ** -int(math.log(value / UNDATED_S, 1000)))
    return None


def zone_offset_s(zone: str | None, local_s: float = 0) -> float:
    """Of an offset, an abbreviation, or a name like Europe/Berlin at that local time. Raises `ValueError`."""
    if not zone or zone.lower() in _ZONE_HOURS:
        return 3600 * _ZONE_HOURS[(zone or "z").lower()]
    if offset := re.fullmatch(r"(?i)(?:utc|gmt)? ?([-+])(\d\d?):?(\d\d)?", zone):
        return int(f"{offset[1]}1") * (3600 * int(offset[2]) + 60 * int(offset[3] or 0))
    try:
        place = ZoneInfo(zone if "/" in zone else "")
    except (KeyError, OSError):
        raise ValueError(zone) from None
    return local_s - datetime.fromtimestamp(local_s, UTC).replace(tzinfo=place).timestamp()


def stamp_kind(text: str) -> Literal["date", "day"] | None:
    if not (text and (match := _STAMP.fullmatch(text))):
        return None
    return "date" if match[1] else "day"


def parse_stamp(text: str, order: DateOrder | None, usual_zone: str = "") -> Stamp:
    """Raises `ValueError` for what is no time, and `FileError` where day and month could be swapped."""
    if not (text and (match := _STAMP.fullmatch(text))):
        raise ValueError(text)
    date, hour, minute, second, half, zone = match.groups()
    seconds = midnight(date, order) if date else 0.0
    if hour:
        hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
        of_day = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", ".").replace(":", "."))
        seconds += of_day - zone_offset_s(zone or usual_zone, seconds + of_day)
    return Stamp(seconds, "date" if date else "day")


@lru_cache(64)
def midnight(date: str, order: DateOrder | None) -> float:
    first, second, last = re.findall(r"\d+|[a-z]+", date.lower())
    if first.isalpha():
        first, second = second, first
    if len(first) == 4:
        return datetime(int(first), int(second), int(last), tzinfo=UTC).timestamp()
    year = int(last) if len(last) == 4 else 1969 + (int(last) - 69) % 100
    day, month = int(first), MONTHS.index(second[:3]) + 1 if second.isalpha() else int(second)
    if not second.isalpha():
        if not order and "." not in date and day != month and max(day, month) <= 12:
            raise UnsettledError(f"{date} may have the day or the month first. Pass --date-order dmy or mdy.")
        if order == "mdy" or (not order and month > 12):
            day, month = month, day
    return datetime(year, month, day, tzinfo=UTC).timestamp()
