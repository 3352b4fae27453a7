"""A mirror process's end of the pipes to its driver."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from queue import SimpleQueue
from typing import get_args

from tracking.mirror.messages import Alive, Command, DealtWith, Message, Notice, Orders, encode

_PROGRESS_SECONDS = 0.2  # at least, between two counts of runs
_ALIVE_SECONDS = 5


class StoppedError(Exception):
    """Breaks off the writing of runs, since the driver has said `stop`."""


class DriverLink:
    """Takes over this process's standard input and output. The process ends when the input closes."""

    def __init__(self) -> None:
        self.ending = threading.Event()  # set once the driver has said `finish` or `stop`, and so is waiting
        self.must_stop = False
        self.failures = 0  # in a row, since the last progress or command
        self._runs = 0
        self._last_count = 0.0
        self.orders: SimpleQueue[Orders] = SimpleQueue()
        self._sending = threading.Lock()
        self._output = os.fdopen(os.dup(1), "w", buffering=1)
        os.dup2(2, 1)  # what libraries print must not mix with our lines
        threading.Thread(target=self._listen, daemon=True).start()

    def send(self, message: Message) -> None:
        with self._sending:
            self._output.write(encode(message) + "\n")

    def tell_user(self, text: str) -> None:
        self.send(Notice(text))

    def beat(self, runs: int) -> None:
        """Shows that the work gets on, by `runs` more runs. Raises `StoppedError` if no more are to be written."""
        self._runs += runs
        if runs:
            self.failures = 0
        if time.monotonic() - self._last_count > _PROGRESS_SECONDS:
            self._last_count = time.monotonic()
            self.send(DealtWith(self._runs))
        if runs and self.must_stop:
            raise StoppedError

    @contextmanager
    def keeping_alive(self) -> Iterator[None]:
        """For long work on local files, during which the driver would take silence for a hang."""
        done = threading.Event()

        def keep_alive() -> None:
            while not done.wait(_ALIVE_SECONDS):
                self.send(Alive())

        threading.Thread(target=keep_alive, daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def _listen(self) -> None:
        try:
            for line in sys.stdin:
                self._hear(line.strip())
        finally:
            os._exit(1)  # the driver is gone, or needs us no more

    def _hear(self, line: str) -> None:
        self.must_stop = line == "stop"
        self.failures = 0
        if line in get_args(Command):
            self.ending.set()
        else:
            self.ending.clear()
            self._runs = 0
            self.orders.put(Orders.from_line(line))
