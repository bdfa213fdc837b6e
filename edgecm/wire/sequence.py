"""Whether a frame continues its channel's stream."""

from array import array
from typing import Literal

from edgecm.wire.fields import RejectedError
from edgecm.wire.frames import Frame

Break = Literal["gap", "restart", "pause", "clock"]

_REMEMBERED_FRAMES = 256
# Time stamps may jitter this much before they mean that the producer stopped recording.
_JITTER_S = 0.5


class FrameSequence:
    """Follows one channel's `seq` and `time`."""

    def __init__(self) -> None:
        self.n_missing = 0
        self.pause_s = 0.0
        """The length of the last pause."""
        self._seq: int | None = None
        self._time = self._next_time = 0.0
        self._ended = False
        self._recent = _no_frames()
        """A hash of each of the latest frames, at its `seq` modulo their number."""
        self.n_incomplete = 0
        """Recordings whose `remaining` samples never came."""
        self._promised_end: float | None = None
        self._is_counted = False

    @property
    def awaits_end(self) -> bool:
        return self._promised_end is not None and not self._is_counted

    def give_up(self) -> None:
        """Count the recording as incomplete. If its end does come, it is still used."""
        self.n_incomplete += self.awaits_end
        self._is_counted = True

    def advance(self, frame: Frame) -> Break | None:
        """Accept a frame, and name the break before it if there is one.

        A `clock` break is a step back in time between frames that `seq` shows to be contiguous.

        Raises:
            RejectedError: if the frame is a repeat.
        """
        # A low `seq` may be a repeat or a restarted producer, whose clock may have restarted as well.
        # Only the content tells the two apart.
        place, duration_s = frame.seq % _REMEMBERED_FRAMES, frame.duration_s
        content = hash((frame.seq, frame.time, frame.samples[:64].tobytes()))
        # A producer that stamps a frame when it sends it seems to jump ahead whenever a frame is longer.
        longer_s = max(duration_s - (self._next_time - self._time), 0)
        is_later = frame.time > self._next_time + longer_s + _JITTER_S
        if self._recent[place] == content or (frame.seq == self._seq != 0 and not is_later):
            raise RejectedError("repeat", f"channel {frame.channel}: `seq` {frame.seq} has come before")

        found: Break | None = None
        if self._seq is None:
            pass
        elif frame.seq <= self._seq:
            found = "restart"
            self._recent = _no_frames()
        elif frame.seq > self._seq + 1:
            found = "gap"
            self.n_missing += frame.seq - self._seq - 1
        elif is_later and not self._ended:
            found, self.pause_s = "pause", frame.time - self._next_time
        elif frame.time < self._time - _JITTER_S:
            found = "clock"

        if (end := self._promised_end) is not None and found in ("gap", "restart", "pause"):
            own_end = frame.time + duration_s + (frame.remaining or 0) / frame.rate_hz
            if found == "restart" or own_end > end + _JITTER_S:
                self.give_up()
                self._promised_end = None
        self._is_counted &= self._promised_end is not None
        self._promised_end = (
            frame.time + duration_s + frame.remaining / frame.rate_hz if frame.remaining else None
        )

        self._seq, self._time, self._next_time = frame.seq, frame.time, frame.time + duration_s
        self._ended = frame.remaining == 0
        self._recent[place] = content
        return found


def _no_frames() -> "array[int]":
    return array("q", [0]) * _REMEMBERED_FRAMES
