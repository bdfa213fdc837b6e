"""Signs of life, for systemd's watchdog and for a health check."""

import os
import socket
import time
from contextlib import suppress
from pathlib import Path

_PATIENCE_S = 120


class Heartbeat:
    """Speaks sd_notify(3) if `NOTIFY_SOCKET` is set. Only code that has just done real work may `beat`.

    The protocol is one datagram of text, and its bindings are either unkept or need a compiler.
    """

    def __init__(self) -> None:
        address, period_us = os.environ.get("NOTIFY_SOCKET", ""), os.environ.get("WATCHDOG_USEC", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        is_ours = os.environ.get("WATCHDOG_PID") in (None, str(os.getpid()))
        self._is_watched = is_ours and period_us.isdecimal() and int(period_us) > 0
        self.patience_s = int(period_us) / 1e6 if self._is_watched else _PATIENCE_S
        """Work that takes longer than this is stuck."""
        self._beat_at: float | None = None
        self._send_at, self._status = 0.0, ""

    @property
    def trouble(self) -> str | None:
        """What a health check should fail with, if anything."""
        if self._beat_at is None:
            return "starting"
        age_s = time.monotonic() - self._beat_at
        return f"stuck for {age_s:.0f} s" if age_s > self.patience_s else None

    def serves_at(self, url: str) -> None:
        """Tell a container's health check where to ask."""
        if path := os.environ.get("EDGECM_URL_FILE"):
            with suppress(OSError):
                Path(path).write_text(url)

    def ready(self) -> None:
        self._beat_at = time.monotonic()
        self._send("READY=1")

    def beat(self) -> None:
        now = self._beat_at = time.monotonic()
        if self._is_watched and now >= self._send_at:
            self._send_at = now + self.patience_s / 10
            self._send("WATCHDOG=1")

    def describe(self, status: str) -> None:
        """Set the line that `systemctl status` shows."""
        if status != self._status:
            self._status = status
            self._send("STATUS=" + " ".join(status.split()))

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, text: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
                link.settimeout(0.2)
                link.sendto(text.encode(errors="replace"), self._address)
