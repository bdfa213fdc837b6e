"""Signs of a failing sensor, cable or converter, which no machine's vibration shows."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from edgecm.dsp.statistics import median
from edgecm.model.reading import SensorFault
from edgecm.sparse.jit import kernel

_Samples = NDArray[np.float32]
_FaultAndReason = tuple[SensorFault, str]

_FEWEST_SEGMENTS, _SEGMENT_SAMPLES = 32, 256
# Clipping: the share of samples at the extremes, and the share of the range that counts as next to them.
_CLIPPED, _NEXT_TO_RAIL = 0.005, 0.02
# A dropout repeats one value, or leaves a segment this far below the usual variance, or the loud ones'.
_SHORTEST_DROPOUT, _BELOW_USUAL, _BELOW_LOUD = 16, 1e-3, 1e-4
# A jump is larger than any segment's vibration, and this many times the usual change between segments.
_ABRUPT = 10
# To accelerate by this much more in one direction through a whole block, a machine would move by centimetres.
_DRIFT_G = 0.5
_HUM_SHARE, _HUM_HARMONICS, _HUM_LEAST_CYCLES = 0.5, 5, 4
_MAINS_WANDER = 0.005
_MAINS_HZ = {"any": (50, 60), "50": (50,), "60": (60,), "none": ()}


def find_fault(
    samples: _Samples,
    extremes: tuple[float, float],
    rms_g: float,
    rate_hz: float,
    mains: str,
    before: _Samples | None = None,
) -> _FaultAndReason | None:
    """The first fault that a finite, varying block shows. `before` is the block that it follows."""
    n_segments = max(_FEWEST_SEGMENTS, len(samples) // _SEGMENT_SAMPLES)
    segments = _segments(samples, n_segments)
    return (
        _clipping_or_repeats(samples, extremes, rate_hz)
        or _silence(segments[1])
        or _offset_jump(segments, before, len(samples) // n_segments)
        or _hum(samples, rms_g, rate_hz, mains)
    )


def _clipping_or_repeats(
    samples: _Samples, extremes: tuple[float, float], rate_hz: float
) -> _FaultAndReason | None:
    lowest, highest = map(np.float32, extremes)
    near = np.float32(_NEXT_TO_RAIL * (highest - lowest))
    n_at_rail, n_near_rail, n_repeats, n_fine_steps = _count(samples, lowest, highest, near)
    # With a coarse converter or an exactly periodic signal, the extremes recur without any clipping.
    if n_at_rail > max(_CLIPPED * len(samples), n_near_rail, 8) and n_fine_steps:
        gaps = (np.diff(np.flatnonzero(samples == rail)) for rail in (lowest, highest))
        if any(len(gap) > 1 and (gap.min() == 1 or gap.min() != gap.max()) for gap in gaps):
            share = n_at_rail / len(samples)
            return "clipping", f"{share:.1%} of the samples are clipped, at {lowest:.3g} or {highest:.3g} g"
    if n_repeats >= _SHORTEST_DROPOUT - 1 and _may_hold(samples):
        runs = np.diff(np.flatnonzero(np.diff(samples)), prepend=-1, append=len(samples) - 1)
        # A coarse converter repeats values too. Its short runs say how long one can get by chance.
        short = np.minimum(runs, _SHORTEST_DROPOUT)
        repeating = max(1 - len(short) / short.sum(), 1e-3)
        if runs.max() >= max(_SHORTEST_DROPOUT, 30 / -math.log(repeating)):
            return "dropout", f"the signal drops out, and holds one value for {runs.max() / rate_hz:.2g} s"
    return None


@kernel
def _may_hold(samples: _Samples) -> bool:
    """A quick test that every run of `_SHORTEST_DROPOUT` equal samples passes, and little else."""
    half = _SHORTEST_DROPOUT // 2
    for row in range(len(samples) // half):
        part = samples[row * half :]
        if (part[0] == part[half - 1]) & (part[1] == part[4]) & (part[0] == part[4]):
            return True
    return False


def _silence(variances: NDArray[np.float64]) -> _FaultAndReason | None:
    rising = np.sort(variances)
    silent = max(_BELOW_USUAL * rising[len(rising) // 2], _BELOW_LOUD * rising[-len(rising) // 8])
    if n_silent := np.count_nonzero(variances < silent):
        return "dropout", f"the signal drops out for {n_silent / len(variances):.0%} of the block"
    return None


def _offset_jump(
    segments: NDArray[np.float64], before: _Samples | None, n_segment: int
) -> _FaultAndReason | None:
    if before is not None and len(before) >= 4 * n_segment:
        segments = np.concatenate([_segments(before[-4 * n_segment :], 4), segments], axis=1)
    means, (highest_g, variance) = segments[0], segments.max(axis=1).tolist()
    vibration_g = math.sqrt(max(variance, 0))
    if (swing_g := highest_g - means.min()) <= vibration_g:
        return None
    # The median of three keeps a step, and loses an impact.
    levels = np.sort([means[:-2], means[1:-1], means[2:]], axis=0)[1]
    jump_g = np.abs(levels[2:] - levels[:-2]).max()
    if jump_g > max(vibration_g, _ABRUPT * median(np.abs(np.diff(means)))):
        return "offset_jump", f"the offset jumps by {jump_g:.2g} g"
    if swing_g > max(_DRIFT_G, 3 * vibration_g) and np.abs(np.diff(means)).sum() < 1.5 * swing_g:
        return "offset_jump", f"the offset drifts by {swing_g:.2g} g"
    return None


def _hum(samples: _Samples, rms_g: float, rate_hz: float, mains: str) -> _FaultAndReason | None:
    if mains == "none" or len(samples) / rate_hz < _HUM_LEAST_CYCLES / 50:
        return None
    # Means of a few samples keep the hum, and make the transform short.
    n_summed = 2 ** max(int(math.log2(rate_hz / 1600)), 0)
    slow = np.empty(len(samples) // n_summed)
    if _fill_means(samples, n_summed, slow) <= _HUM_SHARE * rms_g**2:
        return None
    shares = 2 * np.abs(np.fft.rfft(slow - slow.mean()) / (len(slow) * rms_g)) ** 2
    for mains_hz in _MAINS_HZ[mains]:
        lines = _hum_bins(len(slow), rate_hz / n_summed, mains_hz) @ shares
        # A gear mesh may pass over a high harmonic, but then the fundamental is missing.
        if lines.sum() > _HUM_SHARE and lines[0] > lines.sum() / 20:
            return "mains_hum", f"{min(lines.sum(), 1):.0%} of the power is {mains_hz} Hz mains hum"
    return None


@functools.lru_cache(maxsize=8)
def _hum_bins(n_samples: int, rate_hz: float, mains_hz: int) -> NDArray[np.bool_]:
    """Which bins of the spectrum belong to each harmonic. Shape `(n_harmonics, n_bins)`."""
    harmonics_hz = mains_hz * np.arange(1, _HUM_HARMONICS + 1)[:, None]
    reach_hz = _MAINS_WANDER * harmonics_hz + 0.75 * rate_hz / n_samples
    return np.asarray(np.abs(np.fft.rfftfreq(n_samples, 1 / rate_hz) - harmonics_hz) < reach_hz)


def _segments(samples: _Samples, n_segments: int) -> NDArray[np.float64]:
    """The means and the variances of so many equal parts. Shape `(2, n_segments)`."""
    size, found = len(samples) // n_segments, np.empty((2, n_segments))
    _fill_segments(samples[: size * n_segments].reshape(n_segments, size), found)
    return found


@kernel
def _fill_segments(parts: _Samples, found: NDArray[np.float64]) -> None:
    size = parts.shape[1]
    for segment in range(parts.shape[0]):
        first, total, squares = np.float64(parts[segment, 0]), np.float64(0), np.float64(0)
        for i in range(size):
            value = parts[segment, i] - first
            total += value
            squares += value * value
        found[0, segment], found[1, segment] = first + total / size, squares / size - (total / size) ** 2


@kernel
def _fill_means(samples: _Samples, size: int, means: NDArray[np.float64]) -> float:
    """The mean of each `size` samples, less the first sample. Returns their variance."""
    means[:] = 0
    for k in range(size):
        for i in range(len(means)):
            means[i] += (samples[np.uint64(i * size + k)] - samples[0]) * np.float32(1 / size)
    total = squares = 0.0
    for i in range(len(means)):
        total += means[i]
        squares += means[i] ** 2
    return squares / len(means) - (total / len(means)) ** 2


@kernel
def _count(
    samples: _Samples, lowest: np.float32, highest: np.float32, near: np.float32
) -> tuple[int, int, int, int]:
    """Samples at an extreme, `near` one, equal to the one before, and `near` the one before."""
    at_rail = near_rail = repeats = fine_steps = 0
    for i in range(1, len(samples)):
        from_rail = min(samples[i] - lowest, highest - samples[i])
        step = abs(samples[i] - samples[i - 1])
        at_rail += from_rail == 0
        near_rail += from_rail < near
        repeats += step == 0
        fine_steps += step < near
    return at_rail, near_rail - at_rail, repeats, fine_steps - repeats
