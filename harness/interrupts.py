"""SIGTERM stops a command as Ctrl-C does, and neither gets lost inside Ray."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_received: list[int] = []


def _interrupt(number: int, frame: FrameType | None) -> None:
    _received.append(number)
    raise KeyboardInterrupt


def stop_on_signals() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)


def check_interrupts() -> None:
    """Raises again an interrupt that a callback or finaliser swallowed."""
    if _received:
        raise KeyboardInterrupt


def interrupted_exit_code() -> int:
    return 128 + (_received[0] if _received else signal.SIGINT)


@contextmanager
def keeping_handlers() -> Iterator[None]:
    """For `ray.init`, which installs a SIGTERM handler of its own that exits."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    except SystemExit:
        if handler is not _interrupt:
            raise
        _interrupt(signal.SIGTERM, None)
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)
