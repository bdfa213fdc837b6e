"""Time-synchronous averaging (TSA), of signals that have been sampled at equal steps of shaft angle."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from edgecm.common.units import Doubles


def synchronous_average(signal: NDArray[np.floating], period: float) -> Doubles:
    """One turn, as the mean of all the whole turns of `period` samples. The last axis is the angle."""
    n_points, n_turns = round(period), int((signal.shape[-1] - 1) / period)
    places = np.add.outer(np.arange(n_turns), np.arange(n_points) / n_points) * period
    whole = places.astype(np.intp)
    after = (places - whole).astype(signal.dtype)
    turns = signal[..., whole] * (1 - after) + signal[..., whole + 1] * after
    return np.asarray(turns.mean(axis=-2))


def without_synchronous(signals: NDArray[np.floating], period: float) -> NDArray[np.floating]:
    """Less all that repeats every `period` samples."""
    average = synchronous_average(signals, period).astype(signals.dtype)
    average -= average.mean(axis=-1, keepdims=True)
    places = np.arange(signals.shape[-1]) / period % 1 * average.shape[-1]
    whole = places.astype(np.intp)
    after = (places - whole).astype(signals.dtype)
    before, following = (average.take(whole + step, axis=-1, mode="wrap") for step in (0, 1))
    return np.asarray(signals - before * (1 - after) - following * after)


def residual(average: Doubles, teeth: Iterable[int]) -> Doubles:
    """A TSA less what a healthy gear gives: 1x, 2x, the mesh harmonics and their first sidebands."""
    orders = np.fft.rfft(average)
    numbers = np.arange(len(orders))
    orders[:3] = 0
    for count in teeth:
        orders[(abs((numbers + 1) % count - 1) <= 1) & (numbers > 1)] = 0
    return np.fft.irfft(orders, len(average))
