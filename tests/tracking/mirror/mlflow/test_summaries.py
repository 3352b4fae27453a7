"""Summary runs, saved views and the experiment's description, for overviews that are made up."""

import json
import time

import pytest
from ledgers import Scribe, mirror
from support import mlflow_client, mlflow_runs

from tracking.ledger.reader import StudyRecords
from tracking.mirror.mlflow import summaries
from tracking.mirror.mlflow.copying import Mirror
from tracking.mirror.mlflow.writers.bulk_writer import BulkWriter
from tracking.mirror.mlflow.writers.client_requests import ClientRequests
from tracking.records.overview import Course, Incumbent, Overview, Standing

NOTE = "mlflow.note.content"
VIEW = "mlflow.sharedViewState.shoptune"


def standings(**courses):
    rows = [
        Standing(solver, points[-1][1], 1, 0, "1 s", rank=rank)
        for rank, (solver, points) in enumerate(courses.items(), 1)
    ]
    return Overview(standings=rows, courses=[Course(solver, "1 s", points) for solver, points in courses.items()])


def summary_runs(folder):
    runs = mlflow_runs(folder, "study", summaries=True)
    return [run for run in runs if run.data.tags["shoptune.kind"] == "summary"]


def series(folder):
    """By the names of the summaries."""
    client, found = mlflow_client(folder), {}
    for run in summary_runs(folder):
        assert run.info.run_name not in found
        history = client.get_metric_history(run.info.run_id, "summary/mean_rpd")
        found[run.info.run_name] = sorted((point.step, point.value) for point in history)
    return found


def conclude(folder, overview, by_client=False):
    with Scribe(folder) as scribe:
        scribe.solve(range(4))
        scribe.recorder.end("finished", {}, lambda: overview)
    mirror(folder, by_client=by_client)


@pytest.mark.parametrize("by_client", [False, True])
def test_an_edit_leaves_the_ledgers_series_and_the_users_notes(tmp_path, by_client):
    conclude(tmp_path, standings(a=[(2, 3.0), (4, 1.0)], b=[(2, 2.0), (4, 2.5)]), by_client)
    assert series(tmp_path) == {"a: 1.00%": [(2, 3.0), (4, 1.0)], "b: 2.50%": [(2, 2.0), (4, 2.5)]}
    first, second, *others = mlflow_runs(tmp_path, "study", summaries=True)
    assert [first.data.tags["solver"], second.data.tags["solver"]] == ["a", "b"]
    assert (first.data.metrics, first.data.params) == ({"summary/mean_rpd": 1.0, "summary/rank": 1}, {})
    [study] = [run for run in others if run.data.tags["shoptune.kind"] == "study"]
    assert study.data.metrics["mean_rpd"] == 1.0
    assert study.data.metrics["pooled_mean_rpd"] == pytest.approx(1.5)

    mlflow_client(tmp_path).set_tag(second.info.run_id, NOTE, "Mine.")
    conclude(tmp_path, standings(b=[(2, 0.5)]), by_client)
    assert series(tmp_path) == {"b: 0.50%": [(2, 0.5)]}
    [kept] = summary_runs(tmp_path)
    assert kept.data.tags[NOTE] == "Mine."
    conclude(tmp_path, standings(b=[(2, 0.5)]), by_client)
    assert [run.info.run_id for run in summary_runs(tmp_path)] == [kept.info.run_id]


def test_a_live_summary_grows_ahead_of_a_backlog_and_outlives_a_kill(tmp_path, monkeypatch):
    monkeypatch.setattr(summaries, "_LONGEST_PAUSE", 0)
    monkeypatch.setattr(BulkWriter, "page", 1)
    best = [Incumbent(trial, {"rate": trial / 10}, 9.0 - trial, 2 * trial) for trial in (1, 2, 3)]
    with Scribe(tmp_path) as scribe:
        writer = mirror(tmp_path)
        client = mlflow_client(tmp_path)
        copy = Mirror(
            client, client.get_experiment_by_name("study"), writer, StudyRecords(scribe.ledger, "study"), False
        )
        scribe.solve(range(9))
        for known in (1, 2):
            scribe.recorder.record_overview(Overview(incumbents=best[:known]))
            assert copy.step()
        assert series(tmp_path) == {"best: 7.00%, trial 2": [(2, 8.0), (4, 7.0)]}
        [newest] = summary_runs(tmp_path)
        assert newest.info.start_time <= time.time() * 1000
        assert (newest.info.status, newest.data.tags["best.rate"]) == ("RUNNING", "0.2")
        assert len(client.search_runs([newest.info.experiment_id], "tags.`shoptune.kind` = 'summary'", 3)) == 1

        scribe.recorder.end("finished", {}, lambda: Overview(incumbents=best))
    with monkeypatch.context() as killed, pytest.raises(ZeroDivisionError):
        killed.setattr(ClientRequests, "_set_status", lambda *arguments: 1 / 0)
        mirror(tmp_path)
    mirror(tmp_path)
    assert series(tmp_path) == {"best: 6.00%, trial 3": [(2, 8.0), (4, 7.0), (6, 6.0)]}
    assert summary_runs(tmp_path)[0].info.status == "FINISHED"


def test_the_view_of_an_earlier_release_is_renewed_and_users_edits_are_kept(tmp_path):
    conclude(tmp_path, standings(**{"<b>[x](y)": [(4, 1.0)]}))
    client = mlflow_client(tmp_path)
    experiment = client.get_experiment_by_name("study")
    assert r"&lt;b&gt;\[x\]\(y\): 1.00%" in experiment.tags[NOTE]
    columns = ["metrics.`rpd`", "metrics.`makespan`", "metrics.`seconds`", "metrics.`mean_rpd`"]
    columns += ["params.`solver`", "params.`instance`", "params.`stage`"]
    released = json.dumps({"orderByKey": "metrics.`rpd`", "orderByAsc": True, "selectedColumns": columns})
    client.set_experiment_tag(experiment.experiment_id, VIEW, released)
    conclude(tmp_path, standings(a=[(4, 2.0)]))
    tags = client.get_experiment_by_name("study").tags
    assert json.loads(tags[VIEW])["name"] == "Summaries"
    assert "a: 2.00%" in tags[NOTE]

    narrow = tags[VIEW].replace("Standings", "How the study stands").replace(r"columns\": 1", r"columns\": 2")
    client.set_experiment_tag(experiment.experiment_id, VIEW, narrow)
    conclude(tmp_path, standings(a=[(4, 2.5)]))
    assert r"columns\": 1" in client.get_experiment_by_name("study").tags[VIEW]

    edits = {VIEW: "{}", NOTE: "Ours. " + tags[NOTE]}
    for name, value in edits.items():
        client.set_experiment_tag(experiment.experiment_id, name, value)
    conclude(tmp_path, standings(a=[(4, 3.0)]))
    assert edits.items() <= client.get_experiment_by_name("study").tags.items()
