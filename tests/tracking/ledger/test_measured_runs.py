"""A solver's measurements and its version, in the export and in MLflow."""

from dataclasses import replace

import pytest
from ledgers import SHOP, Scribe, mirror
from support import mlflow_client

import harness
from solver.budget import Budget
from solver.registry import BUILT_IN
from solver.results import Result
from solver.runs import RunRequest
from tracking.ledger.writer import SolvedRun
from tracking.mirror.target import Target
from tracking.workspace import Workspace

MEASURED = {"restarts": 3, "lower_bound": 4.5, "rate": 7, "measured_rate": 8, "rpd": 9}
SHOWN = {"restarts": 3, "measured_lower_bound": 4.5, "measured_measured_rate": 7, "measured_rate": 8, "measured_rpd": 9}


def record(folder, params):
    """Two runs, of which the second has measurements."""
    with Scribe(folder) as scribe:
        scribe.solve([0])
        request = RunRequest(SHOP, replace(BUILT_IN["ga"], version="mine-2"), params, Budget(evaluations=1000), 1)
        row = scribe.recorder.row_for(request, "1000 evaluations", "mine", 1, None)
        result = Result({"makespan": 100.0}, measurements=MEASURED)
        scribe.recorder.record([SolvedRun(request, result, [row])])
        scribe.end()


def test_the_export_has_them_beside_our_columns_and_the_parameters(tmp_path):
    record(tmp_path, {"rate": 0.5})
    runs = harness.export("study", tmp_path)
    assert runs["version"].tolist() == [BUILT_IN["ga"].version, "mine-2"]
    assert runs.loc[1, list(SHOWN)].to_dict() == SHOWN
    assert runs.loc[0, list(SHOWN)].isna().all()
    assert runs.loc[1, ["rate", "rpd"]].tolist() == [0.5, 0]
    assert runs["restarts"].dtype == "Int64"


def test_a_parameter_called_version_keeps_its_name(tmp_path):
    record(tmp_path, {"version": 4})
    assert harness.export("study", tmp_path).loc[1, ["version", "run_version"]].tolist() == [4, "mine-2"]


@pytest.mark.parametrize("by_client", [False, True])
def test_both_writers_bring_them_to_mlflow(tmp_path, by_client):
    record(tmp_path, {"rate": 0.5})
    mirror(tmp_path, by_client=by_client)
    client = mlflow_client(Target("").address(Workspace(tmp_path)))
    [run] = client.search_runs([client.get_experiment_by_name("study").experiment_id], "metrics.restarts > 0")
    assert run.data.metrics.items() >= (SHOWN | {"rpd": 0}).items()
