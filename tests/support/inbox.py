"""A web hook on loopback, which takes Apprise's JSON notifications."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

SECRET = "s3cret-of-the-hook"


class Inbox:
    def __init__(self):
        self.received, self.n_refused, self.is_up = [], 0, True
        inbox = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body, is_up = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), inbox.is_up
                inbox.received += [body] * is_up
                inbox.n_refused += not is_up
                self.send_response(200 if is_up else 500)
                self.end_headers()
                self.wfile.write(self.path.encode())

            def log_message(self, *_):
                pass

        self._server = HTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"json://user:{SECRET}@127.0.0.1:{self._server.server_port}/{SECRET}"

    @property
    def titles(self):
        return [each["title"] for each in self.received]

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.05]).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
