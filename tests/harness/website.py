"""A tenant's own HTTPS service, on loopback."""

import json
import ssl
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from typing import Any, Self

from harness.certificates import AUTHORITY
from harness.endpoint import HOST


class Website:
    """`reply` gets the JSON that was posted, and gives a status with JSON or bytes."""

    def __init__(self, reply: Callable[[Any], tuple[int, Any]], mutual: bool = False) -> None:
        self.reply = reply
        self.requests: list[tuple[str, Any]] = []
        site = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                site.requests.append((self.path, json.loads(body or "null")))
                status, answer = site.reply(site.requests[-1][1])
                with suppress(OSError):
                    self.send_response(status)
                    self.send_header("Location", f"{site.url}/elsewhere")
                    data = answer if isinstance(answer, bytes) else json.dumps(answer).encode()
                    self.send_header("Content-Length", str(len(data)))
                    self.end_headers()
                    self.wfile.write(data)

            do_GET = do_POST

            def log_message(self, *arguments: Any) -> None:
                """Its requests are kept instead."""

        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        AUTHORITY.issue().present_in(context)
        if mutual:
            context.load_verify_locations(cadata=AUTHORITY.pem)
            context.verify_mode = ssl.CERT_REQUIRED
        self._server = ThreadingHTTPServer((HOST, 0), Handler)
        self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.url = f"https://{HOST}:{self._server.server_port}"

    def __enter__(self) -> Self:
        Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._server.shutdown()
        self._server.server_close()
