"""MLflow's UI and optuna-dashboard on a workspace, each in a process that listens on loopback only."""

import importlib.util
import json
import os
import signal
import subprocess
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from http.client import HTTPException
from typing import Any, TypeVar
from urllib.parse import urlencode

from instances.errors import InputError, ShoptuneError
from solver.host import children
from tracking.dashboards.loopback import HOST, first_free
from tracking.leases import HeldElsewhereError, WrittenElsewhereError, other_machines, reading_lease
from tracking.mirror.mlflow.links import summary_fragment
from tracking.mirror.process import MirrorProcess
from tracking.mirror.target import Target, mlflow_environment, sqlite_uri
from tracking.records.definition import StoredStudy
from tracking.workspace import Workspace

_MLFLOW_PORT = 5000
_PORTS_TRIED = 100
_START_SECONDS = 120
_Found = TypeVar("_Found")
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_NO_ANSWER = (OSError, HTTPException, ValueError, KeyError)  # a team's server may answer with its page for logging in


@dataclass
class Dashboard:
    """One of the two servers. With neither a `root` nor a `problem`, it has not yet started."""

    title: str
    root: str | None = None  # its address, while it answers
    problem: str | None = None
    process: subprocess.Popen[bytes] | None = None


class Dashboards(ExitStack):
    """The servers of a `workspace`, which end with the `with` block. `port` is MLflow's, if the user chose it.

    If one fails, that goes to `say`, and all else carries on. They keep databases open, so they make way for a
    study that starts on another machine, and come back after it.
    """

    def __init__(self, workspace: Workspace, port: int | None, say: Callable[[str], None]) -> None:
        super().__init__()
        self._workspace = workspace
        self._say = say
        self._servers = self.enter_context(ExitStack())  # with their lease
        self._start_again: Callable[[], dict[str, str]] = dict
        self._is_waiting = False  # for another machine
        self.port = _free_port(port or _MLFLOW_PORT, exactly=port is not None)
        self.mlflow = Dashboard("MLflow")
        self.optuna = Dashboard("optuna-dashboard")
        self._reset(None)

    def start(self, study: StoredStudy, experiment: str, with_optuna: bool) -> dict[str, str]:
        """Returns the pages of the `study` with this MLflow `experiment`, under "Optuna" and "MLflow"."""
        self._start_again = partial(self.start, study, experiment, with_optuna)
        try:
            self._servers.enter_context(reading_lease(self._workspace.locks))
        except WrittenElsewhereError as error:
            self._make_way(f"the workspace is in use on {error.machine}")
            return {}
        except HeldElsewhereError as error:
            self._make_way(f"{error}; if nothing runs there any more, `shoptune sync` takes the workspace over")
            return {}
        self._reset(None)

        def expects_runs() -> bool:
            return not study.mirror and self._workspace.is_driven(study.name)

        def expects_trials() -> bool:
            return bool(study.definition.space) and self._workspace.is_driven(study.name)

        pages = {}
        self._start_mlflow(study)
        if mlflow := self.mlflow.root:
            page = _once_mirrored(lambda: experiment_page(mlflow, experiment), expects_runs)
            pages["MLflow"] = page or experiments_page(mlflow)
        if with_optuna and not self.optuna.problem and _once_mirrored(self._workspace.optuna.exists, expects_trials):
            self._start_optuna()
        if optuna := self.optuna.root:
            page = _once_mirrored(lambda: trials_page(optuna, study.name), expects_trials)
            pages = {"Optuna": page or f"{optuna}/dashboard"} | pages
        return pages

    def attend(self) -> dict[str, str]:
        """Stops and starts servers as things change. Returns what `start` does, if they have just come back."""
        machines = other_machines(self._workspace.locks)
        if self._is_waiting:
            return {} if machines else self._start_again()
        if writers := [machine for machine, writes in machines.items() if writes]:
            self._make_way(f"the workspace is in use on {writers[0]}")
            return {}
        for dashboard in (self.mlflow, self.optuna):
            if dashboard.root and dashboard.process and dashboard.process.poll() is not None:
                self._fail(dashboard, "it has stopped; its log is in the workspace")
        if not self.optuna.root and not self.optuna.problem and self._workspace.optuna.exists():
            self._start_optuna()  # a first search has begun
        return {}

    def _make_way(self, cause: str) -> None:
        self._servers.close()
        self._reset(cause)
        self._say(f"MLflow and optuna-dashboard have to wait: {cause}. The live page goes on.")

    def _reset(self, awaited: str | None) -> None:
        """No server is up. `awaited` says why none may start, if that is so."""
        self._is_waiting = awaited is not None
        for dashboard in (self.mlflow, self.optuna):
            dashboard.root = None
            dashboard.problem = awaited
        if not has_optuna_dashboard():
            self.optuna.problem = "it is not installed; pip install optuna-dashboard"

    def _start_mlflow(self, study: StoredStudy) -> None:
        workspace = self._workspace
        arguments = ["mlflow", "server", "--backend-store-uri", sqlite_uri(workspace.mlflow), "--workers", "1"]
        arguments += ["--no-serve-artifacts", "--default-artifact-root", workspace.artifacts.as_uri()]
        with self._starting(self.mlflow):
            with MirrorProcess(workspace, study, Target(), "prepare") as mirror:
                mirror.finish()
            for notice in mirror.notices():
                self._say(notice)
            if mirror.problem:
                raise ShoptuneError(f"{workspace.mlflow}: cannot open it: {mirror.problem}")
            self._launch(self.mlflow, arguments, self.port, "/health")

    def _start_optuna(self) -> None:
        # Not gunicorn, which kills a worker that a busy machine stalls, and keeps a socket in the user's home.
        arguments = ["optuna", sqlite_uri(self._workspace.optuna), "--server", "wsgiref", "--quiet"]
        with self._starting(self.optuna):
            self._launch(self.optuna, arguments, _free_port(self.port + 1, exactly=False), "/api/studies")

    @contextmanager
    def _starting(self, dashboard: Dashboard) -> Iterator[None]:
        try:
            self._workspace.create()
            if not os.access(self._workspace.folder, os.W_OK):
                raise ShoptuneError("it needs a workspace that can be written")
            yield
        except (ShoptuneError, OSError) as error:
            self._fail(dashboard, str(error))

    def _fail(self, dashboard: Dashboard, problem: str) -> None:
        dashboard.root = None
        dashboard.problem = problem
        self._say(f"{dashboard.title} is not available: {problem}")

    def _launch(self, dashboard: Dashboard, arguments: list[str], port: int, probe: str) -> None:
        """Returns once the server answers at the path `probe`."""
        process = self._servers.enter_context(_server(self._workspace, arguments, port))
        root = f"http://{HOST}:{port}"
        deadline = time.monotonic() + _START_SECONDS
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError):
                fetch(root + probe)
                dashboard.process = process
                dashboard.root = root
                return
            time.sleep(0.2)
        log = self._workspace.folder / f"{arguments[0]}.log"
        cause = f"no answer in {_START_SECONDS} s"
        if process.poll() is not None:
            cause = log.read_text(errors="replace").strip().split("\n")[-1][:400]
        raise ShoptuneError(f"it did not start: {cause}; see {log}")


