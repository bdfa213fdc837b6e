"""Pieces of any length become blocks, the same ones however the stream was split."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgecm.dsp.tacho import SAMPLES_PER_SPEED
from edgecm.model.conditions import ConditionFilter
from edgecm.monitor.settings import CodingSettings


@dataclass(frozen=True, eq=False)
class Block:
    """Samples in g, the Unix time of the first, and whether they continue the previous block.

    A block that does not follow starts a new recording, unless it comes `after_gap` in the same one.
    `conditions` are numbers under any names, such as `{"power_kw": 1450.0}`.
    """

    samples: NDArray[np.float32]
    time: float = 0.0
    rpm: float | None = None
    follows: bool = False
    after_gap: bool = False
    conditions: Mapping[str, float] = field(default_factory=dict)
    rpm_profile: NDArray[np.float64] | None = None
    """The speed at even steps of time through the block, for order tracking."""
    is_last: bool = False
    """Whether its recording is known to end with it."""

    @property
    def starts_recording(self) -> bool:
        return not (self.follows or self.after_gap)


class Blocker:
    """Cuts one channel's stream into blocks of `settings.block` samples."""

    def __init__(self, settings: CodingSettings, rate_hz: float) -> None:
        self.n_dropped = 0
        """Samples that fell in no block: those before a break, and recordings too short to code."""
        self._size, self._shortest, self._rate_hz = settings.block, settings.shortest_block, rate_hz
        self._buffer = np.empty(self._size, np.float32)
        """A full one becomes a block. It is longer only at the end of a recording."""
        self._filled = 0
        self._follows = self._after_gap = False
        self._block_time = 0.0
        self._rpm_sum, self._rpm_count = 0.0, 0
        self.condition_filter = ConditionFilter()
        self._conditions: dict[str, tuple[float, int]] = {}
        """Each one's mean so far in this block, and the samples that it was given for."""
        self._origin, self._since_origin = 0.0, 0
        self._speeds: list[tuple[ArrayLike, ArrayLike]] = []
        """Places in the buffer, and the speeds there."""

    def feed(
        self,
        samples: ArrayLike,
        time: float,
        rpm: float | None = None,
        remaining: int | None = None,
        conditions: Mapping[str, float] | None = None,
        rpm_profile: Sequence[float] | NDArray[np.float64] | None = None,
    ) -> list[Block]:
        """Take the next piece, whose first sample is at `time`, and return the blocks that it completes.

        `remaining` is the number of samples of this recording still to come, where that is known. The last
        block of a recording then takes the remainder, and the next piece starts a new recording.
        A block's speed and conditions are the means over those of its pieces that had them.
        `rpm_profile` is the speed at even steps of time through this piece.
        """
        values, conditions = np.asarray(samples), self.condition_filter.usable(conditions)
        if values.dtype != np.float32:
            with np.errstate(over="ignore", invalid="ignore"):  # the monitor reports what is not finite
                values = values.astype(np.float32)
        self._keep_time(time)
        blocks, taken, n_values = [], 0, len(values)
        while taken < n_values:
            if (start := self._filled) == 0:
                self._block_time = self._origin + (self._since_origin + taken) / self._rate_hz
            wanted = max(self._size, start)
            if remaining is not None and start + n_values - taken + remaining < 2 * self._size:
                wanted = 2 * self._size  # out of reach, so the end of the recording cuts this block
            n_piece = min(wanted - start, n_values - taken)
            if start + n_piece > len(self._buffer):
                self._buffer = np.resize(self._buffer, 2 * self._size)
            self._buffer[start : start + n_piece] = values[taken : taken + n_piece]
            if rpm_profile is not None and len(rpm_profile):
                places = (np.arange(len(rpm_profile)) + 0.5) * n_values / len(rpm_profile) - taken
                is_inside = (places >= 0) & (places < n_piece)
                self._speeds.append((start + places[is_inside], np.asarray(rpm_profile)[is_inside]))
            elif rpm is not None:
                self._speeds.append((start + n_piece / 2, float(rpm)))
            self._filled += n_piece
            taken += n_piece
            if rpm is not None:
                self._rpm_sum += rpm * n_piece
                self._rpm_count += n_piece
            for name, value in conditions.items() if n_piece else ():
                mean, count = self._conditions.get(name, (value, 0))
                self._conditions[name] = mean + (value - mean) * n_piece / (count + n_piece), count + n_piece
            if self._filled == wanted:
                blocks.append(self._cut())
        self._since_origin += n_values
        return blocks + self._finish() if remaining == 0 else blocks

    def pause(self, *, brief: bool = False) -> list[Block]:
        """The recording has ended unannounced. If it was shorter than a block, it is one block.

        After a `brief` pause, what comes next is no new look at the machine, and so comes `after_gap`.
        """
        if self._follows:
            self.interrupt()
        blocks = self._finish()
        self._after_gap = brief
        return blocks

    def interrupt(self) -> None:
        """Samples are missing here: drop the part block, and let the next block follow nothing."""
        self.n_dropped += self._filled
        self._after_gap |= self._follows
        self._filled, self._follows = 0, False
        self._rpm_sum, self._rpm_count, self._conditions, self._speeds = 0.0, 0, {}, []

    def _finish(self) -> list[Block]:
        blocks = [self._cut(is_last=True)] if self._filled >= self._shortest else []
        self.interrupt()
        self._after_gap = False
        return blocks

    def _keep_time(self, time: float) -> None:
        # Counting samples from one origin keeps the rounding of each piece's time out of the readings.
        expected = self._origin + self._since_origin / self._rate_hz
        if not (self._follows or self._filled) or abs(time - expected) > max(0.5 / self._rate_hz, 2e-6):
            self._origin, self._since_origin = time, 0

    def _cut(self, *, is_last: bool = False) -> Block:
        rpm = round(self._rpm_sum / self._rpm_count, 4) if self._rpm_count else None
        samples = self._buffer if self._filled == len(self._buffer) else self._buffer[: self._filled].copy()
        self._buffer = np.empty(self._size, np.float32)
        conditions = {name: mean for name, (mean, _) in self._conditions.items()}
        block = Block(
            samples,
            self._block_time,
            rpm,
            self._follows,
            self._after_gap,
            conditions,
            self._profile(),
            is_last,
        )
        self._filled, self._follows, self._after_gap = 0, True, False
        self._rpm_sum, self._rpm_count, self._conditions, self._speeds = 0.0, 0, {}, []
        return block

    def _profile(self) -> NDArray[np.float64] | None:
        """`None` where the speed is steady, or known only as one mean."""
        speeds = self._speeds
        if not speeds or all(type(speed) is float and speed == speeds[0][1] for _, speed in speeds):
            return None
        places, values = (np.hstack(column) for column in zip(*speeds, strict=True))
        if len(places) < 2:
            return None
        n_values = max(self._filled // SAMPLES_PER_SPEED, 2)
        return np.asarray(np.interp((np.arange(n_values) + 0.5) * self._filled / n_values, places, values))
