"""A live tacho: its frames become pulse times, and other channels' blocks wait a moment for their speed."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edgecm.common.log import Throttle
from edgecm.dsp.tacho import SAMPLES_PER_SPEED, EdgeFinder, ShaftAngle, is_pulse_times
from edgecm.monitor.blocks import Block
from edgecm.wire.frames import Frame

_MOST_PULSES, _MOST_SPANS, _MOST_WAITING_SAMPLES = 2**19, 4096, 2**23
_PATIENCE_S = 2
_MARGIN_PULSES = 24
_RELEARN_AFTER_S = 60


class LiveTacho:
    """`put` gets every block, in its channel's order."""

    def __init__(self, pulses_per_rev: float, put: Callable[[str, Block], None]) -> None:
        self._pulses_per_rev, self._put = pulses_per_rev, put
        self._finder, self._throttle = EdgeFinder(), Throttle()
        self._pulses = np.empty(0)
        self._spans: deque[list[float]] = deque(maxlen=_MOST_SPANS)
        """The times that its frames have covered."""
        self._waiting: deque[tuple[str, Block, float, float]] = deque()
        self._n_waiting = 0
        self._is_late = False
        self._edge_time = -np.inf

    def take(self, frame: Frame) -> None:
        """A frame has a pulse signal, or the times of pulses in seconds from its own time."""
        samples, start = frame.samples, frame.time
        is_list = is_pulse_times(samples) or len(samples) == 1
        end = start + (float(samples[-1]) if is_list else frame.duration_s)
        if not np.isfinite(end):
            return
        slack_s = _PATIENCE_S if is_list else 2 / frame.rate_hz
        if self._spans and start < self._spans[-1][0]:  # the clock has been set back
            self._spans.clear()
            self._pulses = np.empty(0)
        if self._spans and abs(start - self._spans[-1][1]) <= slack_s:
            self._spans[-1][1] = end
        else:
            self._spans.append([start, end])
            self._finder.interrupt()
        if is_list:
            new = start + samples.astype(np.float64)
        else:
            if (
                start - self._edge_time > _RELEARN_AFTER_S
            ):  # a spike may have set levels that no pulse reaches
                self._finder, self._edge_time = EdgeFinder(), start
            if self._finder.learn_levels(samples):  # what came before was noise
                self._pulses = self._pulses[self._pulses < self._spans[-1][0]]
            new = start + self._finder.edges(samples) / frame.rate_hz
            self._edge_time = start if len(new) else self._edge_time
        kept = self._pulses[: np.searchsorted(self._pulses, new[0])] if len(new) else self._pulses
        self._pulses, self._is_late = np.concatenate([kept, new])[-_MOST_PULSES:], False
        self.release()

    def hold(self, channel: str, block: Block, rate_hz: float) -> None:
        self._waiting.append((channel, block, block.time + len(block.samples) / rate_hz, time.monotonic()))
        self._n_waiting += len(block.samples)
        self.release()

    def release(self, *, everything: bool = False) -> None:
        """Those that the tacho has caught up with, or that have waited too long."""
        while self._waiting:
            channel, block, end, since = self._waiting[0]
            if not (self._spans and self._spans[-1][1] >= end - 0.05 * (end - block.time)):
                self._is_late |= time.monotonic() > since + _PATIENCE_S
                if not (everything or self._is_late or self._n_waiting > _MOST_WAITING_SAMPLES):
                    return
            self._waiting.popleft()
            self._n_waiting -= len(block.samples)
            self._put(channel, self._with_speed(block, end))

    def _with_speed(self, block: Block, end: float) -> Block:
        """Without pulses to go by, it keeps whatever speed its frames had."""
        start, slack_s = block.time, 0.1 * (end - block.time)
        span = next((each for each in reversed(self._spans) if each[0] <= start + slack_s), None)
        if not span or span[1] < end - slack_s:
            self._throttle.warn("the tacho has sent nothing for some blocks, so they have no speed from it")
            return block
        low, first, last, high = np.searchsorted(self._pulses, [span[0] - 1e-6, start, end, span[1] + 1e-6])
        margin = _MARGIN_PULSES + round(self._pulses_per_rev)
        pulses = self._pulses[max(first - margin, low) : min(last + margin, high)]
        angle = ShaftAngle.of(pulses - start, self._pulses_per_rev)
        n_values = max(len(block.samples) // SAMPLES_PER_SPEED, 2)
        if angle and np.isfinite(profile := angle.speeds_rpm(0, end - start, n_values)).all():
            return replace(block, rpm=round(float(profile.mean()), 4), rpm_profile=profile)
        if first == last:
            return replace(block, rpm=0.0, rpm_profile=None)
        self._throttle.warn("the tacho's pulses are too irregular to give a speed")
        return block
