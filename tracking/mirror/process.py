"""The driver's handle on the mirror. It runs in processes of its own, so solving never waits for it."""

import json
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Literal

from tracking.ledger.definition import DefinitionView
from tracking.mirror.target import Target, mlflow_environment
from tracking.workspace import Workspace

Mode = Literal["follow", "sync", "attach", "prepare"]

_REQUEST_SECONDS = 30
_SILENCE_SECONDS = 180
_DEATHS = 10  # in a row without progress, before a process is not started again


class MirrorProcess:
    """`follow` keeps up with a running study, `sync` checks every run, `attach` only uploads reports, and `prepare`
    only makes the store fit to open."""

    def __init__(
        self, workspace: Workspace, header: dict[str, Any], target: Target, mode: Mode, polite: bool = False
    ) -> None:
        """`header` is the study's. A `polite` mirror yields the processor, so that it does not slow timed runs."""
        self.news: dict[str, Any] = {}
        self._notices: deque[str] = deque()
        self._heard = time.monotonic()
        orders = {"workspace": str(workspace.folder), "study": header["name"], "uri": target.uri}
        orders |= {"mode": mode, "polite": polite}
        self._children = [_Child(orders | {"copy": "mlflow"}, "error", self._hear)]
        if DefinitionView.of(header["definition"]).has_search_space and mode in ("follow", "sync"):
            # Not a thread: SQLite gives up the interpreter's lock at each row, and would wait for it each time.
            self._children.append(_Child(orders | {"copy": "optuna"}, "optuna_error", self._hear))

    def __enter__(self) -> "MirrorProcess":
        return self

    def __exit__(self, *exception: object) -> None:
        for child in self._children:
            child.kill()

    @property
    def problem(self) -> str | None:
        """Why the work is not done; None if it is."""
        if self.news.get("done"):
            return None
        return self.news.get("error") or ("it does not hold the study yet" if "done" in self.news else "no answer")

    def notices(self) -> Iterator[str]:
        """What the user should hear, each once."""
        while self._notices:
            yield self._notices.popleft()

    def wait_until_open(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not {"opened", "error"} & self.news.keys() and time.monotonic() < deadline:
            time.sleep(0.05)

    def finish(self, on_news: Callable[[dict[str, Any]], None] = lambda news: None) -> None:
        """Waits for as long as the mirror gets on."""
        for child in self._children:
            child.tell("finish")
        self._heard = time.monotonic()
        for child in self._children:
            while child.thread.is_alive() and time.monotonic() - self._heard < _SILENCE_SECONDS:
                child.thread.join(0.2)
                on_news(self.news)

    def stop(self, seconds: float) -> None:
        """Gives the mirror a moment to close what it has open."""
        deadline = time.monotonic() + seconds
        for child in self._children:
            child.tell("stop")
        for child in self._children:
            child.thread.join(deadline - time.monotonic())

    def _hear(self, news: dict[str, Any]) -> None:
        if "notice" in news:
            self._notices.append(news["notice"])
        self.news.update(news)
        self._heard = time.monotonic()


class _Child:
    """One process, which is started again if it is killed."""

    def __init__(self, orders: dict[str, Any], topic: str, hear: Callable[[dict[str, Any]], None]) -> None:
        self._lines = [json.dumps(orders)]  # not as arguments, which every user of the machine can read
        self._own_store = not orders["uri"]
        self._topic, self._hear, self._lock = topic, hear, threading.Lock()
        self._start()
        self.thread = threading.Thread(target=self._watch, daemon=True)
        self.thread.start()

    def tell(self, line: str) -> None:
        with self._lock:
            self._lines.append(line)
            self._write(line)

    def kill(self) -> None:
        self.tell("stop")
        self._process.kill()
        self.thread.join()

    def _start(self) -> None:
        environment = {"MLFLOW_HTTP_REQUEST_TIMEOUT": str(_REQUEST_SECONDS)} | mlflow_environment(self._own_store)
        environment |= {
            "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",  # MLflow's own could create a run twice; ours look first
            "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",  # it costs a request for each run
            "OPENBLAS_NUM_THREADS": "1",
        }
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "tracking.mirror.main"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # libraries' own logs can hold credentials
            env=environment,
            text=True,
            process_group=0,  # away from Ctrl-C; but not a new session, against which Linux would ignore its niceness
        )
        for line in self._lines:
            self._write(line)

    def _write(self, line: str) -> None:
        assert self._process.stdin
        with suppress(OSError, ValueError):  # it has ended
            self._process.stdin.write(line + "\n")
            self._process.stdin.flush()

    def _watch(self) -> None:
        deaths = 0
        while True:
            assert self._process.stdout
            for line in self._process.stdout:
                with suppress(ValueError):
                    self._hear(news := json.loads(line))
                    deaths = 0 if news.get("dealt_with") else deaths
            code, deaths = self._process.wait(), deaths + 1
            with self._lock:
                with suppress(OSError), self._process:  # closes its pipes
                    pass
                if code == 0 or "stop" in self._lines:
                    return
                if deaths == _DEATHS:
                    self._hear({self._topic: f"the mirror's process ended {deaths} times, last with code {code}"})
                    return
                self._start()
