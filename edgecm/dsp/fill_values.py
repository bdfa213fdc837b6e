"""Fill values: what a logger writes in the place of a sample that it does not have."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

# How far such a value lies from all other samples, in half their range. An impact rings, so the samples
# beside its peak fill that space, even where it clips.
_FAR_IF_CUSTOMARY, _FAR_IF_RECURRING, _FAR_IF_BOTH = 8, 30, 3
_FEWEST_OTHERS, _GLANCED_AT = 32, 16
_INTEGER_LIMITS = frozenset(2**bits - less for bits in (15, 16, 23, 24, 31, 32) for less in (0, 1))


def is_customary(value: float) -> bool:
    """Whether it is like -9999, 1e6, 9.9e37 or the end of an integer type."""
    size = abs(value)
    if size < 99:
        return False
    return (
        size > 1e30
        or size in _INTEGER_LIMITS
        or bool(re.fullmatch(r"9{3,}(25)?|10{4,}|1e\+\d+", _digits(size)))
    )


def _digits(size: float) -> str:
    return f"{size:.7g}".replace(".", "")


def fill_values(samples: NDArray[Any], lowest: float, highest: float) -> list[float]:
    """Those of the two extremes that are far from the rest, and that recur or are customary."""
    if not 0 < (span := highest - lowest) < math.inf:
        return []
    ends, middle = [lowest, highest], (lowest + highest) / 2
    glance = samples[:_GLANCED_AT].tolist()
    if any(abs(each - middle) < 0.1 * span for each in glance) and not all(map(is_customary, ends)):
        return []
    for suspects in (ends, ends[:1], ends[1:]):
        others = samples[
            ((samples > lowest) | (lowest not in suspects))
            & ((samples < highest) | (highest not in suspects))
        ]
        others = others[np.isfinite(others)]
        if len(others) >= _FEWEST_OTHERS and (low := float(others.min())) < (high := float(others.max())):
            gaps = (max(low - each, each - high) / (high - low) * 2 for each in suspects)
            if all(_is_far(samples, each, gap) for each, gap in zip(suspects, gaps, strict=True)):
                return suspects
    return []


def _is_far(samples: NDArray[Any], value: float, gap: float) -> bool:
    if gap < _FAR_IF_BOTH:
        return False
    if np.count_nonzero(samples == value) > 1:
        return is_customary(value) or gap >= _FAR_IF_RECURRING
    return is_customary(value) and gap >= _FAR_IF_CUSTOMARY


def without_fill_values(samples: NDArray[Any], known: set[float]) -> NDArray[Any]:
    """With NaN for the `known` ones, and for any further that it finds and adds to them."""
    for value in known:
        samples = blanked(samples, value)
    while len(samples):
        lowest, highest = float(samples.min()), float(samples.max())
        if not math.isfinite(highest - lowest) and len(finite := samples[np.isfinite(samples)]):
            lowest, highest = float(finite.min()), float(finite.max())
        is_nearly_all = lowest < 0 and is_customary(lowest) and np.mean(samples == lowest) > 0.9
        if not (found := [lowest] if is_nearly_all else fill_values(samples, lowest, highest)):
            break
        known.update(found)
        for value in found:
            samples = blanked(samples, value)
    return samples


def blanked(samples: NDArray[Any], value: float) -> NDArray[Any]:
    """With NaN for this value, as the samples' own type would store it."""
    with np.errstate(over="ignore"):
        is_it = samples == float(value)
    return np.where(is_it, np.nan, samples) if is_it.any() else samples
