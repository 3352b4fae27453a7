"""What `solve` shows while kernels compile: a spinner on a terminal, a line now and then in a log."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console

from solver.compiler.folder import reporting


@contextmanager
def showing_compilation(log_seconds: float = 5) -> Iterator[None]:
    """It states the time that has passed. The time to come depends on the machine, and on what is cached."""
    display = _Display(Console(stderr=True, markup=False, highlight=False, soft_wrap=True), log_seconds)
    with reporting(display.report):
        yield


class _Display:
    def __init__(self, console: Console, log_seconds: float) -> None:
        self._console, self._log_seconds = console, log_seconds
        self._step, self._started, self._spent = "", 0.0, 0.0
        self._over = threading.Event()
        self._ticker: threading.Thread | None = None

    def report(self, step: str | None) -> None:
        if step is not None:
            self._step = step
            if not self._ticker:
                self._start()
        elif self._ticker:
            self._over.set()
            self._ticker.join()
            self._ticker, self._spent = None, time.monotonic() - self._started

    def _start(self) -> None:
        if not self._started:
            self._console.print("Compiling the kernels. Later runs load them from the cache.")
        self._started = time.monotonic() - self._spent  # a search may lie between two compilations
        self._over.clear()
        self._ticker = threading.Thread(target=self._spin if self._console.is_terminal else self._log, daemon=True)
        self._ticker.start()

    def _line(self) -> str:
        return f"Compiling {self._step}, {time.monotonic() - self._started:.0f} s so far"

    def _spin(self) -> None:
        with self._console.status(self._line(), refresh_per_second=4) as status:
            while not self._over.wait(0.5):
                status.update(self._line())

    def _log(self) -> None:
        while not self._over.wait(self._log_seconds):
            self._console.print(self._line())
