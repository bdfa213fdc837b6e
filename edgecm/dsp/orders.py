"""A signal's lines by shaft order, after order tracking: in its spectrum, and in its envelope spectrum."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from edgecm.common.units import Doubles
from edgecm.dsp import envelope_lines
from edgecm.dsp.order_tracking import angular_resampling
from edgecm.dsp.spectrum import fast_length, noise_floor
from edgecm.dsp.synchronous import synchronous_average, without_synchronous

SLIP = 0.015
FEWEST_SAMPLES = envelope_lines.FEWEST_SAMPLES

_PADDING = 4
_FEWEST_PERIODS = 4  # for a synchronous average
_SPIKE = 12  # times the squared envelope's mean
_BEARING_HARMONICS, _TOOTH_HARMONICS = np.arange(1, 4), np.arange(1, 9)
_SYNCHRONOUS = 0.005  # so near a harmonic of its own shaft, a line is the shaft's and not the bearing's
_FLOOR_LINES, _HIGHEST_DB = 48, 60


class OrderSpectra:
    """`rpm` is a mean, or a profile at even steps of time. Orders refer to that shaft.

    `synchronous` are the orders at which shafts and gears turn, and `top_order` is the highest envelope line
    that will be asked for.
    """

    def __init__(
        self,
        samples: NDArray[np.floating],
        rate_hz: float,
        rpm: float | Doubles,
        synchronous: Sequence[float],
        top_order: float,
    ) -> None:
        speeds, signal = abs(np.atleast_1d(rpm)).astype(np.float64), samples - samples.mean(dtype=np.float64)
        is_varying = np.ptp(speeds) > 1e-5 * speeds.max()
        self._signal = angular_resampling(signal, speeds) if is_varying else signal
        self.turns = len(samples) / rate_hz * float(speeds.mean()) / 60
        self._synchronous, self._top_order = synchronous, top_order

    @cached_property
    def _amplitudes(self) -> Doubles:
        """RMS, finely sampled."""
        window = np.hanning(len(self._signal))
        lines = np.fft.rfft((self._signal * window).astype(np.float32), self._n_fft)
        return np.asarray(abs(lines) * (math.sqrt(2) / window.sum()))

    @property
    def _n_fft(self) -> int:
        return fast_length(_PADDING * len(self._signal), real=True)

    def _place(self, order: float) -> float:
        return order * self.turns * self._n_fft / len(self._signal)

    def reaches(self, order: float) -> bool:
        return order * self.turns < 0.45 * len(self._signal)

    def level_g(self, order: float) -> float:
        """The RMS of the tone at this order."""
        place = round(self._place(order))
        return float(self._amplitudes[max(place - _PADDING // 2, 0) : place + _PADDING // 2 + 1].max())

    def synchronous_average(self, order: float) -> Doubles:
        return synchronous_average(self._signal, len(self._signal) / (order * self.turns))

    def reaches_in_envelope(self, order: float, *, is_tooth: bool) -> bool:
        top = (_TOOTH_HARMONICS if is_tooth else _BEARING_HARMONICS)[-1] * order * (1 + SLIP) * self.turns
        return bool(top + 1 < self._envelopes.shape[1] // 2)

    def bearing_line_db(self, order: float, shaft_order: float) -> float:
        """How far three harmonics stand over the floor, in the band and at the slip that show them best."""
        n_tried = int(np.clip(24 * SLIP * order * self.turns, 3, 400))
        factors = np.linspace(1 - SLIP, 1 + SLIP, n_tried)
        multiples = factors * order / shaft_order
        is_free = abs(multiples - multiples.round()) > _SYNCHRONOUS * multiples
        tried = np.outer(factors[is_free] if is_free.any() else factors, _BEARING_HARMONICS)
        heights = self._heights(self._asynchronous_db, order * tried)
        # The median asks that two are there, and the mean makes it less noisy.
        return float((heights.mean(axis=-1) + np.median(heights, axis=-1)).max() / 2)

    def tooth_line_db(self, order: float) -> float:
        """The same for half of eight harmonics. A healthy shaft modulates the envelope at one or two."""
        tried = np.outer(1 + np.array([-0.25, 0, 0.25]) / (8 * order * self.turns), _TOOTH_HARMONICS)
        return float(np.sort(self._heights(self._envelope_db, order * tried))[..., 4].max())

    def _heights(self, spectra_db: Doubles, orders: Doubles) -> Doubles:
        return np.asarray(
            spectra_db.take(np.rint(orders * self.turns * _PADDING).astype(int), axis=1, mode="clip")
        )

    @cached_property
    def _envelopes(self) -> NDArray[np.floating]:
        envelopes = envelope_lines.squared_envelopes(self._signal)
        return np.asarray(np.minimum(envelopes, _SPIKE * envelopes.mean(axis=1, keepdims=True)))

    @cached_property
    def _envelope_db(self) -> Doubles:
        return self._over_floor_db(self._envelopes)

    @cached_property
    def _asynchronous_db(self) -> Doubles:
        """Without what turns with the shafts, which a healthy gearbox has plenty of."""
        envelopes = self._envelopes
        for order in self._synchronous:
            if _FEWEST_PERIODS < (n_periods := order * self.turns) < envelopes.shape[1] / 8:
                envelopes = without_synchronous(envelopes, envelopes.shape[1] / n_periods)
        return self._over_floor_db(envelopes)

    def _over_floor_db(self, envelopes: NDArray[np.floating]) -> Doubles:
        n_points, width = envelopes.shape[1], _PADDING * _FLOOR_LINES
        n_kept = min(round(_PADDING * self._top_order * self.turns) + 2 * width, _PADDING * n_points // 2)
        quarters = np.fft.rfft(envelopes - envelopes.mean(axis=1, keepdims=True), _PADDING * n_points)[
            :, :n_kept
        ]
        lines = np.concatenate([envelope_lines.in_bands(quarters), quarters.sum(axis=0, keepdims=True)])
        power = lines.real**2 + lines.imag**2
        floors = np.array([noise_floor(row, max(width, n_kept // 10)) for row in power])
        return np.asarray(10 * np.log10((power / floors).clip(1, 10 ** (_HIGHEST_DB / 10))))
