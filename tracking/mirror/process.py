"""The driver's handle on the mirror. MLflow runs in a process of its own, so solving never waits for it."""

import json
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal

from tracking.mirror.target import Target, mlflow_environment
from tracking.workspace import Workspace

Mode = Literal["follow", "sync", "attach", "create"]

_REQUEST_SECONDS = 30
_SILENCE_SECONDS = 180


class MirrorProcess:
    """`follow` keeps up with a running study, `sync` checks every run, `attach` only uploads reports."""

    def __init__(self, workspace: Workspace, study: str, target: Target, mode: Mode, polite: bool = False) -> None:
        """A `polite` mirror yields the processor, so that it does not slow timed runs."""
        self.news: dict[str, Any] = {}
        self._heard = time.monotonic()
        environment = {"MLFLOW_HTTP_REQUEST_TIMEOUT": str(_REQUEST_SECONDS)} | mlflow_environment()
        # MLflow's own retries could create a run twice. We retry, after looking at what arrived.
        environment |= {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "OPENBLAS_NUM_THREADS": "1"}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "tracking.mirror.main"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # libraries' own logs can hold credentials
            env=environment,
            text=True,
            process_group=0,  # away from Ctrl-C; but not a new session, against which Linux would ignore its niceness
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        # Not as arguments, which every user of the machine can read.
        orders = {"workspace": str(workspace.folder), "study": study, "uri": target.uri, "mode": mode, "polite": polite}
        self._tell(json.dumps(orders))

    def __enter__(self) -> "MirrorProcess":
        return self

    def __exit__(self, *exception: object) -> None:
        self._process.kill()
        self._process.wait()
        self._reader.join()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                assert pipe
                pipe.close()

    @property
    def problem(self) -> str | None:
        """Why the work is not done; None if it is."""
        if self.news.get("done"):
            return None
        return self.news.get("error") or ("it does not hold the study yet" if "done" in self.news else "no answer")

    def wait_until_open(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not self.news and time.monotonic() < deadline and self._process.poll() is None:
            time.sleep(0.05)

    def finish(self, on_news: Callable[[dict[str, Any]], None] = lambda news: None) -> None:
        """Waits for as long as the mirror gets on."""
        self._tell("finish")
        self._heard = time.monotonic()
        while self._reader.is_alive() and time.monotonic() - self._heard < _SILENCE_SECONDS:
            self._reader.join(0.2)
            on_news(self.news)

    def stop(self, seconds: float) -> None:
        """Gives the mirror a moment to close what it has open."""
        self._tell("stop")
        self._reader.join(seconds)

    def _tell(self, line: str) -> None:
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.write(line + "\n")
            self._process.stdin.flush()

    def _read(self) -> None:
        assert self._process.stdout
        for line in self._process.stdout:
            with suppress(ValueError):
                self.news = self.news | json.loads(line)
                self._heard = time.monotonic()
