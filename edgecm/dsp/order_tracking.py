"""Order tracking: a signal resampled at equal shaft angles, so that a varying speed smears no line."""

from collections.abc import Sequence

import numpy as np

from edgecm.common.units import Doubles
from edgecm.dsp.spectrum import fast_length, noise_floor

SPEED_TOLERANCE = 0.03
"""How far a stated speed may be from the true one."""

_HARMONICS, _PADDING = 12, 4
_CLEAR = 4  # times the floor
_FRAME_TURNS, _MOST_FRAMES, _TRACKED_ORDERS = 6, 2000, (8, 160)
_STEP, _LARGEST_JUMP = 2e-4, 0.025  # shares of the speed; a jump is from one frame to the next
_SHARPER = 1.2
_UPSAMPLING = 4


def estimate_speed_hz(
    signal: Doubles, rate_hz: float, stated_hz: float, orders: Sequence[float], avoided: Sequence[float]
) -> float:
    """The speed near `stated_hz` at which the harmonics of `orders` are clearest, if several are clear.

    Those that lie near a harmonic of the `avoided` orders are left out, since they may be a fault's.
    """
    multiples = np.unique(np.outer(orders, np.arange(1, _HARMONICS + 1)).round(9))
    theirs = np.outer(avoided, np.arange(1, 4)).ravel()
    multiples = multiples[(abs(np.divide.outer(multiples, theirs) - 1) > SPEED_TOLERANCE).all(axis=1)]
    cycles = multiples * stated_hz * len(signal) / rate_hz
    multiples = multiples[(cycles * (1 + SPEED_TOLERANCE) < len(signal) / 2) & (cycles > 8)]
    if not len(multiples):
        return stated_hz
    magnitude, per_cycle = _magnitudes(signal)
    per_order = per_cycle * stated_hz * len(signal) / rate_hz
    magnitude = magnitude[: int(multiples[-1] * per_order * 1.1) + 200 * _PADDING]
    excess_db = _excess_db(magnitude, max(int(2 * per_order), 32 * _PADDING))
    n_steps = int(np.clip(SPEED_TOLERANCE * multiples[-1] * per_order, 20, 2000))
    factors = 1 + np.linspace(-SPEED_TOLERANCE, SPEED_TOLERANCE, 2 * n_steps + 1)
    tried_db = np.interp(np.outer(factors, multiples) * per_order, np.arange(len(excess_db)), excess_db)
    # The square root lets no single tone, which may be anything's, outweigh a family.
    best = int(np.sqrt(tried_db).sum(axis=1).argmax())
    return stated_hz * float(factors[best]) if np.count_nonzero(tried_db[best]) >= 3 else stated_hz


def can_be_tracked(speeds: Doubles) -> bool:
    """Whether a speed profile varies, but by less than its lowest value."""
    return bool(0 < np.ptp(speeds) < abs(speeds).min())


def angular_resampling(signal: Doubles, speeds: Doubles) -> Doubles:
    """Resample at equal shaft angles. `speeds` are positive, in any unit, and evenly spaced in time."""
    n_samples = len(signal)
    at = (np.arange(len(speeds)) + 0.5) * n_samples / len(speeds)
    angles = np.cumsum(np.interp(np.arange(n_samples), at, speeds))
    places = np.interp(np.linspace(angles[0], angles[-1], n_samples), angles, np.arange(n_samples))
    # Between the original samples, a spline would modulate the high bands as a fault does. So it is laid
    # through a finer signal, whose B-spline coefficients come from the same transform.
    n_fft = fast_length(n_samples, real=True)
    bins = np.fft.rfft(signal - signal.mean(), n_fft)
    spline_gain = (2 + np.cos(2 * np.pi * np.arange(len(bins)) / (_UPSAMPLING * n_fft))) / 3
    coefficients = np.fft.irfft(bins / spline_gain, _UPSAMPLING * n_fft) * _UPSAMPLING
    return _cubic_spline(coefficients, _UPSAMPLING * places)


def _cubic_spline(coefficients: Doubles, places: Doubles) -> Doubles:
    whole = places.astype(np.intp)
    after, before = places - whole, 1 - (places - whole)
    weights = before**3, 4 - after**2 * (6 - 3 * after), 4 - before**2 * (6 - 3 * before), after**3
    taps = (weight * coefficients.take(whole + tap, mode="wrap") for tap, weight in enumerate(weights, -1))
    return np.asarray(sum(taps) / 6)


def tacholess_order_tracking(signal: Doubles, rate_hz: float, shaft_hz: float) -> Doubles:
    """Order tracking on the speed that the signal's own tones show, if that makes them sharper."""
    length = round(_FRAME_TURNS * rate_hz / shaft_hz)
    top = min(_TRACKED_ORDERS[1], 0.45 * rate_hz / shaft_hz)
    if len(signal) < 2 * length or top < 2 * _TRACKED_ORDERS[0]:
        return signal
    cycles = _FRAME_TURNS * np.exp(np.arange(np.log(_TRACKED_ORDERS[0]), np.log(top), _STEP))
    starts = np.linspace(0, len(signal) - length, min(2 * len(signal) // length - 1, _MOST_FRAMES)).astype(
        int
    )
    reach, shifts, seen = round(_LARGEST_JUMP / _STEP), [0], np.zeros(len(cycles))
    for start in starts:
        magnitude, per_cycle = _magnitudes(signal[start : start + length])
        excess_db = _excess_db(magnitude, 32 * _PADDING)

        fits = np.correlate(np.pad(_shifted(excess_db, cycles * per_cycle, shifts[-1]), reach), seen)
        shifts.append(shifts[-1] + (int(fits.argmax()) - reach if fits.any() else 0))
        seen += _shifted(excess_db, cycles * per_cycle, shifts[-1])
    if not any(shifts):
        return signal
    # The frames' centres stop short of the ends, so the drift is carried on to them.
    centres = np.concatenate([[-length / 2], starts + length / 2, [len(signal) + length / 2]])
    drift = np.array([3 * shifts[1] - 2 * shifts[2], *shifts[1:], 3 * shifts[-1] - 2 * shifts[-2]]) * _STEP
    tracked = angular_resampling(signal, np.exp(np.interp(np.arange(0, len(signal), 16), centres, drift)))
    return tracked if _sharpness(tracked) > _SHARPER * _sharpness(signal) else signal


def _shifted(values: Doubles, places: Doubles, n_steps: int) -> Doubles:
    return np.asarray(np.interp(places * np.exp(n_steps * _STEP), np.arange(len(values)), values))


def _magnitudes(signal: Doubles) -> tuple[Doubles, float]:
    """A finely sampled spectrum, and its points for each cycle in the signal."""
    n_fft = fast_length(_PADDING * len(signal), real=True)
    return np.abs(np.fft.rfft((signal - signal.mean()) * np.hanning(len(signal)), n_fft)), n_fft / len(signal)


def _excess_db(magnitude: Doubles, width: int) -> Doubles:
    return np.asarray(20 * np.log10(np.maximum(magnitude / noise_floor(magnitude, width) / _CLEAR, 1)))


def _sharpness(signal: Doubles) -> float:
    magnitude, _ = _magnitudes(signal)
    return float(np.mean((magnitude / noise_floor(magnitude, len(magnitude) // 64)) ** 4))
