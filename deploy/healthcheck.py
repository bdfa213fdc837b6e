"""The image's health check: succeeds if the daemon or the collector in this container is making progress.

It asks where that service says that it serves, so no other on a shared network can answer for it.
"""

import http.client
import os
import sys
from pathlib import Path
from urllib.parse import urlsplit


def trouble() -> str | None:
    try:
        url = urlsplit(Path(os.environ["EDGECM_URL_FILE"]).read_text())
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(url.hostname, url.hostname)
        connection = http.client.HTTPConnection(host, url.port, timeout=4)
        connection.request("GET", "/healthz")
        answer = connection.getresponse()
        return None if answer.status == 200 else answer.read().decode().strip()
    except FileNotFoundError:
        return "starting"
    except (OSError, ValueError, http.client.HTTPException) as error:
        return str(error)


if __name__ == "__main__":
    sys.exit(trouble())
