"""The web server, on a thread beside intake."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp

from edgecm.common.errors import InputError


@contextmanager
def serving(app: ASGIApp, address: str) -> Iterator[tuple[str, Callable[[], bool]]]:
    """Yield the URL of the root, and a test of whether the server still runs. Raises `InputError`."""
    host, _, port = address.rpartition(":")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host.strip("[]"), int(port)), family=family)
    except (OSError, TypeError, UnicodeError) as error:
        raise InputError(
            f"--http {address}: cannot listen there ({error}). Choose another address."
        ) from None
    config = uvicorn.Config(
        app,
        log_config=None,
        log_level="error",
        access_log=False,
        lifespan="off",
        ws="none",
        server_header=False,
        timeout_graceful_shutdown=2,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    with listener:
        url = f"http://{host}:{listener.getsockname()[1]}/"
        thread.start()
        try:
            yield url, thread.is_alive
        finally:
            server.should_exit = True
            thread.join(5)
