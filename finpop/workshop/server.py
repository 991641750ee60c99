"""The answering app: a small web server for the experts' own devices. It opens the store of answers, and nothing else.

`python -m finpop.workshop.server STORE ADDRESS PORT` runs it until its standard input closes, which is how it
ends with the dashboard that started it, even one that was killed.
"""

import json
import re
import signal
import socket
import socketserver
import sys
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path

from finpop.workshop import device, sheet
from finpop.workshop.store import Seat, Store

MOST_BYTES = 100_000
MOST_CONNECTIONS = 256
_PATH = re.compile(r"/([A-Za-z0-9_-]{22})(?:/([a-z0-9.]{0,20}))?(\?.*)?")
_FILES = {
    "sheet.js": "text/javascript",
    "device.js": "text/javascript",
    "sheet.css": "text/css",
    "device.css": "text/css",
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    # The token is in the address.
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class _Handler(BaseHTTPRequestHandler):
    server: "AnsweringApp"
    timeout = 15

    def version_string(self) -> str:
        return "finpop"

    def log_message(self, format: str, *args: object) -> None:
        """The usual log would print each expert's token."""

    def _send(self, content: str, kind: str = "text/html", status: HTTPStatus = HTTPStatus.OK, **more: str) -> None:
        body = content.encode(errors="replace")
        headers = {**_HEADERS, **more, "Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def _nothing(self) -> None:
        self._send("There is nothing here. Ask the facilitator for your link.", "text/plain", HTTPStatus.NOT_FOUND)

    def _refuse(self, words: str, status: HTTPStatus) -> None:
        self._send(json.dumps({"refused": words}), "application/json", status)

    def _asked(self) -> tuple[str, Seat | None, str | None]:
        """The token, its seat, and the rest of the path, which is None if not even a slash follows."""
        if not (found := _PATH.fullmatch(self.path)):
            return "", None, ""
        token = found[1]
        return token, self.server.store.seat(token), found[2]

    def do_GET(self) -> None:
        token, seat, name = self._asked()
        if seat is None:
            self._nothing()
        elif name is None:
            self._send("", status=HTTPStatus.FOUND, Location=f"/{token}/")
        elif name in _FILES:
            self._send(sheet.source(name), _FILES[name])
        elif name == "state":
            self._send(device.state(seat), "text/plain")
        elif (topic := seat.meeting.topic(name)) and topic in device.shown(seat):
            self._send(device.sheet_page(seat, topic))
        elif name:
            self._nothing()
        else:
            self._send(device.questions_page(seat))

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if not re.fullmatch("[0-9]{1,9}", length) or int(length) > MOST_BYTES:
            return self._refuse("The answer is too long.", HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
        body = self.rfile.read(int(length))
        token, seat, name = self._asked()
        if seat is None or not (topic := seat.meeting.topic(name or "")):
            return self._nothing()
        try:
            message = json.loads(body)
        except (ValueError, RecursionError):
            message = None
        if not isinstance(message, dict):
            return self._refuse("The answer is not in the form's shape.", HTTPStatus.BAD_REQUEST)
        self._send(json.dumps(device.reply(self.server.store, token, seat, topic, message)), "application/json")


class AnsweringApp(socketserver.ThreadingTCPServer):
    """Not an HTTPServer, which would ask the network for this computer's name."""

    # On Windows this option would let two servers share a port.
    allow_reuse_address = sys.platform != "win32"
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, store: Store, address: str, port: int) -> None:
        self.store = store
        super().__init__((address, port), _Handler)

    def verify_request(self, request: socket.socket | tuple[bytes, socket.socket], client_address: object) -> bool:
        return threading.active_count() < MOST_CONNECTIONS

    def handle_error(
        self, request: socket.socket | tuple[bytes, socket.socket], client_address: tuple[str, int]
    ) -> None:
        """A phone that drops its connection is no error."""
        if not isinstance(sys.exception(), ConnectionError | TimeoutError):
            super().handle_error(request, client_address)


def main(path: str, address: str, port: str) -> None:
    """Prints 'ready', or why it cannot start."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        app = AnsweringApp(Store(Path(path)).create(), address, int(port))
    except OSError as error:
        print(error.strerror, flush=True)
        return
    threading.Thread(target=app.serve_forever, daemon=True).start()
    print("ready", flush=True)
    # The first fit would otherwise keep the first expert waiting for these.
    from scipy import interpolate, optimize, stats  # noqa: F401

    sys.stdin.read()


if __name__ == "__main__":
    main(*sys.argv[1:])
