"""The rate, time, speed and unit among a file's named values: attributes, scalars or header lines."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from itertools import takewhile
from operator import eq
from typing import Any

import numpy as np

from edgecm.archive.dates import DateOrder, Stamp, epoch_of, parse_stamp
from edgecm.archive.problems import FileError
from edgecm.archive.rates import rate_of
from edgecm.archive.scales import IN_RPM, IN_SECONDS, known_unit, name_and_unit, sensitivity, stated_unit
from edgecm.common.terminal import UNDATED_S

_KEYS = {
    "rate": r"(fs|sr|fsamp(le)?|(sampl(e|ing)|scan|acquisition)(rate|freq(uency)?)"
    r"|samplespersecond|abtastrate)(hz)?|ratehz",
    "plain rate": r"rate",
    "interval": r"dt|delta[tx]|(sampl(e|ing)|time)(interval|period|step)|(wf|x)?increment",
    "rpm": r".*rpm|(shaft|rotor|gen(erator)?|hss|rotation(al)?)?speed|drehzahl",
    "time": r"(wf|acquisition|recording|trigger|measurement)?(start)?(date|time|datetime|timestamp)s?(utc)?"
    r"|start|t0|recorded(at)?|datum|zeit",
    "unit": r"(y|engineering|amplitude|data|signal|acc(eleration)?)?units?(string|label)?|einheit",
    "label": r"(sensor|channel|turbine)(name|id)?|name|label",
    "scale": r"scal(e|ing)(factor)?",
    "offset": r"addoffset",
    "sensitivity": r"(sensor)?sensitivity",
    "names": r"(channel|column)(s|names)|names",
}
_IN_BRACKETS = r"[\[(](.*)[\])]"
_NUMBER = re.compile(r"([-+]?\d[\d.,]*(?:e[-+]?\d+)?)\s*(\S*)", re.IGNORECASE)
# No shaft that carries an accelerometer's signal turns faster, and no such signal is sampled slower.
_FASTEST_SHAFT_HZ = 500


@lru_cache(4096)
def topic(key: str) -> str | None:
    word = re.sub(r"[^a-z0-9]", "", re.sub(r"[\[(].*", "", key.lower()))
    return next((name for name, pattern in _KEYS.items() if re.fullmatch(pattern, word)), None)


def names_alike(given: str, name: str) -> bool:
    """Whether the user's word means this column or variable. Its case and its unit may be left out."""
    given, name = (unicodedata.normalize("NFKC", each).casefold().strip() for each in (given, name))
    return given in (name, re.sub(r"\s*[\[(].*", "", name))


