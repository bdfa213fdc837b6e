"""Sample rates from intervals, which files round."""

import bisect
from itertools import product

from edgecm.common.units import MAX_RATE_HZ

# Below this, a series is a trend, such as a temperature. A logger's nominal 100 Hz is above it.
SLOWEST_HZ = 90
_WIDEST_DOUBT = 0.005
# Converters divide their clocks by small numbers. 441 is audio's.
_ROUND_HZ = sorted(
    rate
    for two, three, five, audio in product(range(24), range(3), range(11), (1, 49))
    if (rate := 2**two * 3**three * 5**five * audio) <= MAX_RATE_HZ and (audio == 1 or three == 2)
)


def rounded_rate(rate_hz: float, doubt: float) -> float:
    """The nearest rate that a converter would have, if one is within this share of `rate_hz`."""
    place = bisect.bisect(_ROUND_HZ, rate_hz)
    nearest = min(_ROUND_HZ[max(place - 1, 0) : place + 1], key=lambda each: abs(each - rate_hz))
    is_near = abs(nearest - rate_hz) <= rate_hz * min(max(doubt, 1e-7), _WIDEST_DOUBT)
    return float(nearest) if is_near else float(f"{rate_hz:.9g}")


def rate_of(interval_s: float) -> float | None:
    """0.000977 s gives 1024 Hz. An interval of 1 is what programs write when they know none."""
    if not 1e-12 < interval_s < 1e12 or interval_s == 1:
        return None
    digits, exponent = f"{interval_s:.8e}".split("e")
    n_decimals = max(len(digits.rstrip("0")) - 2, 1)
    return rounded_rate(1 / interval_s, 0.5 * 10.0 ** (int(exponent) - n_decimals) / interval_s)
