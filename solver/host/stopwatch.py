"""The search time of a user's Python solver. What we load only on first use is start-up, and does not count."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_running: ContextVar["Stopwatch | None"] = ContextVar("stopwatch", default=None)


class Stopwatch:
    def __init__(self) -> None:
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @contextmanager
    def heeding_pauses(self) -> Iterator[None]:
        """Inside, `untimed` pauses this stopwatch."""
        token = _running.set(self)
        try:
            yield
        finally:
            _running.reset(token)


@contextmanager
def untimed() -> Iterator[None]:
    paused = time.perf_counter()
    yield
    if stopwatch := _running.get():
        stopwatch._started += time.perf_counter() - paused
