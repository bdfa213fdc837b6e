"""The causes of a warning or an alarm, in words."""

from collections.abc import Sequence

from edgecm.monitor.bands import change_by_band, most_changed_hz
from edgecm.monitor.baseline import Baseline
from edgecm.monitor.limits import Deviation, Limits
from edgecm.monitor.reading import Reading
from edgecm.sparse.dictionary import Dictionary

_MOST_NAMED = 3
_WORTH_NAMING = 0.5  # of an indicator's own limit


def changes(deviations: Sequence[Deviation], reading: Reading) -> str:
    """The indicators that have moved most, and by how much."""
    first, *others = sorted(deviations, key=lambda deviation: -deviation.score)[:_MOST_NAMED]
    named = [first, *(deviation for deviation in others if deviation.score >= _WORTH_NAMING)]
    return ", ".join(
        each.indicator.change(getattr(reading, each.indicator.name), each.healthy) for each in named
    )


def changed_band(dictionary: Dictionary, baseline: Baseline, limits: Limits) -> str:
    """A clause to add to the changes, or nothing for a frozen dictionary."""
    if dictionary is baseline.dictionary:
        return ""
    change = change_by_band(dictionary, baseline.dictionary)
    low_hz, high_hz = most_changed_hz(change, limits.usual_change, baseline.rate_hz)
    return f"; the atoms changed most at {low_hz:.0f} to {high_hz:.0f} Hz"
