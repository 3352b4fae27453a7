"""The dashboards open on a study's own pages."""

import json
import urllib.request

import pytest
from ledgers import SEARCH, Scribe

import harness
from tracking.dashboards.serving import serve
from tracking.ledger.destination import read_destination
from tracking.ledger.reader import StudyRecords
from tracking.workspace import Workspace


@pytest.mark.slow
def test_the_dashboards_find_a_named_experiment_under_any_path(tmp_path):
    folder = tmp_path / "50%" / "цех a%41?#"
    with Scribe(folder) as scribe:
        scribe.recorder.begin("", "", SEARCH, [], 0)
        scribe.recorder.record_trial(0, {"kind": "a"}, "sampler", "complete", 4.0, 1)
        scribe.end()
        harness.sync("study", folder, experiment="/Users/me/a & b")
        records = StudyRecords(scribe.ledger, "study")
        header, experiment = records.header(), read_destination(records).experiment
    with serve(Workspace(folder), header, experiment, None, True, pytest.fail) as dashboards:
        root, _, page = dashboards.mlflow.partition("/#/experiments/")
        question = f"{root}/api/2.0/mlflow/experiments/get?experiment_id={page.partition('/')[0]}"
        with urllib.request.urlopen(question) as answer:
            assert json.load(answer)["experiment"]["name"] == "/Users/me/a & b"
        assert "/dashboard/studies/" in dashboards.optuna
    assert [path.name for path in [*tmp_path.iterdir(), *folder.parent.iterdir()]] == ["50%", folder.name]
