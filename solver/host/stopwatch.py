"""The search time of a user's Python solver. What we load only on first use is start-up, and does not count."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_running: ContextVar["Stopwatch | None"] = ContextVar("stopwatch", default=None)


class Stopwatch:
    """It starts now. Its start is kept in the field `started` of `state`, where compiled code can read it too."""

    def __init__(self, state: Any) -> None:
        self._state = state
        self._pauses = 0  # that have not ended; they may lie within each other
        self._paused_at = 0.0
        self._state["started"] = _now()

    @property
    def seconds(self) -> float:
        return _now() - float(self._state["started"])

    def pause(self) -> None:
        if not self._pauses:
            self._paused_at = _now()
        self._pauses += 1

    def resume(self) -> None:
        if self._pauses == 1:
            self._state["started"] += _now() - self._paused_at
        self._pauses = max(0, self._pauses - 1)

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
    """The time inside does not count for the run that this is called in, if any."""
    stopwatch = _running.get()
    if stopwatch:
        stopwatch.pause()
    try:
        yield
    finally:
        if stopwatch:
            stopwatch.resume()


def _now() -> float:
    return time.clock_gettime(time.CLOCK_MONOTONIC)  # the kernels' clock
