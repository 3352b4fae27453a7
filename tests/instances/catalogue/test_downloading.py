"""Downloads from a server on loopback that has a bad moment."""

import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from instances import catalogue
from instances.catalogue import fetching as downloading
from instances.errors import InputError
from instances.lookup import load_instance


@pytest.fixture
def answers(stand_ins, monkeypatch):
    """What the server will do before it behaves. Each request's time is appended to `answers.times`."""
    entry = catalogue.find("mk01")
    body = (stand_ins / entry.source / entry.path).read_bytes()

    class Answers(list):
        times = ()

    script = Answers()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            script.times += (time.monotonic(),)
            answer, wait = script.pop(0) if script else (200, None)
            self.send_response(answer if isinstance(answer, int) else 200)
            if wait:
                self.send_header("Retry-After", wait)
            if answer != "cut, of unknown length":
                self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body if isinstance(answer, int) else body[:20])

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        script.port = server.server_port
        monkeypatch.setenv("SHOPTUNE_MIRROR", f"http://127.0.0.1:{script.port}")
        monkeypatch.setattr(downloading, "_FIRST_PAUSE", 0.001)
        yield script
        server.shutdown()


def test_a_fetch_outlasts_refusals_and_cut_bodies_and_waits_as_it_is_asked(answers):
    answers += [("cut, of unknown length", None), (429, "1"), (503, "soon"), ("cut", None)]
    assert load_instance("mk01").fingerprint == catalogue.find("mk01").fingerprint
    assert len(answers.times) == 5
    assert answers.times[2] - answers.times[1] >= 1


@pytest.mark.parametrize(
    ("answer", "requests", "cause"),
    [
        (("cut", None), 7, "the answer was cut off, in 7 tries"),
        ((503, None), 7, "HTTP 503"),
        ((404, None), 1, "HTTP 404"),
        ((429, "Fri, 31 Dec 2100 23:59:59 GMT"), 1, "asks to wait"),
    ],
)
def test_it_gives_up_with_the_true_cause(answers, answer, requests, cause):
    answers += [answer] * 20
    with pytest.raises(InputError, match=cause):
        load_instance("mk01")
    assert len(answers.times) == requests


def test_a_tls_error_is_named(answers, monkeypatch):
    monkeypatch.setenv("SHOPTUNE_MIRROR", f"https://127.0.0.1:{answers.port}")
    with pytest.raises(InputError, match="a TLS error"):
        load_instance("mk01")
