"""Letting Ctrl-C reach a search that does not run in Python."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def run_interruptibly(search: Callable[[], T], stop: Callable[[], None]) -> T:
    """Python handles Ctrl-C only between its own instructions, so the search gets a thread while this one waits."""
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            outcome.set_result(search())
        except BaseException as error:
            outcome.set_exception(error)

    try:
        threading.Thread(target=work, name="shoptune-search", daemon=True).start()
        return outcome.result()
    finally:
        stop()
