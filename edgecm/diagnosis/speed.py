"""The shaft's true speed, and a signal as it would be if that were steady. Lines blur when it is not."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from edgecm.common.units import Doubles
from edgecm.diagnosis.spectrum import floor_of

SPEED_DOUBT = 0.03
"""How far a stated speed may be from the true one."""

_HARMONICS, _PADDING = 12, 4
_CLEAR = 4  # times the floor
_FRAME_TURNS, _MOST_FRAMES, _TRACKED_ORDERS = 6, 2000, (8, 160)
_STEP, _LARGEST_JUMP = 2e-4, 0.025  # shares of the speed; a jump is from one frame to the next
_SHARPER = 1.2
_UPSAMPLING = 4


def true_speed_hz(
    signal: Doubles, rate_hz: float, stated_hz: float, orders: Sequence[float], avoided: Sequence[float]
) -> float:
    """The speed near `stated_hz` at which the harmonics of `orders` are clearest, if several are clear.

    Those that lie near a harmonic of the `avoided` orders have no say, since a fault may be what is there.
    """
    multiples = np.unique(np.outer(orders, np.arange(1, _HARMONICS + 1)).round(9))
    theirs = np.outer(avoided, np.arange(1, 4)).ravel()
    multiples = multiples[(abs(np.divide.outer(multiples, theirs) - 1) > SPEED_DOUBT).all(axis=1)]
    cycles = multiples * stated_hz * len(signal) / rate_hz
    multiples = multiples[(cycles * (1 + SPEED_DOUBT) < len(signal) / 2) & (cycles > 8)]
    if not len(multiples):
        return stated_hz
    magnitude, per_cycle = _magnitudes(signal)
    per_order = per_cycle * stated_hz * len(signal) / rate_hz
    magnitude = magnitude[: int(multiples[-1] * per_order * 1.1) + 200 * _PADDING]
    excess_db = _excess_db(magnitude, max(int(2 * per_order), 32 * _PADDING))
    n_steps = int(np.clip(SPEED_DOUBT * multiples[-1] * per_order, 20, 2000))
    factors = 1 + np.linspace(-SPEED_DOUBT, SPEED_DOUBT, 2 * n_steps + 1)
    tried_db = np.interp(np.outer(factors, multiples) * per_order, np.arange(len(excess_db)), excess_db)
    # The square root lets no single tone, which may be anything's, outweigh a family.
    best = int(np.sqrt(tried_db).sum(axis=1).argmax())
    return stated_hz * float(factors[best]) if np.count_nonzero(tried_db[best]) >= 3 else stated_hz


def at_mean_speed(signal: Doubles, speeds: Doubles) -> Doubles:
    """Resampled at even angles. `speeds` are positive, in any unit, and evenly spread over the signal."""
    n_samples = len(signal)
    at = (np.arange(len(speeds)) + 0.5) * n_samples / len(speeds)
    angles = np.cumsum(np.interp(np.arange(n_samples), at, speeds))
    places = np.interp(np.linspace(angles[0], angles[-1], n_samples), angles, np.arange(n_samples))
    # Between the original samples, a spline would swell and fade the high bands as a fault does.
    n_fft = fft.next_fast_len(n_samples, True)
    fine = fft.irfft(fft.rfft(signal - signal.mean(), n_fft), _UPSAMPLING * n_fft) * _UPSAMPLING
    return np.asarray(ndimage.map_coordinates(fine, [_UPSAMPLING * places], order=3, mode="nearest"))


def steadied(signal: Doubles, rate_hz: float, shaft_hz: float) -> Doubles:
    """With the drift of its own tones taken out, if that makes them sharper."""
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
    steady = at_mean_speed(signal, np.exp(np.interp(np.arange(0, len(signal), 16), centres, drift)))
    return steady if _sharpness(steady) > _SHARPER * _sharpness(signal) else signal


def _shifted(values: Doubles, places: Doubles, n_steps: int) -> Doubles:
    return np.asarray(np.interp(places * np.exp(n_steps * _STEP), np.arange(len(values)), values))


def _magnitudes(signal: Doubles) -> tuple[Doubles, float]:
    """A finely sampled spectrum, and its points for each cycle in the signal."""
    n_fft = fft.next_fast_len(_PADDING * len(signal), True)
    return abs(fft.rfft((signal - signal.mean()) * np.hanning(len(signal)), n_fft)), n_fft / len(signal)


def _excess_db(magnitude: Doubles, width: int) -> Doubles:
    return np.asarray(20 * np.log10(np.maximum(magnitude / floor_of(magnitude, width) / _CLEAR, 1)))


def _sharpness(signal: Doubles) -> float:
    magnitude, _ = _magnitudes(signal)
    return float(np.mean((magnitude / floor_of(magnitude, len(magnitude) // 64)) ** 4))
