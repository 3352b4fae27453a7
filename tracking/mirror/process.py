"""The driver's handle on the mirror. It runs in processes of its own, so solving never waits for it."""

import subprocess
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from solver.host import children
from tracking.mirror.messages import (
    Command,
    CompleteUpTo,
    DealtWith,
    Done,
    Failed,
    Idle,
    Message,
    Mode,
    Notice,
    Opened,
    Orders,
    Store,
    Working,
)
from tracking.mirror.target import Target, mlflow_environment
from tracking.records.definition import StoredStudy
from tracking.workspace import Workspace

_REQUEST_SECONDS = 30
_SILENCE_SECONDS = 180
_DEATHS = 10  # in a row without progress, before a process is not started again


@dataclass
class MirrorNews:
    """What the mirror's processes have said so far."""

    is_starting: bool = True  # until MLflow is open, or has failed to open
    dealt_with: int = 0  # runs; a process that is started again counts from 0
    complete_up_to: int | None = None  # the last write of the ledger that MLflow is known to have
    errors: dict[Store, str] = field(default_factory=dict)  # of the stores whose last try has failed
    done: Done | None = None


class MirrorProcess:
    """`follow` keeps up with a running study, `sync` checks every run, `attach` only uploads reports, and `prepare`
    only makes the store fit to open."""

    def __init__(
        self, workspace: Workspace, study: StoredStudy, target: Target, mode: Mode, low_priority: bool = False
    ) -> None:
        """With `low_priority` the mirror yields the processor, so that it does not slow timed runs."""
        self.news = MirrorNews()
        self._notices: deque[str] = deque()
        self._heard = time.monotonic()
        self.workspace = workspace
        orders = Orders(str(workspace.folder), study.name, "mlflow", target.uri, mode, low_priority)
        copies_trials = study.definition.space and mode in ("follow", "sync")
        self._processes = [_Child(orders, self._hear)]
        if copies_trials:
            # Not a thread: SQLite gives up the interpreter's lock at each row, and would wait for it each time.
            self._processes.append(_Child(orders._replace(store="optuna"), self._hear))

    def __enter__(self) -> "MirrorProcess":
        return self

    def __exit__(self, *exception: object) -> None:
        for child in self._processes:
            child.close()

    @property
    def problem(self) -> str | None:
        """Why the work is not done; None if it is."""
        done = self.news.done
        if done and not done.lacks_study:
            return None
        if error := self.news.errors.get("mlflow"):
            return error
        return "it does not hold the study yet" if done else "no answer"

    def notices(self) -> Iterator[str]:
        """What the user should hear, each once."""
        while self._notices:
            yield self._notices.popleft()

    def wait_until_open(self, seconds: float) -> None:
        """Waits for the costly part of the mirror's start, for at most `seconds`."""
        deadline = time.monotonic() + seconds
        while self.news.is_starting and time.monotonic() < deadline:
            time.sleep(0.05)

    def finish(self, on_news: Callable[[MirrorNews], None] = lambda news: None) -> None:
        """Waits for as long as the mirror gets on, calling `on_news` several times a second."""
        for child in self._processes:
            child.tell("finish")
        self._heard = time.monotonic()
        for child in self._processes:
            while child.thread.is_alive() and time.monotonic() - self._heard < _SILENCE_SECONDS:
                child.thread.join(0.2)
                on_news(self.news)

    def stop(self, seconds: float) -> None:
        """Gives the mirror a moment to close what it has open."""
        deadline = time.monotonic() + seconds
        for child in self._processes:
            child.tell("stop")
        for child in self._processes:
            child.thread.join(deadline - time.monotonic())

    def _hear(self, message: Message) -> None:
        news = self.news
        match message:
            case Opened():
                news.is_starting = False
            case DealtWith(runs):
                news.dealt_with = runs
            case CompleteUpTo(change):
                news.complete_up_to = change
            case Notice(text):
                self._notices.append(text)
            case Failed(store, cause):
                news.errors[store] = cause
                if store == "mlflow":
                    news.is_starting = False
            case Working(store):
                news.errors.pop(store, None)
            case Done():
                news.done = message
                news.is_starting = False
        self._heard = time.monotonic()


class _Child:
    """One process, which is started again if it is killed. One that has done its work is kept for the next study."""

    def __init__(self, orders: Orders, hear: Callable[[Message], None]) -> None:
        self._orders = orders
        self._commands: list[Command] = []  # so far; a process that is started again gets them all
        self._hear = hear
        self._lock = threading.Lock()
        self._is_idle = False
        self._role = (
            f"{orders.store} mirror, low_priority: {orders.low_priority}"  # a process cannot get its priority back
        )
        self._settings = (orders.uri, children.Surroundings.now())
        self._start(children.take(self._role, self._settings))
        self.thread = threading.Thread(target=self._watch, daemon=True)
        self.thread.start()

    def tell(self, command: Command) -> None:
        with self._lock:
            self._commands.append(command)
            self._write(command)

    def close(self) -> None:
        if self._is_idle and "stop" not in self._commands:
            children.keep(self._role, self._settings, self._process)
            return
        self.tell("stop")
        self._process.kill()
        self.thread.join()
        children.end(self._process)

    def _start(self, kept: subprocess.Popen[bytes] | None = None) -> None:
        self._process = kept or self._new_process()
        self._write(self._orders)  # not as arguments, which every user of the machine can read
        for command in self._commands:
            self._write(command)

    def _new_process(self) -> subprocess.Popen[bytes]:
        environment = {"MLFLOW_HTTP_REQUEST_TIMEOUT": str(_REQUEST_SECONDS)}
        environment |= mlflow_environment(own_store=not self._orders.uri)
        environment |= {
            "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",  # MLflow's own could create a run twice; ours look first
            "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",  # it costs a request for each run
            "OPENBLAS_NUM_THREADS": "1",
        }
        # Libraries' own logs can hold credentials.
        return children.start("tracking.mirror.main", stderr=subprocess.DEVNULL, env=environment)

    def _write(self, said: Orders | Command) -> None:
        with suppress(OSError, ValueError):  # it has ended
            children.send(said, self._process.stdin)

    def _watch(self) -> None:
        deaths = 0
        while True:
            with suppress(EOFError):
                while not isinstance(message := children.receive(self._process.stdout), Idle):
                    self._hear(message)
                    if isinstance(message, DealtWith) and message.runs:
                        deaths = 0
                self._is_idle = True
                return
            code = self._process.wait()
            deaths += 1
            with self._lock:
                with suppress(OSError), self._process:  # closes its pipes
                    pass
                if code == 0 or "stop" in self._commands:
                    return
                if deaths == _DEATHS:
                    cause = f"the mirror's process ended {deaths} times, last with code {code}"
                    self._hear(Failed(self._orders.store, cause))
                    return
                self._start()
