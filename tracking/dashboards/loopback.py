"""A web server for pages that only this machine may read, and that change nothing."""

import re
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from flask import Flask, Response, abort, request
from werkzeug.serving import WSGIRequestHandler, make_server

HOST = "127.0.0.1"
# Any port will do, since `ssh -L` may forward another one. Any other name is a web site's, pointed at this machine.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self' data:; "
        "style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class _QuietHandler(WSGIRequestHandler):
    def log(self, type: str, message: str, *args: object) -> None:
        """An open page would else print a line every few seconds."""


def reading_app() -> Flask:
    """An application without routes. It refuses other hosts' names, and every method but GET and HEAD."""
    app = Flask(__name__, static_folder=None)

    @app.before_request
    def check() -> None:
        if not _OWN_HOST.fullmatch(request.headers.get("Host", "")):
            abort(403, f"Open this page as {HOST} or localhost. From another machine, forward its port with ssh -L.")
        if request.method not in ("GET", "HEAD"):
            abort(405, valid_methods=["GET", "HEAD"])

    @app.after_request
    def confine(response: Response) -> Response:
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    return app


def first_free(ports: range) -> socket.socket | None:
    """A socket that listens on loopback, at the first of these `ports` that is free."""
    for port in ports:
        with suppress(OSError, OverflowError):
            return socket.create_server((HOST, port))
    return None


@contextmanager
def listening(app: Flask, ports: range) -> Iterator[str]:
    """Serves `app` in the background, at the first free one of `ports` or else at any. Yields its address."""
    with first_free(ports) or socket.create_server((HOST, 0)) as listener:
        port = listener.getsockname()[1]
        server = make_server(HOST, port, app, threaded=True, request_handler=_QuietHandler, fd=listener.fileno())
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://{HOST}:{port}/"
        finally:
            server.shutdown()
