"""Playing frames as a DAQ would."""

import time
from collections import defaultdict
from contextlib import ExitStack
from typing import Literal, Self

import zmq

from edgecm.common.errors import InputError
from edgecm.wire.curve import CurveKeys, admitting
from edgecm.wire.frames import Frame, pack_frame
from edgecm.wire.sockets import attach

_LINGER_MS = 60_000


class Pacer:
    """Times frames at `speed` times real time, skipping the pauses between recordings. 0 is no pacing."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._start = time.monotonic()
        self._played_s: dict[str, float] = defaultdict(float)

    def delay_s(self, frame: Frame) -> float:
        """How long to wait before `frame`: until its last sample would have been taken."""
        if not self._speed:
            return 0
        self._played_s[frame.channel] += frame.duration_s
        return max(self._start + self._played_s[frame.channel] / self._speed - time.monotonic(), 0)


class FrameSender:
    """A PUB or PUSH socket that waits for its receiver and for room, where a plain PUB would drop frames."""

    def __init__(
        self, endpoint: str, kind: Literal["pub", "push"], bind: bool, curve: CurveKeys | None = None
    ) -> None:
        self._context = zmq.Context()
        self._door = ExitStack()
        if curve and bind:
            self._door.enter_context(admitting(self._context, curve.peers.__contains__))
        self._publishes = kind == "pub"
        self._subscriptions = 0
        self._socket = self._context.socket(zmq.XPUB if self._publishes else zmq.PUSH)
        self._socket.sndhwm = 64
        if self._publishes:
            self._socket.setsockopt(zmq.XPUB_NODROP, 1)
        else:
            self._socket.immediate = 1
        try:
            attach(self._socket, endpoint, bind=bind, flag="--to", curve=curve)
        except InputError:
            self._door.close()
            raise

    def wait_for_receiver(self, timeout_s: float | None) -> bool:
        """Whether a frame sent now has somewhere to go."""
        timeout_ms = None if timeout_s is None else int(1000 * timeout_s)
        if not self._publishes:
            return bool(self._socket.poll(timeout_ms, zmq.POLLOUT))
        while self._socket.poll(0 if self._subscriptions else timeout_ms):
            self._subscriptions += 1 if self._socket.recv().startswith(b"\1") else -1
        return self._subscriptions > 0

    def send(self, frame: Frame) -> None:
        self._socket.send_multipart(pack_frame(frame))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self._socket.close(linger=0 if failure else _LINGER_MS)
        self._door.close()
        self._context.term()
