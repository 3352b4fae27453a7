"""The dashboards open on a study's own pages."""

import json
import os
import signal
import urllib.request

import pytest
from ledgers import SEARCH, Scribe
from support import free_port

import harness
from harness.live.routes import live_app
from tracking.dashboards.serving import Dashboards
from tracking.ledger.connection import open_ledger
from tracking.ledger.destination import read_destination
from tracking.ledger.reader import StudyRecords
from tracking.ledger.writer import note_mirrored
from tracking.records.overview import TrialRecord
from tracking.workspace import Workspace


@pytest.mark.slow
def test_the_dashboards_find_a_named_experiment_under_any_path(tmp_path):
    folder = tmp_path / "50%" / "цех a%41?#"
    workspace = Workspace(folder)
    with Scribe(folder) as scribe:
        scribe.recorder.begin("", "", SEARCH, [], 0)
        scribe.recorder.record_trial(TrialRecord(0, {"kind": "a"}, "sampler", "complete", 4.0, 1))
        scribe.end()
        harness.sync("study", folder, experiment="/Users/me/a & b")
        records = StudyRecords(scribe.ledger, "study")
        header, experiment = records.study(), read_destination(records).experiment
    said = []
    with Dashboards(workspace, free_port(), said.append) as dashboards:
        live = live_app(workspace, dashboards, None).test_client()
        assert "MLflow is starting" in live.get("/mlflow?study=study").text
        pages = dashboards.start(header, experiment, with_optuna=False)
        root, _, page = pages["MLflow"].partition("/#/experiments/")
        question = f"{root}/api/2.0/mlflow/experiments/get?experiment_id={page.partition('/')[0]}"
        with urllib.request.urlopen(question) as answer:
            assert json.load(answer)["experiment"]["name"] == "/Users/me/a & b"
        assert live.get("/mlflow?study=study").location == pages["MLflow"]

        dashboards.attend()  # as when the first search begins after `ui`
        assert "/dashboard/studies/" in live.get("/optuna?study=study").location
        assert said == []

        with open_ledger(workspace) as ledger:
            note_mirrored(ledger, "study", root, 0)  # as if this server were a team's
        assert live.get("/mlflow?study=study").location == pages["MLflow"]

        os.killpg(dashboards.mlflow.process.pid, signal.SIGKILL)
        dashboards.mlflow.process.wait()
        dashboards.attend()
        assert said == ["MLflow is not available: it has stopped; its log is in the workspace"]
        assert live.get("/mlflow?study=study").location == f"{root}/#/experiments"
    assert [path.name for path in [*tmp_path.iterdir(), *folder.parent.iterdir()]] == ["50%", folder.name]
