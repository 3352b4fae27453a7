"""What many tests share: paths, the command, a runner without Ray, and a reader of MLflow."""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from solver import runs
from solver.isolation.solving import SolverProcesses
from solver.results import Ending, Outcome
from studies.kinds.registry import kind_of

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "example.json"
PUBLIC_DATA = Path(os.environ.get("SHOPTUNE_TEST_DATA", ROOT.parent / "shared" / "data"))
COMMAND = [str(Path(sys.executable).parent / "shoptune")]
TIMINGS = ["seconds", "busy_seconds", "cpu_seconds", "started", "node", "peak_memory_mb"]
PROCESSES = SolverProcesses()  # as a worker has them; they end with each test


def shoptune(*arguments, cwd=None, code=0, env=None, prefix=()):
    """Runs the real command, and checks its exit code and that it shows no traceback."""
    done = subprocess.run(
        [*prefix, *COMMAND, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == code, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def perform(request):
    return runs.perform(request, PROCESSES)


def write_study(folder, text, name="study"):
    path = Path(folder) / f"{name}.toml"
    path.write_text(text)
    return path


def repeatable(runs):
    return runs.drop(columns=TIMINGS)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def main_value(result):
    """Of a `Result` or an `Outcome`; None if the run failed."""
    return next(iter(result.values.values()), None)


def outcome_with(makespan):
    """Of a run of a shop that fails if it has no `makespan`."""
    return Outcome(Ending.ERROR, {}) if makespan is None else Outcome(Ending.OK, {"makespan": makespan})


class DirectRunner:
    """The study protocol, answered in this process by the real solver."""

    def __init__(self, outcomes=None):
        self.submitted, self.trials, self.references = [], {}, {}
        self.outcomes = {} if outcomes is None else outcomes

    def submit(self, request, slot):
        self.submitted.append((request, slot))

    def outcome(self, request):
        if request.key not in self.outcomes:
            self.outcomes[request.key] = perform(request).outcome
        return self.outcomes[request.key]

    def drain(self):
        for request, _ in self.submitted:
            self.outcome(request)

    def freeze_reference(self, instance_name, makespan):
        self.references[instance_name] = makespan

    def record_incumbents(self, incumbents, importances):
        pass

    def record_trial(self, trial):
        self.trials[trial.number] = trial

    def stage(self, name):
        return [(request, slot) for request, slot in self.submitted if slot.stage == name]


def mlflow_client(where):
    from mlflow import MlflowClient

    return MlflowClient(f"sqlite:///{where}/mlflow.db" if isinstance(where, Path) else where)


def mlflow_runs(where, study, summaries=False):
    client = mlflow_client(where)
    experiment, runs, token = client.get_experiment_by_name(study).experiment_id, [], None
    while True:
        runs += (page := client.search_runs([experiment], page_token=token))
        if not (token := page.token):
            return [run for run in runs if summaries or run.data.tags.get("shoptune.kind") != "summary"]


def assert_mirrored(where, study, export):
    """MLflow holds every run of the export exactly once, with its values, and nothing is left running."""
    everything = mlflow_runs(where, study, summaries=True)
    assert "RUNNING" not in {run.info.status for run in everything}
    assert len({run.data.tags["shoptune.id"] for run in everything}) == len(everything)
    runs = {run.data.tags["shoptune.id"][:12]: run for run in everything if run.data.tags["shoptune.kind"] == "run"}
    assert sorted(runs) == sorted(export["run"])
    assert sum("makespan" in run.data.metrics for run in everything) == (export["status"] == "ok").sum()
    for row in export.itertuples():
        run = runs[row.run]
        assert run.info.status == ("FINISHED" if row.status == "ok" else "FAILED")
        assert [run.data.params[name] for name in ("solver", "instance", "seed")] == [
            row.solver,
            row.instance,
            str(row.seed),
        ]
        if not pd.isna(row.makespan):
            assert run.data.metrics["makespan"] == pytest.approx(row.makespan, rel=1e-14)
            assert run.data.metrics["rpd"] == pytest.approx(row.rpd, abs=1e-12)


def conduct(study, runner):
    return kind_of(study).conduct(study, runner)


def count_runs(study):
    return kind_of(study).count_runs(study)


def usable_cores(study):
    return kind_of(study).usable_cores(study)


def budget_columns(limit):
    """What the ledger's frames say of a run with this `Budget`."""
    return {"budget": str(limit), "budget_unit": limit.unit, "budget_amount": limit.as_dict()[limit.unit]}
