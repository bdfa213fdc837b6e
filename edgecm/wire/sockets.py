"""Opening sockets with safe options, and errors that name the setting."""

import ipaddress
import re
from typing import Annotated, Any

import zmq
from pydantic import AfterValidator

from edgecm.common.errors import InputError
from edgecm.wire.curve import CurveKeys


def checked_endpoint(text: str) -> str:
    tcp = re.fullmatch(r"tcp://\S+:([0-9]{1,5})", text)
    if not (0 < int(tcp[1]) < 65536 if tcp else re.fullmatch(r"ipc://.+", text)):
        raise ValueError("should look like tcp://127.0.0.1:5555 or ipc:///run/daq.sock")
    return text


def _checked_address(text: str) -> str:
    host, _, port = text.rpartition(":")
    if not re.fullmatch(r"[0-9]{1,5}", port) or int(port) > 65535 or "/" in host:
        raise ValueError("should look like 127.0.0.1:9480")
    return f"{host or '127.0.0.1'}:{port}"


Endpoint = Annotated[str, AfterValidator(checked_endpoint), "ENDPOINT"]
Address = Annotated[str, AfterValidator(_checked_address), "HOST:PORT"]


def is_loopback(host: str) -> bool:
    try:
        return host in ("localhost", "lo") or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def is_local(endpoint: str) -> bool:
    return not endpoint.startswith("tcp://") or is_loopback(
        endpoint.removeprefix("tcp://").rpartition(":")[0]
    )


def require_keys_beyond_loopback(endpoint: str, flag: str, key_flags: str) -> None:
    """Call this before listening with no keys, unless `--insecure-listen` allows that."""
    if not is_local(endpoint):
        raise InputError(
            f"{flag} {endpoint}: reaches beyond this machine, and has no keys. Give {key_flags} "
            "(see `edgecm keygen`), or --insecure-listen on a network that you trust."
        )


def attach(
    socket: zmq.Socket[Any],
    endpoint: str,
    *,
    bind: bool,
    flag: str,
    curve: CurveKeys | None = None,
    is_metered: bool = False,
) -> None:
    """Bind or connect. Raises `InputError`, naming `flag`. With `curve`, bind only while `admitting`."""
    if curve:
        curve.apply(socket, bind=bind)
    socket.linger = 0
    socket.ipv6 = "[" in endpoint
    # Without keep-alives, a peer that loses power leaves a connection that looks open for ever.
    socket.tcp_keepalive = 1
    idle_s = 240 if is_metered else 60  # the collector's messages come once a minute
    socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = idle_s, 15, 4
    try:
        if bind:
            socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
        else:
            socket.connect(endpoint)
    except zmq.ZMQError as error:
        socket.close()
        verb = "listen" if bind else "connect"
        raise InputError(
            f"{flag} {endpoint}: cannot {verb} there ({zmq.strerror(error.errno or 0)})."
        ) from None
