"""A TCP link on loopback that can be cut, made slow, and listened to."""

import socket
import struct
import threading
import time
from contextlib import suppress
from multiprocessing.connection import wait

from tests.support.processes import free_endpoint


def _address(endpoint):
    return "127.0.0.1", int(endpoint.rpartition(":")[2])


class Link:
    """`mode` is `up`, `cut` (connections are reset), `deaf` (answers vanish) or `dead` (all vanishes)."""

    def __init__(self, to, bytes_per_s=None):
        self.endpoint, self.mode = free_endpoint(), "up"
        self.sent, self.answered = bytearray(), bytearray()
        self.n_packets = 0, 0
        """To and from the near end, on its latest connection."""
        self._to, self._bytes_per_s, self._stopped = _address(to), bytes_per_s, threading.Event()
        self._listener = socket.create_server(_address(self.endpoint))
        self._threads = [threading.Thread(target=self._accept)]

    def __enter__(self):
        self._threads[0].start()
        return self

    def __exit__(self, *_):
        self._stopped.set()
        for thread in self._threads:
            thread.join()
        self._listener.close()

    def _accept(self):
        while not self._stopped.is_set():
            if wait([self._listener], 0.05):
                self._threads.append(threading.Thread(target=self._carry, args=[self._listener.accept()[0]]))
                self._threads[-1].start()

    def _carry(self, near):
        with near, suppress(OSError), socket.create_connection(self._to, 5) as far:
            while self.mode != "cut" and not self._stopped.is_set():
                for source in wait([near, far], 0.05):
                    if not (data := source.recv(1400 if self._bytes_per_s else 65536)):
                        return
                    self.n_packets = struct.unpack(
                        "136x2I", near.getsockopt(socket.SOL_TCP, socket.TCP_INFO, 144)
                    )
                    (self.sent if source is near else self.answered).extend(data)
                    time.sleep(len(data) / self._bytes_per_s if self._bytes_per_s else 0)
                    if self.mode == "up" or (self.mode == "deaf" and source is near):
                        (far if source is near else near).sendall(data)
