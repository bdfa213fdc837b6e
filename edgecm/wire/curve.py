"""Encrypting a socket, and choosing whom it lets in."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq
from zmq.auth.thread import ThreadAuthenticator

from edgecm.common.errors import InputError
from edgecm.common.log import Throttle
from edgecm.wire.keys import KeyPair, public_key


@dataclass(frozen=True)
class CurveKeys:
    """The side that listens is the server, and lets its `peers` in. The side that connects has one peer."""

    own: KeyPair
    peers: tuple[str, ...] = ()

    def apply(self, socket: zmq.Socket[Any], *, bind: bool) -> None:
        socket.curve_publickey, socket.curve_secretkey = self.own.public.encode(), self.own.secret.encode()
        if bind:
            socket.curve_server = True
        else:
            socket.curve_serverkey = self.peers[0].encode()


def curve_for(key: Path | None, peers: Sequence[str], flag: str, *, bind: bool = False) -> CurveKeys | None:
    """The keys of one socket, if `flag` named any `peers`. Raises `InputError`."""
    if not peers:
        return None
    if key is None:
        raise InputError(f"{flag} needs --key too, which is this side's own secret key.")
    if len(peers) > 1 and not bind:
        raise InputError(f"{flag} is given {len(peers)} times, but a socket that connects has one peer.")
    return CurveKeys(KeyPair.read(key, "--key"), tuple(public_key(peer, flag) for peer in peers))


class _Authenticator:
    def __init__(self, is_known: Callable[[str], object], on_refusal: Callable[[], object]) -> None:
        self._is_known, self._on_refusal, self._throttle = is_known, on_refusal, Throttle()

    def callback(self, _domain: str, key: bytes) -> bool:
        if self._is_known(key.decode()):
            return True
        self._on_refusal()
        self._throttle.warn("unknown key refused", key=key.decode())
        return False


@contextmanager
def admitting(
    context: zmq.Context[Any],
    is_known: Callable[[str], object],
    on_refusal: Callable[[], object] = lambda: None,
) -> Iterator[None]:
    """Check the keys of a context's clients. With no such check running, ZeroMQ lets any key in."""
    authenticator = ThreadAuthenticator(context)
    authenticator.configure_curve_callback("*", _Authenticator(is_known, on_refusal))
    authenticator.start()
    try:
        yield
    finally:
        authenticator.stop()
