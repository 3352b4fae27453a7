"""MLflow's UI and optuna-dashboard on a workspace, listening on loopback only."""

import importlib.util
import json
import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlencode

from instances.errors import InputError, ShoptuneError
from tracking.ledger.definition import DefinitionView
from tracking.mirror.mlflow.entries import VIEW
from tracking.mirror.process import MirrorProcess
from tracking.mirror.target import Target, mlflow_environment, sqlite_uri
from tracking.workspace import Workspace

HOST = "127.0.0.1"
_START_SECONDS = 120
_Found = TypeVar("_Found")
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Dashboards(NamedTuple):
    mlflow: str
    optuna: str | None
    servers: list[subprocess.Popen[bytes]]

    def wait(self) -> None:
        while all(server.poll() is None for server in self.servers):
            time.sleep(0.5)
        raise ShoptuneError("a dashboard has stopped; its log is in the workspace")


def has_optuna_dashboard() -> bool:
    return importlib.util.find_spec("optuna_dashboard") is not None


@contextmanager
def serve(
    workspace: Workspace,
    header: dict[str, Any],
    experiment: str,
    port: int | None,
    with_optuna: bool,
    say: Callable[[str], None],
) -> Iterator[Dashboards]:
    """Yields the addresses of a study's pages once the servers answer. `experiment` is its name in MLflow."""
    study = header["name"]

    def expects_runs() -> bool:
        return not header["mirror"] and workspace.is_driven(study)

    def expects_trials() -> bool:
        return DefinitionView.of(header["definition"]).has_search_space and workspace.is_driven(study)

    mlflow_port = _free_port(port or 5000, exactly=port is not None)
    with MirrorProcess(workspace, header, Target(), "prepare") as mirror:
        mirror.finish()
    for notice in mirror.notices():
        say(notice)
    if mirror.problem:
        raise ShoptuneError(f"{workspace.mlflow}: cannot open it: {mirror.problem}")
    with ExitStack() as stack:
        arguments = ["mlflow", "server", "--backend-store-uri", sqlite_uri(workspace.mlflow), "--workers", "1"]
        arguments += ["--no-serve-artifacts", "--default-artifact-root", workspace.artifacts.as_uri()]
        servers = [stack.enter_context(_server(workspace, arguments, mlflow_port))]
        root, optuna = f"http://{HOST}:{mlflow_port}", None
        _await(root + "/health", servers[0], workspace.folder / "mlflow.log")
        page = _once_mirrored(lambda: _table_of_runs(root, experiment), expects_runs) or "/#/experiments"
        if with_optuna and _once_mirrored(workspace.optuna.exists, expects_trials):
            optuna_port = _free_port(mlflow_port + 1, exactly=False)
            # Not gunicorn, which kills a worker that a busy machine stalls, and keeps a socket in the user's home.
            arguments = ["optuna", sqlite_uri(workspace.optuna), "--server", "wsgiref", "--quiet"]
            servers.append(stack.enter_context(_server(workspace, arguments, optuna_port)))
            base = f"http://{HOST}:{optuna_port}"
            _await(base + "/api/studies", servers[1], workspace.folder / "optuna.log")
            optuna = base + (_once_mirrored(lambda: _page_of_trials(base, study), expects_trials) or "/dashboard")
        yield Dashboards(root + page, optuna, servers)


def _once_mirrored(find: Callable[[], _Found], expected: Callable[[], bool]) -> _Found:
    """A study's page has an address only when its mirror has begun, which on a busy machine takes a while."""
    deadline = time.monotonic() + _START_SECONDS
    while True:
        more_to_come = expected() and time.monotonic() < deadline
        if (found := find()) or not more_to_come:
            return found
        time.sleep(0.5)


def _table_of_runs(root: str, experiment: str) -> str | None:
    query = urlencode({"experiment_name": experiment})
    try:
        found = _get(f"{root}/api/2.0/mlflow/experiments/get-by-name?{query}")
    except OSError:
        return None
    view = {"viewStateShareKey": VIEW, "workflowType": "machine_learning"}
    return f"/#/experiments/{json.loads(found)['experiment']['experiment_id']}/runs?{urlencode(view)}"


def _page_of_trials(root: str, study: str) -> str | None:
    with suppress(OSError):
        for found in json.loads(_get(root + "/api/studies"))["study_summaries"]:
            if found["study_name"] == study:
                return f"/dashboard/studies/{found['study_id']}"
    return None


def _free_port(first: int, exactly: bool) -> int:
    for port in range(first, first + 1 if exactly else min(first + 100, 65536)):
        with socket.socket() as probe, suppress(OSError):
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((HOST, port))
            return port
    raise InputError(f"port {first} is in use; choose another with --port")


@contextmanager
def _server(workspace: Workspace, arguments: list[str], port: int) -> Iterator[subprocess.Popen[bytes]]:
    environment = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"} | mlflow_environment(own_store=True)
    environment.pop("MLFLOW_TRACKING_URI", None)
    command = [
        sys.executable,
        "-P",
        "-m",
        "tracking.dashboards.server",
        *arguments,
        "--host",
        HOST,
        "--port",
        str(port),
    ]
    with (workspace.folder / f"{arguments[0]}.log").open("wb") as log:
        options: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": log, "stderr": log, "env": environment}
        server = subprocess.Popen(command, cwd=workspace.folder / "locks", start_new_session=True, **options)
    with server:
        try:
            yield server
        finally:
            with suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGKILL)


def _get(address: str) -> bytes:
    with _direct.open(address, timeout=30) as response:
        return response.read()


def _await(address: str, server: subprocess.Popen[bytes], log: Path) -> bytes:
    deadline = time.monotonic() + _START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(OSError):
            return _get(address)
        time.sleep(0.2)
    last = log.read_text(errors="replace").strip().split("\n")[-1][:400]
    cause = f"no answer in {_START_SECONDS} s" if server.poll() is None else last
    raise ShoptuneError(f"a dashboard did not start: {cause}; see {log}")
