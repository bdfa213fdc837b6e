"""Where notifications go, through Apprise. An address holds secrets, so it is named only by its place."""

import hashlib
import logging
from collections.abc import Sequence
from contextlib import suppress

from edgecm.common.errors import InputError

_WEB_HOOKS = ("json", "xml", "form")
# Neither a tag nor a mention can be made of these.
_LOOK_ALIKES = str.maketrans(
    "<>@", "\N{FULLWIDTH LESS-THAN SIGN}\N{FULLWIDTH GREATER-THAN SIGN}\N{FULLWIDTH COMMERCIAL AT}"
)


class NotificationAddress:
    """Raises `InputError` if Apprise cannot use the `url`."""

    def __init__(self, url: str, number: int) -> None:
        import apprise

        # Its warnings quote hosts, paths and servers' answers.
        library_log = logging.getLogger("apprise")
        library_log.propagate, library_log.handlers = False, [logging.NullHandler()]
        service = None
        with suppress(Exception):  # a plugin may raise anything, with the address in it
            service = apprise.Apprise.instantiate(
                url, apprise.AppriseAsset(app_id="edgecm", app_desc="edgecm")
            )
        if service is None:
            raise InputError(
                f"--notify number {number} is not an address that Apprise can use. It should look like "
                "mailtos://USER:PASSWORD@example.com, ntfys://HOST/TOPIC or json://HOST/PATH."
            )
        self._apprise = apprise.Apprise(service)
        scheme = url.partition(":")[0].lower().removesuffix("s")
        self._is_literal = scheme == "mailto" or (scheme in _WEB_HOOKS and "format=" not in url)
        self.name = f"--notify number {number} ({service.service_name})"
        self.hash = hashlib.scrypt(
            url.encode(errors="replace"), salt=b"edgecm", n=2**12, r=8, p=1, dklen=16
        ).hex()

    def send(self, title: str, text: str, *, is_alarm: bool) -> bool:
        """Apprise escapes no title, and takes some chat services for plain text that render Markdown."""
        if not self._is_literal:
            title, text = (each.translate(_LOOK_ALIKES).replace("](", "] (") for each in (title, text))
        with suppress(Exception):
            kind = "failure" if is_alarm else "warning"
            return bool(self._apprise.notify(text, title, kind, body_format="text", interpret_escapes=False))
        return False


def addresses_of(urls: Sequence[str]) -> list[NotificationAddress]:
    numbers = {url: urls.index(url) + 1 for url in urls}
    return [NotificationAddress(url, number) for url, number in numbers.items()]
