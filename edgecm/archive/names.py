"""What the names of files and folders say: their order, their times, and the series that they form."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from edgecm.archive.source import Source, plain_name
from edgecm.common.dates import MONTHS, DateOrder, midnight, zone_offset_s
from edgecm.common.errors import FileError

_MONTH = "|".join(MONTHS)
_TIME = (
    r"(?:[-._T ]{0,3}(?:at )?(?:(?P<digits>\d{4}|\d{6})|(?P<parts>\d\d?[-._:h]\d\d(?:[-._:m]\d\d)?))"
    r"(?:(?:(?<=\d{6})|(?<=\d\D\d\d\D\d\d))[.,_-]?(?P<fraction>\d{3}|\d{6}))?(?!\d)"
    r"(?:[-_ ]?(?P<half>[ap])m(?![a-z]))?(?P<zone>\+\d\d:?\d\d|-\d\d:\d\d|-(?:0\d|1[0-2])00(?!\d))?)?"
)
_DATES = [
    re.compile(rf"(?<!\d){date}{_TIME}(?!\d)", re.IGNORECASE)
    for date in (
        r"(?P<year>(?:19|20)\d\d)[-._]?(?P<month>\d\d)[-._]?(?P<day>\d\d)",
        r"(?P<year>(?:19|20)\d\d)-(?P<month>\d\d?)-(?P<day>\d\d?)",
        r"(?P<day>\d\d)(?P<mark>[-._])(?P<month>\d\d)(?P=mark)(?P<year>(?:19|20)\d\d)",
        rf"(?P<day>\d\d?)[-._ ]?(?P<month>{_MONTH})[-._ ]?(?P<year>(?:19|20)\d\d)",
        rf"(?P<year>(?:19|20)\d\d)[-._ ]?(?P<month>{_MONTH})[-._ ]?(?P<day>\d\d)",
    )
]
_UNIX = re.compile(r"(?<![\d.])(1[2-9]\d{8}|2[01]\d{8})(\d{3})?(?!\d)")
_YEAR = re.compile(
    rf"(19|20)\d\d([-_. ]?(\d\d|W\d\d|Q\d|({_MONTH})[a-z]*))*([-_T ][\d_.:-]+)?", re.IGNORECASE
)
_WITHIN_YEAR = re.compile(rf"\d\d?|W\d\d|Q\d|(\d\d[-_ ]?)?({_MONTH})[a-z]*", re.IGNORECASE)


class Named(NamedTuple):
    """`time` is the day's start if no time of day follows. Bare `digits` after the date may be a counter."""

    time: float
    day: float | None
    digits: int | None
    rest: str


def natural(name: object) -> list[str | int]:
    """2 comes before 10."""
    parts = re.split(r"([0-9]+)", str(name))
    return [int(part) if number % 2 else part.casefold() for number, part in enumerate(parts)]


def dated(name: str, order: DateOrder | None) -> Named | None:
    """Raises `FileError` where day and month could be swapped."""
    if "年" in name:
        name = re.sub(r"(\d+)年(\d+)月(\d+)日(?:\W?(\d+)[时時点](\d+)分(?:(\d+)秒)?)?", _in_digits, name)
    for match in sorted((each for date in _DATES for each in date.finditer(name)), key=lambda m: -len(m[0])):
        year, month, day = match["year"], match["month"], match["day"]
        if month.isalpha():
            month = str(MONTHS.index(month.lower()) + 1)
        mark = match.groupdict().get("mark")
        try:
            start = midnight(mark.join([day, month, year]) if mark else f"{year}-{month}-{day}", order)
        except FileError:
            raise
        except ValueError:
            continue
        numbers = re.findall(r"\d\d" if match["digits"] else r"\d+", match["digits"] or match["parts"] or "")
        hours, minutes, seconds = (*map(int, numbers), 0, 0, 0)[:3]
        if match["half"]:
            hours = hours % 12 + 12 * (match["half"] in "pP")
        of_day = 3600 * hours + 60 * minutes + float(f"{seconds}.{match['fraction'] or 0}")
        is_time = hours < 24 and minutes < 60 and seconds <= 60
        time = start + (of_day - zone_offset_s(match["zone"]) if is_time else 0)
        digits = int(match["digits"]) if match["digits"] else None
        return Named(time, start, digits, name[: match.start()] + name[match.end() :])
    if unix := _UNIX.search(name):
        return Named(float(f"{unix[1]}.{unix[2] or 0}"), None, None, name.replace(unix[0], "", 1))
    return None


def _in_digits(date: re.Match[str]) -> str:
    return "-".join(part.zfill(2) for part in date.groups() if part)


def dated_file(file: Source, order: DateOrder | None) -> Named | None:
    """The folders may give the day, and the name the time."""
    name = file.label.name
    try:
        if (named := dated(name, order)) or not re.match(r"\D*\d\d[-._:h]?\d\d[-._:m]?\d\d(?!\d)", name):
            return named
        folders = file.label.absolute().parts[:-1]
        day = "-".join(folders[-3:]) if re.fullmatch(r"\d\d", folders[-1]) else folders[-1]
        named = dated(day + "T" + re.sub(r"^\D*", "", name), order)
    except FileError as error:
        raise error.of(file.label) from None
    return named and named._replace(rest=re.sub(r"\d", "", name))


def without_dates(folder: Path, keeps_them: bool = False) -> Path:
    """Folders like `2026-03` or `2026/03/01` are periods of one asset, and so are such zip files."""
    return _without_dates(os.path.abspath(folder), keeps_them)  # noqa: PTH100 (links stay as they are named)


@lru_cache(1024)
def _without_dates(folder: str, keeps_them: bool) -> Path:
    kept, in_year = [], False
    for part in Path(folder).parts:
        name = re.sub(r"(?i)\.zip$", "", part)
        in_year = bool(_YEAR.fullmatch(name) or (in_year and _WITHIN_YEAR.fullmatch(name)))
        if keeps_them or not in_year:
            kept.append(name)
    return Path(*kept)


def series_of(files: Sequence[Source], order: DateOrder | None) -> dict[str, list[Source]]:
    """The files by what is left of their names without the time, and without as few counters as will do."""
    stems = [(named.rest if (named := dated_file(file, order)) else file.label.name) for file in files]
    stems = [re.sub(r"\.[A-Za-z]\w*$", "", plain_name(stem)) for stem in stems]
    for counter in (r"\d+(?=\D*$)", r"\d+"):
        if 2 * len(set(stems)) > len(files):
            stems = [re.sub(counter, "", stem) for stem in stems]
    series = defaultdict(list)
    for stem, file in zip(stems, files, strict=True):
        series[stem.strip("-_. ")].append(file)
    return series


def take_turns(series: dict[str, list[Source]], order: DateOrder | None) -> bool:
    """Whether the series alternate in time, as several sensors' files do. Speeds or labels would not."""
    counts = [len(files) for files in series.values()]
    times = [(dated_file(file, order), stem) for stem, files in series.items() for file in files]
    if len(counts) < 2 or min(counts) < max(2, max(counts) / 2) or not all(named for named, _ in times):
        return False
    stems = [stem for _, stem in sorted((named.time, stem) for named, stem in times if named)]
    return sum(one != other for one, other in pairwise(stems)) >= 0.85 * len(counts) * min(counts) - 1
