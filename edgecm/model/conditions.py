"""Operating conditions: numbers under any names, such as the power and the oil temperature."""

from collections import Counter
from collections.abc import Mapping
from numbers import Real
from typing import Any, Literal, get_args

from edgecm.model.channel import UNPRINTABLE

MOST_CONDITIONS = 16
_LONGEST_NAME = 64
_LARGEST = 1e100  # leaves room for sums and squares

WhyIgnored = Literal["not_a_number", "bad_name", "too_many"]
WHY_IGNORED: tuple[WhyIgnored, ...] = get_args(WhyIgnored)


def is_number(value: Any) -> bool:
    is_real = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
    return is_real and bool(-_LARGEST < (value if isinstance(value, int) else float(value)) < _LARGEST)


def is_name(name: Any) -> bool:
    return isinstance(name, str) and 1 <= len(name) <= _LONGEST_NAME and not UNPRINTABLE.search(name)


class ConditionFilter:
    """Passes one channel's conditions, and counts those that it ignores. It never raises.

    The first `MOST_CONDITIONS` names keep their places, since each becomes a series in Prometheus.
    """

    def __init__(self) -> None:
        self.ignored: Counter[WhyIgnored] = Counter()
        self._names: set[str] = set()

    def usable(self, given: Any) -> dict[str, float]:
        if given is None:
            return {}
        if not isinstance(given, Mapping):
            self.ignored["not_a_number"] += 1
            return {}
        passed = {}
        for name, value in given.items():
            if name not in self._names and not is_name(name):
                self.ignored["bad_name"] += 1
            elif not is_number(value):
                self.ignored["not_a_number"] += 1
            elif name not in self._names and len(self._names) >= MOST_CONDITIONS:
                self.ignored["too_many"] += 1
            else:
                self._names.add(name)
                passed[name] = float(value)
        return passed
