"""The rate, time, speed and unit among a file's named values: attributes, scalars or header lines.

A value is used, or a note says that it is not.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import takewhile
from operator import eq
from typing import Any

import numpy as np

from edgecm.archive.problems import some
from edgecm.archive.rates import rate_of
from edgecm.archive.scales import (
    IN_G,
    IN_HZ,
    IN_RPM,
    IN_SECONDS,
    known_unit,
    name_and_unit,
    sensitivity,
    stated_unit,
)
from edgecm.archive.topics import names_alike, topic, unit_of_time
from edgecm.common.dates import DateOrder, Stamp, epoch_of, parse_stamp
from edgecm.common.errors import FileError
from edgecm.common.terminal import UNDATED_S

_NUMBER = re.compile(
    r"([-+]?(?:\d[\d.,]*\d|\d)\.?(?:e[-+]?\d+)?)[\s,;]*([^\s(]*(?: ?/ ?\w+)?)(?:\s*\((.*)\))?", re.I
)
# No shaft that carries an accelerometer's signal turns faster, and no such signal is sampled slower.
_FASTEST_SHAFT_HZ = 500
FILL_VALUES = (-999, -999.9, -999.99, -9999, -9999.9, -99999, -999.25, -32768, 65535)
"""What loggers write for a speed or a condition that they do not have."""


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


def scope_of(facts: Iterable[tuple[str, str]]) -> dict[str, str]:
    """A key that comes again is numbered, so that no statement hides another."""
    scope: dict[str, str] = {}
    for key, value in facts:
        scope[f"{key} ({len(scope) + 1})" if key in scope else key] = value
    return scope


class Metadata:
    """`scopes` go from the nearest to the farthest. The first that speaks of a thing decides it."""

    def __init__(self, note: Callable[[str], object], *scopes: Mapping[str, Any]) -> None:
        self._note, self._scopes = note, scopes

    def rate_hz(self) -> float | None:
        plain_rates = (hz for hz in self._numbers("plain rate", IN_HZ).values() if hz > _FASTEST_SHAFT_HZ)
        return self._sample_rate_hz() or next(plain_rates, None)

    def _sample_rate_hz(self) -> float | None:
        rates = {key: hz for key, hz in self._numbers("rate", IN_HZ).items() if hz > 0}
        intervals = {
            key: hz for key, s in self._numbers("interval", IN_SECONDS).items() if (hz := rate_of(s))
        }
        if (stated := rates or intervals) and max(stated.values()) > 1.001 * min(stated.values()):
            self._note(f"{' and '.join(stated)} give different rates, so neither was used.")
            return None
        key, rate_hz = next(iter(stated.items()), ("", None))
        for other, hz in intervals.items():
            if rate_hz and abs(hz / rate_hz - 1) > 0.02:
                self._note(
                    f"`{key}` gives {rate_hz:g} Hz, which was used, but `{other}` {hz:g} Hz. See --rate."
                )
        return rate_hz

    def rpm(self, channel: str = "") -> float | None:
        """Of several, the one whose name starts most like the channel's."""
        speeds = [
            (sum(1 for _ in takewhile(bool, map(eq, key, channel))), rpm, key)
            for key, rpm in self._numbers("rpm", IN_RPM).items()
            if rpm not in FILL_VALUES
        ]
        if nearest := {rpm: key for length, rpm, key in speeds if length == max(speeds)[0]}:
            if len(nearest) == 1:
                return next(iter(nearest))
            self._note(f"{' and '.join(nearest.values())} give different speeds. Choose with --rpm-from.")
            return None
        for key, hz in self._numbers("plain rate", IN_HZ).items():
            if 0 < hz <= _FASTEST_SHAFT_HZ and self._sample_rate_hz():
                self._note(f"`{key}` was taken as the shaft's turns a second. If it is not, pass --rpm.")
                return 60 * hz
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
            if names_alike(name, key) and (found := _number(value)) and found[0] not in FILL_VALUES
        }

    def stamp(self, order: DateOrder | None) -> Stamp | None:
        """Only one with both a date and a time of day, which may stand apart, as may its zone."""
        values = self._values("time")
        for value in values.values():
            if isinstance(value, int | float) and (epoch := epoch_of(value, None, 0 if value > 7e5 else 60)):
                return epoch.stamp(value)
        texts = [value.strip() for value in values.values() if isinstance(value, str)]
        texts.sort(key=lambda text: ":" in text)
        zone = re.sub(r"^(?=\d)", "+", str(next(iter(self._values("zone").values()), "")))
        for text in (*texts, " ".join(texts)):
            try:
                stamp = parse_stamp(text, order, zone)
            except FileError as error:
                self._note(f"the date was not used. {error}")
                return None
            except ValueError:
                continue
            if ":" in text and stamp.clock == "date":
                return stamp if stamp.seconds > UNDATED_S else None
        if any(re.search(r"[1-9]", str(value)) for value in values.values()):
            self._note(f"`{'`, `'.join(values)}` is no date with a time and a known zone, and was not used.")
        return None

    def units(self, names: Sequence[str]) -> list[str | None]:
        """One for all, or one for each. Where they are fewer, they are those of the last columns."""
        stated, n_columns = self._values("unit"), len(names)
        if by_name := next((each for each in stated.values() if isinstance(each, dict)), None):
            return [stated_unit(by_name.get(name)) for name in names]
        if codes := [
            key
            for key, value in stated.items()
            if re.fullmatch(r"[2-9]|\d\d+", str(value).removesuffix(".0"))
        ]:
            self._note(f"`{codes[0]}` is a number, and was not used as the unit. See --unit.")
        values = [value for key, value in stated.items() if key not in codes]
        listed = values[0] if values and isinstance(values[0], list) else values
        if not (units := [stated_unit(unit) for unit in listed]) or len(set(units)) == 1:
            return (units or [None])[:1] * n_columns
        if not 0 <= n_columns - len(units) <= 1:  # the first column may be the time
            return [" or ".join(dict.fromkeys(filter(None, units)))] * n_columns
        return [None] * (n_columns - len(units)) + units

    def label(self) -> str | None:
        return next((value for value in self._values("label").values() if isinstance(value, str)), None)

    def scale(self) -> tuple[float, float] | None:
        """What stored numbers are multiplied by, and what is then added."""
        if len(set((factors := self._numbers("scale")).values())) > 1:
            self._note(f"{' and '.join(factors)} differ, so neither was used. See --sensitivity.")
            return None
        for key, factor in factors.items():
            if factor not in (0, 1):
                self._note(f"the samples were multiplied by `{key}`.")
                return factor, next(iter(self._numbers("offset").values()), 0)
        return None

    def missing(self) -> tuple[float, ...]:
        values = self._values("missing").values()
        found = (value if isinstance(value, float) else (_number(value) or [None])[0] for value in values)
        return tuple(value for value in found if value is not None)

    def count(self) -> float | None:
        return next((found[0] for value in self._values("count").values() if (found := _number(value))), None)

    def sensitivity(self) -> tuple[float, str] | None:
        found = {}
        for key, value in self._values("sensitivity").items():
            try:
                found[sensitivity(str(value) + "".join(re.findall(r"[\[(](.*/.*)[\])]", key)))] = key
            except ValueError:
                self._note(f"`{key}` is no sensitivity with its units, and was not used. See --sensitivity.")
        if len(found) > 1:
            self._note(f"{' and '.join(found.values())} differ, so neither was used. See --sensitivity.")
        return next(iter(found)) if len(found) == 1 else None

    def names(self, n_columns: int) -> list[str] | None:
        for value in self._values("names").values():
            names = value.split(",", -1 if n_columns > 1 else 0) if isinstance(value, str) else value
            if isinstance(names, list) and len(names) == n_columns:
                return [str(name).strip() for name in names]
        return None

    def note_unused(self, used_topics: Iterable[str | None], wanted: Iterable[str | None]) -> None:
        """Name the values with a number in them that are about nothing that is used, or `wanted` by name."""
        topics, names = set(used_topics), [name for name in wanted if name]
        unused = {
            key[:40]: None
            for scope in self._scopes
            if not str(scope.get("format")).startswith("edgecm")  # its own evidence
            for key, value in scope.items()
            if _topic(key, value) not in topics
            and re.search(r"\d", str(plain(value))[:200])
            and not any(names_alike(name, key) for name in names)
        }
        if unused:
            self._note(f"not used: {some([f'`{key}`' for key in unused], most=8)}.")

    def _values(self, wanted: str) -> dict[str, Any]:
        for scope in self._scopes:
            if found := {key: plain(value) for key, value in scope.items() if _topic(key, value) == wanted}:
                return found
        return {}

    def _numbers(self, wanted: str, factors: Mapping[str, float] | None = None) -> dict[str, float]:
        return dict(self._converted(self._values(wanted), factors or {}))

    def _converted(
        self, values: Mapping[str, Any], factors: Mapping[str, float]
    ) -> Iterator[tuple[str, float]]:
        for key, value in values.items():
            found = _number(value)
            if found and (unit := found[1] or name_and_unit(key)[1] or unit_of_time(key)) in (None, *factors):
                yield key, found[0] * factors.get(unit or "", 1)
            elif found:
                self._note(f"`{key}` was not used, since its unit {unit} is not one of {', '.join(factors)}.")
            elif re.search(r"\d", str(value)[:200]):
                self._note(f"`{key}` is not one number, and was not used.")


