"""Which rate holds, of a flag's, the one that a file states and that of its time column."""

import math

from edgecm.archive.axes import Axis
from edgecm.archive.clock import Timing
from edgecm.archive.problems import NoRecordingError
from edgecm.archive.rates import SLOWEST_HZ
from edgecm.archive.raw import Request
from edgecm.common.errors import UnsettledError
from edgecm.common.units import MAX_RATE_HZ, MIN_RATE_HZ, same_rate


def chosen_rate_hz(
    stated_hz: float | None, timing: Timing | None, axis: Axis | None, request: Request
) -> float:
    settings, clock_hz = request.settings, timing.rate_hz if timing else None
    if timing and timing.is_erratic:
        cause = "its time column keeps jumping back, as when a fraction of a second lacks its leading zeros"
        if not (settings.rate or stated_hz):
            raise UnsettledError(f"{cause}. Pass --rate HZ to do without it.", rate=MAX_RATE_HZ)
        request.note(f"{cause}, so only its start was used.")
        clock_hz = None
    elif timing and timing.stepwise_hz and not (settings.rate or stated_hz):
        taken = "a FIFO's bursts" if timing.has_bursts else "rounding"
        request.note(
            f"the longer steps of its time column were taken for {taken}. If samples are missing there, pass "
            f"--rate {float(f'{timing.stepwise_hz:.3g}'):g}."
        )
    elif timing and timing.bends:
        request.note("its time column changes its rate, and one rate was used throughout. See --rate.")
    if timing and stated_hz and clock_hz and not settings.rate and _disagree(stated_hz, clock_hz):
        used_hz = clock_hz if timing.is_even else stated_hz
        request.note(
            f"it states {stated_hz:.6g} Hz, but its time column gives {float(f'{clock_hz:.3g}'):g} Hz. "
            f"The {'column' if timing.is_even else 'statement'} was used; see --rate."
        )
        stated_hz = used_hz
    own_hz = stated_hz or clock_hz
    is_sure = bool(stated_hz or (axis and axis.is_sure))
    is_slow = bool(own_hz and own_hz < SLOWEST_HZ and not settings.waveform)
    if (
        own_hz
        and is_slow
        and is_sure
        and not (settings.rate and (stated_hz or same_rate(settings.rate, own_hz)))
    ):
        raise NoRecordingError(
            f"has {own_hz:.3g} samples a second, so it is a trend, such as a temperature, and no waveform. "
            f"To read it anyway, pass --waveform{', or its true --rate' if stated_hz else ''}."
            + " If its times are in another unit, pass --time-unit."
            * bool(axis and axis.is_guessed and not stated_hz)
        )
    if settings.rate:
        if own_hz and (is_sure or not is_slow) and not same_rate(own_hz, settings.rate):
            request.note(f"--rate {settings.rate:g} was used, where the file has {own_hz:.6g} Hz.")
        return settings.rate
    if own_hz and not is_slow and MIN_RATE_HZ <= own_hz <= MAX_RATE_HZ:
        if not is_sure and own_hz < 10 * SLOWEST_HZ:  # in milliseconds, it would be a likely rate too
            request.note(f"its time column was taken as seconds, which gives {own_hz:g} Hz. See --time-unit.")
        return float(own_hz)
    if own_hz and not stated_hz:
        raise UnsettledError(
            f"its time column steps by {1 / own_hz:.4g}, which is no sample interval in seconds. Pass its "
            "--time-unit, or --rate HZ.",
            rate=MAX_RATE_HZ,
        )
    raise UnsettledError("does not state its sample rate. Pass --rate HZ.", rate=MAX_RATE_HZ)


def _disagree(stated_hz: float, clock_hz: float) -> bool:
    """A time column that only counts, or whose unit is a thousand times smaller, does not."""
    thousands = math.log(stated_hz / clock_hz, 1000)
    return SLOWEST_HZ <= clock_hz <= MAX_RATE_HZ and abs(thousands - round(thousands)) > math.log(1.02, 1000)
