"""The image's health check: succeeds if the daemon or the collector in this container is making progress."""

import http.client
import os
import sys


def trouble(address: str) -> str | None:
    host, _, port = address.rpartition(":")
    host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "::1"}.get(host, host.strip("[]"))
    try:
        connection = http.client.HTTPConnection(host, int(port), timeout=4)
        connection.request("GET", "/healthz")
        answer = connection.getresponse()
        return None if answer.status == 200 else f"{address}: {answer.read().decode().strip()}"
    except (OSError, ValueError, http.client.HTTPException) as error:
        return f"{address}: {error}"


if __name__ == "__main__":
    troubles = []
    for variable, default in (("EDGECM_METRICS", ":9480"), ("EDGECM_HTTP", ":9481")):
        if not (found := trouble(os.environ.get(variable) or default)):
            sys.exit()
        troubles.append(found)
    sys.exit("; ".join(troubles))