def plain(value: Any) -> Any:
    """A library's scalar or short array as Python's own, with bytes as text."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind == "M":
            value = value.astype("datetime64[us]").astype(str)
        value = value.item() if value.size == 1 else value.ravel().tolist()
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")
    return value


class Metadata:
    """`scopes` go from the nearest to the farthest. The first that speaks of a thing decides it."""

    def __init__(self, note: Callable[[str], object], *scopes: Mapping[str, Any]) -> None:
        self._note, self._scopes = note, scopes

    def rate_hz(self) -> float | None:
        plain_rates = (number for _, number, _ in self._numbers("plain rate") if number > _FASTEST_SHAFT_HZ)
        return self._sample_rate_hz() or next(plain_rates, None)

    def _sample_rate_hz(self) -> float | None:
        rates = {key: number * (1e3 if unit == "kHz" else 1) for key, number, unit in self._numbers("rate")}
        if rates and max(rates.values()) > 1.001 * min(rates.values()):
            self._note(f"{' and '.join(rates)} give different rates, so neither was used.")
            return None
        intervals = (number * IN_SECONDS.get(unit or "s", 0) for _, number, unit in self._numbers("interval"))
        return next((rate for rate in rates.values() if rate > 0), None) or rate_of(next(intervals, 0))

    def rpm(self, channel: str = "") -> float | None:
        """Of several, the one whose name starts most like the channel's."""
        speeds = [
            (sum(1 for _ in takewhile(bool, map(eq, key, channel))), number * IN_RPM[unit or "rpm"], key)
            for key, number, unit in self._numbers("rpm")
            if (unit or "rpm") in IN_RPM
        ]
        if nearest := {rpm: key for length, rpm, key in speeds if length == max(speeds)[0]}:
            if len(nearest) == 1:
                return next(iter(nearest))
            self._note(f"{' and '.join(nearest.values())} give different speeds. Choose with --rpm-from.")
            return None
        for key, number, _ in self._numbers("plain rate"):
            if 0 < number <= _FASTEST_SHAFT_HZ and self._sample_rate_hz():
                self._note(f"`{key}` was taken as the shaft's turns a second. If it is not, pass --rpm.")
                return 60 * number
        return None

    def named(self, name: str) -> float | None:
        values = (_number(scope[name]) for scope in self._scopes if name in scope)
        return next((value[0] for value in values if value), None)

    def conditions(self, names: Iterable[str]) -> dict[str, float]:
        return {
            name: found[0]
            for name in names
            for scope in reversed(self._scopes)
            for key, value in scope.items()
            if names_alike(name, key) and (found := _number(value))
        }

    def stamp(self, order: DateOrder | None) -> Stamp | None:
        """Only one with both a date and a time of day, which may stand apart."""
        values = list(self._values("time").values())
        for value in values:
            if isinstance(value, int | float) and (epoch := epoch_of(value, None, 0 if value > 7e5 else 60)):
                return epoch.stamp(value)
        texts = sorted((value.strip() for value in values if isinstance(value, str)), key=lambda t: ":" in t)
        for text in (*texts, " ".join(texts)):
            try:
                stamp = parse_stamp(text, order)
            except FileError as error:
                self._note(f"the date was not used. {error}")
            except ValueError:
                continue
            else:
                if ":" in text and stamp.clock == "date" and stamp.seconds > UNDATED_S:
                    return stamp
        return None

    def units(self, n_columns: int) -> list[str | None]:
        value = next(iter(self._values("unit").values()), None)
        units = value if isinstance(value, list) else [value] * n_columns
        return [stated_unit(unit) for unit in units] if len(units) == n_columns else [None] * n_columns

    def label(self) -> str | None:
        return next((value for value in self._values("label").values() if isinstance(value, str)), None)

    def scale(self) -> tuple[float, float] | None:
        """What stored numbers are multiplied by, and what is then added."""
        for key, factor, _ in self._numbers("scale"):
            if factor not in (0, 1):
                self._note(f"the samples were multiplied by `{key}`.")
                return factor, next((offset for _, offset, _ in self._numbers("offset")), 0)
        return None

    def sensitivity(self) -> tuple[float, str] | None:
        for key, value in self._values("sensitivity").items():
            with suppress(ValueError):
                return sensitivity(f"{value}{''.join(re.findall(_IN_BRACKETS, key))}")
        return None

    def names(self, n_columns: int) -> list[str] | None:
        for value in self._values("names").values():
            names = value.split(",", -1 if n_columns > 1 else 0) if isinstance(value, str) else value
            if isinstance(names, list) and len(names) == n_columns:
                return [str(name).strip() for name in names]
        return None

    def _values(self, wanted: str) -> dict[str, Any]:
        for scope in self._scopes:
            if found := {key: plain(value) for key, value in scope.items() if topic(key) == wanted}:
                return found
        return {}

    def _numbers(self, wanted: str) -> Iterator[tuple[str, float, str | None]]:
        for key, value in self._values(wanted).items():
            if found := _number(value):
                yield key, found[0], found[1] or name_and_unit(key)[1]


def _number(value: Any) -> tuple[float, str | None] | None:
    """With the unit that follows it, as in `25.6 kHz`."""
    value = plain(value)
    if isinstance(value, int | float):
        return (float(value), None) if abs(value) < 1e30 else None
    if not (
        isinstance(value, str)
        and (match := _NUMBER.fullmatch(re.sub(r"(?<=\d) (?=\d{3})", "", value.strip())))
    ):
        return None
    digits, unit = match[1], "kHz" if match[2] == "k" else known_unit(match[2])
    is_grouped = unit != "kHz" and re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?", digits)
    try:
        number = float(digits.replace(",", "" if is_grouped else "."))
    except ValueError:
        return None
    return (number, unit) if abs(number) < 1e30 else None
