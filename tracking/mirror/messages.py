"""What a driver and a process of its mirror say to each other.

The process reads its `Orders` from its standard input, and later a `Command`. It writes `Message`s to its standard
output. After `Idle` it takes new `Orders`. When its input closes, the process ends.
"""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Literal, NamedTuple

from solver.host import children

Mode = Literal["follow", "sync", "attach", "prepare"]  # see `MirrorProcess`
Store = Literal["mlflow", "optuna"]
Command = Literal["finish", "stop"]  # to end once everything is copied, or as soon as possible
_PROGRESS_SECONDS = 0.2  # at least, between two counts of runs
_ALIVE_SECONDS = 5


class Orders(NamedTuple):
    """What a process is to do."""

    workspace: str
    study: str
    store: Store
    uri: str  # of MLflow, with any credentials; empty for the workspace's own store
    mode: Mode
    low_priority: bool  # whether to yield the processor


class Alive(NamedTuple):
    """The process is busy with long work, and does not hang."""


class Opened(NamedTuple):
    """MLflow is imported and its store is open, which is the costly part of starting."""


class DealtWith(NamedTuple):
    """How many runs this process has sent, or found to be right already."""

    runs: int


class CompleteUpTo(NamedTuple):
    """MLflow has every write of the ledger up to the one with this number."""

    change: int


class Notice(NamedTuple):
    """Something that the user should hear."""

    text: str


class Failed(NamedTuple):
    """The last try at copying to a store has failed. `cause` holds no credentials."""

    store: Store
    cause: str


class Working(NamedTuple):
    """Copying to a store works, whatever has failed before."""

    store: Store


class Done(NamedTuple):
    """The work on MLflow is over. `lacks_study` says that MLflow has no run of the study to attach reports to."""

    lacks_study: bool = False


class Idle(NamedTuple):
    """The orders are carried out, and the process holds nothing open. It can serve another study."""


Message = Alive | Opened | DealtWith | CompleteUpTo | Notice | Failed | Working | Done | Idle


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
        self._input, self._output = children.pipes_to_parent()
        threading.Thread(target=self._listen, daemon=True).start()

    def send(self, message: Message) -> None:
        with self._sending:
            children.send(message, self._output)

    def tell_user(self, text: str) -> None:
        self.send(Notice(text))

    def note_progress(self, runs: int) -> None:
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
            while True:
                self._hear(children.receive(self._input))
        finally:
            os._exit(1)  # the driver is gone, or needs us no more

    def _hear(self, said: Orders | Command) -> None:
        self.must_stop = said == "stop"
        self.failures = 0
        if isinstance(said, Orders):
            self.ending.clear()
            self._runs = 0
            self.orders.put(said)
        else:
            self.ending.set()