def _topic(key: str, value: Any) -> str | None:
    return topic(key) or ("unit" if states_the_unit(key, value) else None)


def states_the_unit(key: str, value: Any) -> bool:
    """A unit like m/s2 is the samples' under any name but a limit's. `MG` or `Gal` could be anything."""
    is_unit = isinstance(value, str) and "/" in value and known_unit(value) in IN_G
    return is_unit and not re.search(r"(?i)range|limit|threshold|alarm|sensitiv", key)


def _number(value: Any) -> tuple[float, str | None] | None:
    """With the unit that follows it, as in `25.6 kHz`."""
    value = plain(value)
    if isinstance(value, int | float):
        return (float(value), None) if abs(value) < 1e30 else None
    text = re.sub(r"(?<=\d)[ '](?=\d{3})", "", value.strip()[:200]) if isinstance(value, str) else ""
    if not (match := _NUMBER.fullmatch(text)):
        return None
    digits, unit = match[1], stated_unit(match[2]) or known_unit(match[3] or "")
    unit = "kHz" if match[2] == "k" else unit
    is_grouped = unit != "kHz" and re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?", digits)
    try:
        number = float(digits.replace(",", "" if is_grouped else "."))
    except ValueError:
        return None
    return (number, unit) if abs(number) < 1e30 else None
