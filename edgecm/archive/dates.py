"""Dates and times of day, in cells and in names. With no zone, they are taken as UTC."""

import math
import re
from datetime import UTC, datetime
from functools import lru_cache
from typing import Literal, NamedTuple

from edgecm.archive.problems import FileError, UnsettledError
from edgecm.terminal import UNDATED_S

DateOrder = Literal["dmy", "mdy"]
Clock = Literal["date", "day", "own"]
"""Unix seconds, seconds since a midnight, or seconds from a zero of the file's own."""

DAY_S = 86400
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?[- ](?:{'|'.join(_MONTHS)})[- ](?:\d{{4}}|\d\d)"
)
_TIME = r"(\d\d?):(\d\d)(?::(\d\d?(?:[.,]\d+)?))?(?: ?([ap])m)?(?: ?(z|utc|[-+]\d\d(?::?\d\d)?))?"
_STAMP = re.compile(rf"({_DATE})?(?:(?(1)[ t_]+){_TIME})?", re.IGNORECASE)
# Within a line, a comma after the seconds may as well end the field.
_POINTED = _TIME.replace("[.,]", "[.]")
STAMP_IN_LINE = re.compile(rf"(?<![\d.])(?:(?:{_DATE})(?:[ t_]+{_POINTED})?|{_POINTED})(?![\d.])", re.I)
_TIME_IN_NAME = r"(?:[-._T ]{0,2}(\d\d)[-._:h]?(\d\d)(?:[-._:m]?(\d\d)(?:[.,_-]?(\d{3}|\d{6}))?)?)?"
_YEAR_FIRST = re.compile(rf"(?<!\d)((?:19|20)\d\d)[-._]?(\d\d)[-._]?(\d\d){_TIME_IN_NAME}(?!\d)")
_YEAR_LAST = re.compile(rf"(?<!\d)(\d\d)([-._])(\d\d)\2((?:19|20)\d\d){_TIME_IN_NAME}(?!\d)")
_UNIX = re.compile(r"(?<![\d.])(1[2-9]\d{8}|2[01]\d{8})(\d{3})?(?!\d)")


class Stamp(NamedTuple):
    seconds: float
    clock: Clock


def unix_factor(time: float) -> float:
    """The seconds in one unit of a Unix time, which may count seconds, or thousandths some times over."""
    return 1000.0 ** -int(math.log(time / UNDATED_S, 1000))


def stamp_kind(text: str) -> Literal["date", "day"] | None:
    if not (text and (match := _STAMP.fullmatch(text))):
        return None
    return "date" if match[1] else "day"


def parse_stamp(text: str, order: DateOrder | None) -> Stamp:
    """Raises `ValueError` for what is no time, and `FileError` where day and month could be swapped."""
    if not (text and (match := _STAMP.fullmatch(text))):
        raise ValueError(text)
    date, hour, minute, second, half, zone = match.groups()
    seconds = 0.0
    if hour:
        hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
        seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
        if zone and zone[0] in "+-":
            seconds -= int(zone[:3]) * 3600 + (int(zone[0] + zone[-2:]) * 60 if len(zone) > 3 else 0)
    return Stamp(_midnight(date, order) + seconds, "date") if date else Stamp(seconds, "day")


@lru_cache(64)
def _midnight(date: str, order: DateOrder | None) -> float:
    first, second, last = re.split(r"[-/._ ]", date.lower())
    if len(first) == 4:
        return datetime(int(first), int(second), int(last), tzinfo=UTC).timestamp()
    year = int(last) if len(last) == 4 else 1969 + (int(last) - 69) % 100
    day, month = int(first), _MONTHS.index(second) + 1 if second.isalpha() else int(second)
    if not second.isalpha():
        if not order and "." not in date and day != month and max(day, month) <= 12:
            raise UnsettledError(f"{date} may have the day or the month first. Pass --date-order dmy or mdy.")
        if order == "mdy" or (not order and month > 12):
            day, month = month, day
    return datetime(year, month, day, tzinfo=UTC).timestamp()


def time_in_name(name: str, order: DateOrder | None) -> float | None:
    """Raises `FileError` where day and month could be swapped."""
    matches = [*_YEAR_FIRST.finditer(name), *_YEAR_LAST.finditer(name)]
    for match in sorted(matches, key=lambda match: -len(match[0])):
        *parts, hour, minute, second, fraction = match.groups()
        date = "-".join(parts) if len(parts) == 3 else parts[1].join([parts[0], *parts[2:]])
        try:
            midnight = _midnight(date, order)
        except FileError:
            raise
        except ValueError:
            continue
        hours, minutes, seconds = int(hour or 0), int(minute or 0), float(f"{second or 0}.{fraction or 0}")
        # What follows the date may be a counter.
        is_time = hours < 24 and minutes < 60 and seconds < 61
        return midnight + (3600 * hours + 60 * minutes + seconds if is_time else 0)
    return float(f"{unix[1]}.{unix[2] or 0}") if (unix := _UNIX.search(name)) else None
