"""The mirror's cursor, and what users have written in MLflow."""

import shutil
import sqlite3
from contextlib import closing

import pytest
from ledgers import Scribe, mirror
from support import assert_mirrored, mlflow_client, mlflow_runs

import harness
from tracking.mirror.mlflow import copying
from tracking.mirror.mlflow.entries import VERDICT, study_entry
from tracking.mirror.mlflow.writers.bulk_writer import BulkWriter
from tracking.records.overview import TrialRecord

NOTE = "mlflow.note.content"


def conclude(folder, runs, verdict, by_client=False):
    with Scribe(folder) as scribe:
        scribe.solve(range(runs))
        scribe.recorder.end("finished", {"verdict": verdict, "best": {"params": {"rate": 0.5}}})
    mirror(folder, by_client=by_client)
    return run_of_kind(folder, "study")


def run_of_kind(folder, kind):
    return next(run for run in mlflow_runs(folder, "study") if run.data.tags["shoptune.kind"] == kind)


@pytest.mark.parametrize("more", ["runs", "trials"])
def test_the_cursor_waits_for_both_runs_and_trials(tmp_path, monkeypatch, more):
    monkeypatch.setattr(BulkWriter, "page", 2)
    with Scribe(tmp_path, trials=more == "trials") as scribe:
        scribe.solve(range(7 if more == "runs" else 1))
        for number in range(1, 7) if more == "trials" else []:
            scribe.recorder.record_trial(TrialRecord(number, {"rate": 0.5}, "sampler", "dropped", None, 0))
        scribe.end()
    mirror(tmp_path)
    kinds = [run.data.tags["shoptune.kind"] for run in mlflow_runs(tmp_path, "study")]
    assert kinds.count(more.removesuffix("s")) == 7


def test_a_ledger_restored_from_an_older_copy_is_mirrored_from_its_start(tmp_path):
    with Scribe(tmp_path) as scribe:
        scribe.solve(range(3))
        scribe.end()
        with closing(sqlite3.connect(tmp_path / "backup.db")) as backup:
            scribe.ledger.backup(backup)
        scribe.begin()
        scribe.solve([1, 2])  # which drops a run
        scribe.end()
    mirror(tmp_path)
    shutil.copyfile(tmp_path / "backup.db", tmp_path / "results.db")
    mirror(tmp_path)
    assert len(mlflow_runs(tmp_path, "study")) == 1 + 3
    assert_mirrored(tmp_path, "study", harness.export("study", tmp_path))


@pytest.mark.parametrize("by_client", [False, True])
def test_what_a_user_typed_outlives_a_new_verdict_and_a_sync(tmp_path, by_client):
    assert conclude(tmp_path, 2, "A wins.", by_client).data.tags[NOTE] == "A wins."
    study = conclude(tmp_path, 3, "B wins.", by_client)
    assert study.data.tags[NOTE] == "B wins."
    client, edited = mlflow_client(tmp_path), [study.info.run_id, run_of_kind(tmp_path, "run").info.run_id]
    typed = {NOTE: "For table 3.", "verdict": "doubtful", "mlflow.runName": "renamed"}
    for run_id in edited:
        for name, value in typed.items():
            client.set_tag(run_id, name, value)
    client.set_experiment_tag(study.info.experiment_id, NOTE, "Ours.")
    with Scribe(tmp_path) as scribe:
        scribe.solve(range(3))
        scribe.solve([3], makespan=50.0)  # every run gets another RPD
        scribe.recorder.end("finished", {"verdict": "C wins."})
    mirror(tmp_path, by_client=by_client)
    harness.sync("study", tmp_path, quiet=True)
    for run in map(client.get_run, edited):
        assert typed.items() <= run.data.tags.items()
        assert run.info.run_name == "renamed"
    assert client.get_run(study.info.run_id).data.tags[VERDICT] == "C wins."
    assert client.get_experiment(study.info.experiment_id).tags[NOTE] == "Ours."


def test_a_deleted_description_stays_deleted(tmp_path):
    study = conclude(tmp_path, 2, "A wins.")
    mlflow_client(tmp_path).delete_tag(study.info.run_id, NOTE)
    assert NOTE not in conclude(tmp_path, 3, "B wins.").data.tags


@pytest.mark.parametrize("typed", [None, "For table 3."])
def test_a_description_of_an_earlier_release_follows_the_verdict_unless_it_was_edited(tmp_path, monkeypatch, typed):
    def as_released(header, totals):
        entry = study_entry(header, totals)
        if VERDICT in entry.tags:
            entry.tags[NOTE] = entry.tags.pop(VERDICT)
        return entry

    with monkeypatch.context() as patch:
        patch.setattr(copying, "study_entry", as_released)
        study = conclude(tmp_path, 2, "A wins.")
    if typed:
        mlflow_client(tmp_path).set_tag(study.info.run_id, NOTE, typed)
    assert conclude(tmp_path, 3, "B wins.").data.tags[NOTE] == (typed or "B wins.")
