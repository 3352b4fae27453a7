"""SIGTERM stops a command as Ctrl-C does."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class Terminated(KeyboardInterrupt):
    pass


def _terminate(number: int, frame: FrameType | None) -> None:
    raise Terminated


def stop_on_sigterm() -> None:
    signal.signal(signal.SIGTERM, _terminate)


@contextmanager
def keeping_handlers() -> Iterator[None]:
    """For `ray.init`, which installs a handler of its own that exits."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    except SystemExit:
        raise Terminated from None
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)
