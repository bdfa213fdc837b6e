"""The daemon's HTTP server: `/metrics` and `/healthz`."""

import errno
import gzip
import socket
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from socketserver import TCPServer, ThreadingMixIn
from typing import Any
from urllib.parse import parse_qs
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer
from wsgiref.types import StartResponse, WSGIEnvironment

from prometheus_client import disable_created_metrics
from prometheus_client.exposition import gzip_accepted

from edgecm.common.errors import InputError
from edgecm.common.exposition import Exposition
from edgecm.common.heartbeat import Heartbeat
from edgecm.common.log import logger
from edgecm.daemon.budget import Budget

_IP_FREEBIND = 15
_MOST_CLIENTS = 16
_GZIP_LEVEL = 3
_CLIENT_PATIENCE_S = 60


class _Handler(WSGIRequestHandler):
    timeout = _CLIENT_PATIENCE_S

    def handle(self) -> None:
        with suppress(OSError):
            super().handle()

    def log_message(self, *_: Any) -> None:
        pass


class _Server(ThreadingMixIn, WSGIServer):
    """Unlike prometheus-client's own, it does not keep a thread for every scrape that a poor link cut off."""

    daemon_threads = True
    request_queue_size = 4 * _MOST_CLIENTS

    def __init__(self, host: str, port: int) -> None:
        self.address_family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        self._clients: list[socket.socket] = []
        super().__init__((str(address[0]), port), _Handler)

    def server_bind(self) -> None:
        # HTTPServer's own also looks up its name, which hangs while the link is down.
        try:
            TCPServer.server_bind(self)
        except OSError as error:
            if error.errno != errno.EADDRNOTAVAIL:
                raise
            # A modem's or a VPN's address comes with the link, and monitoring must not wait for that.
            self.socket.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)
            TCPServer.server_bind(self)
            logger.warning("metrics wait for this machine to have their address", host=self.server_address[0])
        self.server_name, self.server_port = self.socket.getsockname()[:2]
        self.setup_environ()

    def process_request(self, request: Any, client_address: Any) -> None:
        self._clients = [*(client for client in self._clients if client.fileno() >= 0), request]
        if len(self._clients) > _MOST_CLIENTS:
            with suppress(OSError):
                self._clients.pop(0).shutdown(socket.SHUT_RDWR)
        super().process_request(request, client_address)


@contextmanager
def serving(metrics: Exposition, heartbeat: Heartbeat, budget: Budget, address: str) -> Iterator[str]:
    """Serve from a thread, and yield the URL of the metrics. Raises `InputError`."""
    disable_created_metrics()  # type: ignore[no-untyped-call]

    def app(request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        if request["PATH_INFO"] == "/healthz":
            trouble = heartbeat.trouble
            start("503 Service Unavailable" if trouble else "200 OK", [("Content-Type", "text/plain")])
            return [f"{trouble or 'ok'}\n".encode()]
        if (method := request["REQUEST_METHOD"]) != "GET":
            start("200 OK" if method == "OPTIONS" else "405 Method Not Allowed", [("Allow", "OPTIONS,GET")])
            return []
        names = parse_qs(request.get("QUERY_STRING", "")).get("name[]", ())
        with budget.alone():
            body, content_type = metrics.scrape(request.get("HTTP_ACCEPT", ""), names)
            headers = [("Content-Type", content_type)]
            if gzip_accepted(request.get("HTTP_ACCEPT_ENCODING", "")):
                body, headers = gzip.compress(body, _GZIP_LEVEL), [*headers, ("Content-Encoding", "gzip")]
        start("200 OK", headers)
        return [body]

    host, _, port = address.rpartition(":")
    try:
        server = _Server(host.strip("[]"), int(port))
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"--metrics {address}: cannot listen there ({error}). Choose another address."
        ) from None
    with server:
        server.set_app(app)
        threading.Thread(target=server.serve_forever, name="http", daemon=True).start()
        try:
            yield f"http://{host}:{server.server_port}/metrics"
        finally:
            server.shutdown()
