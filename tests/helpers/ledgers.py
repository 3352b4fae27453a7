"""Ledgers with made-up results, written without Ray; the mirror's work in this process; PostgreSQL and MLflow."""

import glob
import http.client
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import zlib
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import pytest
from support import free_port, wait_for

from instances.generator import generate
from solver.budget import Budget
from solver.criterion import Criterion
from solver.problems.shop import pack
from solver.registry import BUILT_IN
from solver.results import Effort, Ending, Result
from solver.runs import RunRequest
from solver.schedules.rows import Assignment, Point
from tracking.ledger.connection import open_ledger
from tracking.ledger.reader import StudyRecords
from tracking.ledger.writer import InstanceRecord, Recorder, SolvedRun
from tracking.mirror.target import Target
from tracking.records.definition import Definition, StoredBudget
from tracking.records.overview import TrialRecord
from tracking.workspace import Workspace

SHOP = generate(1, 1)
HISTORY = tuple(Point(1 + step * step, step / 100, 900.0 - step) for step in range(30))
BENCHMARK = Definition(
    "benchmark",
    instances={SHOP.name: SHOP.digest},
    budgets=(StoredBudget("1000 evaluations", Budget(evaluations=1000)),),
)
TABLE = replace(BENCHMARK, kind="orthogonal", levels={"rate": [0, 1]})
SEARCH = replace(BENCHMARK, kind="tune", space={"kind": {"choices": ["a", "b"]}})


class Scribe(ExitStack):
    """Writes a study as a driver would. With `trials`, each run has a trial of its own."""

    def __init__(self, folder, name="study", trials=False):
        super().__init__()
        self.name, self.trials, workspace = name, trials, Workspace(folder)
        workspace.create()
        self.ledger = self.enter_context(open_ledger(workspace, create=True))
        self.begin()

    def begin(self):
        definition = TABLE if self.trials else BENCHMARK
        self.recorder = Recorder(self.ledger, self.name, Criterion())
        self.recorder.begin("", "", definition, [InstanceRecord(SHOP, None, "study", None)], 0)

    def solve(self, numbers, makespan=None, error=None):
        done = []
        for number in numbers:
            params = {"rate": number / 7, "elitist": True} | ({"depth": number} if number % 2 else {})
            if self.trials:
                self.recorder.record_trial(TrialRecord(number, params, "sampler", "running", None, 0))
            request = RunRequest(SHOP, BUILT_IN["ga"], params, Budget(evaluations=1000), number)
            stage, trial = ("search", number) if self.trials else ("1000 evaluations", None)
            row = self.recorder.row_for(request, stage, "it's = 100%", number, trial)
            if not self.recorder.claim(row, failures_too=False):
                span = makespan or 100.0 + number
                solution = zlib.compress(pack([Assignment(0, 0, 0, 0, 0, span)]))
                result = Result({"makespan": span}, effort=Effort(1000, 0, 0.5), history=HISTORY, solution=solution)
                if error:
                    result = Result(ending=Ending.ERROR, error=error)
                done.append(SolvedRun(request, result, [row]))
            if self.trials:
                self.recorder.record_trial(TrialRecord(number, params, "sampler", "complete", number / 3, 1))
        if done:
            self.recorder.record(done)

    def end(self):
        self.recorder.end("finished", {})


def mirror(folder, name="study", uri="", by_client=False):
    """What the mirror's process does for a study that has ended, but for its artifacts. Returns the writer."""
    from mlflow import MlflowClient

    from tracking.mirror.mlflow.copying import Mirror
    from tracking.mirror.mlflow.sql_store import prepare_database, prepare_own_store
    from tracking.mirror.mlflow.store import choose_writer, open_experiment
    from tracking.mirror.mlflow.writers.client_writer import ClientWriter
    from tracking.mirror.mlflow.writers.run_index import RunIndex

    workspace, target = Workspace(folder), Target(uri)
    if not target.is_server:
        prepare_database(uri) if uri else prepare_own_store(workspace, pytest.fail)
    client = MlflowClient(target.address(workspace))
    experiment = open_experiment(client, workspace, target, name)
    with open_ledger(workspace) as ledger:
        records = StudyRecords(ledger, name)
        uid, index = records.study().uid, RunIndex(workspace.folder / "index.db")
        if by_client:
            writer = ClientWriter(client, experiment.experiment_id, uid, index, 1, lambda runs: None)
        else:
            writer = choose_writer(client, experiment, workspace, target, uid, lambda runs: None)
        with closing(writer):
            copy = Mirror(client, experiment, writer, records, thorough=False)
            while copy.step():
                pass
            writer.settle()
    return writer


@contextmanager
def postgres():
    programs = sorted(glob.glob("/usr/lib/postgresql/*/bin/initdb")) or [shutil.which("initdb")]
    if not programs[-1]:
        pytest.skip("needs PostgreSQL")
    binaries, port = Path(programs[-1]).parent, free_port()
    with tempfile.TemporaryDirectory() as folder:
        user = {"user": "postgres", "cwd": folder} if os.geteuid() == 0 else {}  # it refuses to run as root
        if user:
            shutil.chown(folder, "postgres")
        subprocess.run(
            [binaries / "initdb", "-D", folder, "-U", "tests", "-A", "trust", "--no-sync"], check=True, **user
        )
        options = f"-h 127.0.0.1 -p {port} -k {folder} -F"
        subprocess.run(
            [binaries / "pg_ctl", "-D", folder, "-o", options, "-l", f"{folder}/log", "-w", "start"], check=True, **user
        )
        try:
            yield f"postgresql+psycopg2://tests@127.0.0.1:{port}/postgres"
        finally:
            subprocess.run([binaries / "pg_ctl", "-D", folder, "-m", "immediate", "stop"], check=True, **user)


@contextmanager
def mlflow_server(folder, database, *options, **variables):
    """Yields its port."""
    port = free_port()

    def answers():
        with suppress(OSError), closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
            connection.request("GET", "/health")
            return connection.getresponse()

    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", database, "--workers", "1"]
    process = subprocess.Popen(
        [*command, "--host", "127.0.0.1", "--port", str(port), *options],
        cwd=folder,
        env=os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"} | variables,
        start_new_session=True,
    )
    try:
        wait_for(answers)
        yield port
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
