"""Opening sockets with safe options, and errors that name the setting."""

import errno
import ipaddress
import os
import re
import stat
from contextlib import closing
from pathlib import Path
from socket import AF_UNIX, SOCK_STREAM, SocketType, getaddrinfo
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


def is_named(endpoint: str) -> bool:
    """Whether it has a host's name, and not an address."""
    return bool(re.fullmatch(r"tcp://(?![\d.]+:)[A-Za-z0-9][A-Za-z0-9_.-]*:\d+", endpoint))


def resolved(endpoint: str) -> list[str]:
    """An endpoint for each of its host's addresses, IPv4 first; or itself, if none can be found."""
    host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
    try:
        found = getaddrinfo(host, port, type=SOCK_STREAM) if is_named(endpoint) else []
    except (OSError, UnicodeError):
        found = []
    hosts = dict.fromkeys(str(address[0]) for *_, address in sorted(found, key=lambda each: each[0]))
    return [f"tcp://[{each}]:{port}" if ":" in each else f"tcp://{each}:{port}" for each in hosts] or [
        endpoint
    ]


def ipc_trouble(endpoint: str) -> str | None:
    """Why a connection to an `ipc://` endpoint would fail for good. ZeroMQ only keeps trying."""
    if not (path := _ipc_path(endpoint)):
        return None
    try:
        if not stat.S_ISSOCK(path.stat().st_mode):
            return f"{path} is not a socket"
    except FileNotFoundError:
        return None
    except OSError as error:
        return f"{path} cannot be reached ({error.strerror})"
    return None if os.access(path, os.W_OK) else f"this user may not write to the socket {path}"


def check_ipc_path(endpoint: str, flag: str, *, bind: bool) -> None:
    """Raises `InputError`. To bind, ZeroMQ deletes whatever is at the path, so only a dead socket may be."""
    if trouble := ipc_trouble(endpoint):
        raise InputError(f"{flag} {endpoint}: {trouble}.")
    if bind and (path := _ipc_path(endpoint)):
        with closing(SocketType(AF_UNIX)) as probe:
            probe.setblocking(False)
            try:
                is_live = probe.connect_ex(str(path)) in (0, errno.EAGAIN, errno.EPROTOTYPE)
            except OSError:  # the path is too long, as ZeroMQ will say
                is_live = False
        if is_live:
            raise InputError(f"{flag} {endpoint}: another program listens there. Only one side may bind.")


def _ipc_path(endpoint: str) -> Path | None:
    is_file = endpoint.startswith("ipc://") and endpoint[6:7] not in ("@", "*")
    return Path(endpoint.removeprefix("ipc://")) if is_file else None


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
    socket.ipv6 = "[" in (endpoint if bind else resolved(endpoint)[0])  # ZeroMQ looks in one family only
    # Without keep-alives, a peer that loses power leaves a connection that looks open for ever.
    socket.tcp_keepalive = 1
    idle_s = 240 if is_metered else 60  # the collector's messages come once a minute
    socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = idle_s, 15, 4
    try:
        if bind:
            check_ipc_path(endpoint, flag, bind=True)
            socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
        else:
            socket.connect(endpoint)
    except InputError:
        socket.close()
        raise
    except zmq.ZMQError as error:
        socket.close()
        verb = "listen" if bind else "connect"
        raise InputError(
            f"{flag} {endpoint}: cannot {verb} there ({zmq.strerror(error.errno or 0)})."
        ) from None
