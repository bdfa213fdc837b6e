"""A shaft's speed from the tones of its gear meshes, where no tacho gives it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgecm.dsp.spectrum import noise_floor

_LONGEST_S = 1.5  # over which the speed is taken as steady
_STEP, _SAME_SPEED = 2e-4, 0.03
_TONE_DB = 8  # over the floor
_CLEAR_DB = 16  # One line must reach this, since noise alone passes the first in one bin of 80.
_MESH_HARMONICS, _SHAFT_HARMONICS, _SIDEBANDS = 3, 4, 3
_LEAST_SUPPORT = 2
_SURE = 0.8  # the next best speed has no more than this share of the best one's support


class MeshSpeed(NamedTuple):
    rpm: float
    is_sure: bool
    other_rpm: float
    """The next best."""


def mesh_speed(
    samples: NDArray[np.floating],
    rate_hz: float,
    meshes: Sequence[tuple[float, Sequence[float]]],
    rpm_range: tuple[float, float],
) -> MeshSpeed | None:
    """Each mesh is its order, and those of its gears. `None` if there is no tone to go by."""
    length = min(len(samples), round(_LONGEST_S * rate_hz))
    if not meshes or length < 256:
        return None
    start = (len(samples) - length) // 2
    part = samples[start : start + length] - samples[start : start + length].mean(dtype=np.float64)
    magnitude = abs(np.fft.rfft(part * np.hanning(length), 4 * length)).astype(np.float64)
    if not magnitude.any():
        return None
    over_db = 20 * np.log10(np.maximum(magnitude / noise_floor(magnitude, 4 * 64), 1))
    # A tone counts by its height over the floor and by its size, with roots so that no one decides alone.
    support = np.sqrt(np.maximum(over_db - _TONE_DB, 0)) * (magnitude / magnitude.max()) ** 0.25

    weights: dict[float, float] = {}
    for order, _ in meshes:
        for harmonic in range(1, _MESH_HARMONICS + 1):
            weights[round(harmonic * order, 6)] = max(
                weights.get(round(harmonic * order, 6), 0), harmonic**-0.5
            )
    fastest = max(gear for _, gears in meshes for gear in gears)
    for order, gears in meshes:
        for side in (*range(-_SIDEBANDS, 0), *range(1, _SIDEBANDS + 1)):
            weights.setdefault(round(order + side * max(gears), 6), 0.4 / abs(side))
    for harmonic in range(1, _SHAFT_HARMONICS + 1):
        weights.setdefault(round(harmonic * fastest, 6), harmonic**-0.5)

    tried = np.exp(np.arange(np.log(rpm_range[0]), np.log(rpm_range[1]) + _STEP, _STEP))
    scores, per_rpm = np.zeros(len(tried)), 4 * length / rate_hz / 60
    for order, weight in weights.items():
        places = order * tried * per_rpm
        scores += weight * np.interp(places, np.arange(len(support)), support, 0, 0) * (places > 4 * 8)
    best = int(scores.argmax())
    lines_db = np.interp(np.array([*weights]) * tried[best] * per_rpm, np.arange(len(over_db)), over_db, 0, 0)
    if scores[best] < _LEAST_SUPPORT or lines_db.max() < _CLEAR_DB:
        return None
    others = np.where(abs(tried / tried[best] - 1) > _SAME_SPEED, scores, 0)
    return MeshSpeed(
        float(tried[best]), bool(others.max() < _SURE * scores[best]), float(tried[others.argmax()])
    )