def has_optuna_dashboard() -> bool:
    return importlib.util.find_spec("optuna_dashboard") is not None


def _once_mirrored(find: Callable[[], _Found], expected: Callable[[], bool]) -> _Found:
    """A study's page has an address only when its mirror has begun, which on a busy machine takes a while."""
    deadline = time.monotonic() + _START_SECONDS
    while True:
        more_to_come = expected() and time.monotonic() < deadline
        if (found := find()) or not more_to_come:
            return found
        time.sleep(0.5)


def _free_port(first: int, exactly: bool) -> int:
    probe = first_free(range(first, first + (1 if exactly else _PORTS_TRIED)))
    if probe is None:
        raise InputError(f"port {first} is in use; choose another with --port")
    with probe:
        return probe.getsockname()[1]


@contextmanager
def _server(workspace: Workspace, arguments: list[str], port: int) -> Iterator[subprocess.Popen[bytes]]:
    environment = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"} | mlflow_environment(own_store=True)
    environment.pop("MLFLOW_TRACKING_URI", None)
    arguments = [*arguments, "--host", HOST, "--port", str(port)]
    with (workspace.folder / f"{arguments[0]}.log").open("wb") as log:
        options: dict[str, Any] = {"cwd": workspace.locks, "stdout": log, "stderr": log, "env": environment}
        server = children.start("tracking.dashboards.server", *arguments, **options)
    with server:
        try:
            yield server
        finally:
            with suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGKILL)


def experiment_page(root: str, experiment: str, seconds: float = 30) -> str | None:
    """The first view of `experiment` on the MLflow server at `root`, if that tells it within so many `seconds`."""
    query = urlencode({"experiment_name": experiment})
    with suppress(*_NO_ANSWER):
        found = json.loads(fetch(f"{root}/api/2.0/mlflow/experiments/get-by-name?{query}", seconds))
        return f"{root}/{summary_fragment(found['experiment']['experiment_id'])}"
    return None


def experiments_page(root: str) -> str:
    """The list of all experiments on the MLflow server at `root`."""
    return f"{root}/#/experiments"


def trials_page(root: str, study: str) -> str | None:
    """The page of `study` in the optuna-dashboard at `root`, if that has it."""
    with suppress(*_NO_ANSWER):
        for found in json.loads(fetch(f"{root}/api/studies"))["study_summaries"]:
            if found["study_name"] == study:
                return f"{root}/dashboard/studies/{found['study_id']}"
    return None


def fetch(address: str, seconds: float = 30) -> bytes:
    """What `address` answers within so many `seconds`, with no proxy in between."""
    with _direct.open(address, timeout=seconds) as response:
        return response.read()
