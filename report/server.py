"""The report over HTTP. It answers three addresses, and never a file by its name."""

import socket
from collections.abc import Iterable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_address
from socketserver import TCPServer
from typing import cast
from urllib.parse import parse_qsl, urlsplit

import orjson

from ..alignment.errors import InputError
from .html import page
from .live import LiveContent

_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Content-Security-Policy": "frame-ancestors 'none'",
}


class ReportServer(ThreadingHTTPServer):
    """Listens once it is made. `names` are the host names that it answers to, beside its own."""

    def __init__(
        self, content: LiveContent, host: str, port: int, names: Iterable[str] = ()
    ) -> None:
        self.content = content
        self._host = host = host.strip("[]")
        self._names = {name.lower().rstrip(".") for name in ("localhost", host, *names)}
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except (OSError, UnicodeError, TypeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(
                f"cannot listen on {host}, port {port}: {reason}. Choose another --host or "
                "--port; with --port 0 the system chooses a free one."
            ) from None

    def server_bind(self) -> None:
        # HTTPServer's own asks the DNS for this machine's name.
        TCPServer.server_bind(self)

    @property
    def is_private(self) -> bool:
        return ip_address(cast(str, self.server_address[0])).is_loopback

    @property
    def url(self) -> str:
        host = "localhost" if self._host in ("", "0.0.0.0", "::") else self._host
        return f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"

    def answers_to(self, header: str) -> bool:
        """Another site can point its own name at this address, and then read it as its own."""
        try:
            parts = urlsplit(f"//{header}")
            name = (parts.hostname or "").rstrip(".")
            if not name or parts.netloc != header or "@" in header or parts.port == 0:
                return False
            # An address, unlike a name, cannot be made to mean another machine.
            return name in self._names or ip_address(name).is_loopback or not self.is_private
        except ValueError:
            return False


class _Handler(BaseHTTPRequestHandler):
    timeout = 30
    server_version, sys_version = "alignstream", ""

    def handle(self) -> None:
        with suppress(ConnectionError):  # The reader has closed the page.
            super().handle()

    def do_GET(self) -> None:
        server = cast(ReportServer, self.server)
        hosts = self.headers.get_all("Host", [])
        if len(hosts) != 1 or not server.answers_to(hosts[0].strip()):
            said = "This server does not answer to that host name. Add it with --allow-host."
            self._send(HTTPStatus.FORBIDDEN, "text/plain", said.encode())
            return
        path, _, query = self.path.partition("?")
        asked = dict(parse_qsl(query))
        numbers = [asked.get(name, "0") for name in ("version", "moves", "values", "key")]
        if not all(text.isascii() and text.isdigit() and len(text) < 16 for text in numbers):
            self._send(HTTPStatus.BAD_REQUEST, "text/plain", b"A number is expected.")
            return
        version, moves, values, key = map(int, numbers)
        if path == "/":
            self._send(HTTPStatus.OK, "text/html", page(server.content.changes()))
        elif path == "/changes":
            self._json(server.content.changes(asked.get("epoch", ""), version, moves, values))
        elif path == "/outlook":
            self._json(server.content.outlook(key))
        else:
            self._send(HTTPStatus.NOT_FOUND, "text/plain", b"The report is at /.")

    do_HEAD = do_GET

    def _json(self, value: object) -> None:
        self._send(HTTPStatus.OK, "application/json", orjson.dumps(value))

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        about = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (about | _HEADERS).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """A page asks twice a second, which is not worth a line each time."""
