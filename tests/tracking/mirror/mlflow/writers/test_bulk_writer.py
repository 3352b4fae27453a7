"""Runs written in bulk, against those that MLflow's own client writes."""

import sqlite3
from contextlib import closing

import pytest
from ledgers import SHOP, Scribe, mirror, postgres
from sqlalchemy import Engine, event
from sqlalchemy.pool import Pool
from support import assert_mirrored, mlflow_client

import harness
from tracking.mirror.mlflow.sql_store import prepare_own_store
from tracking.mirror.mlflow.writers.bulk_writer import BulkWriter
from tracking.mirror.mlflow.writers.client_writer import ClientWriter
from tracking.records.overview import TrialRecord
from tracking.workspace import Workspace


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def uri(request, tmp_path):
    if request.param == "sqlite":
        yield f"sqlite:///{tmp_path}/team.db"
    else:
        with postgres() as database:
            yield database


def everything(uri):
    """All that the client can read of each run, by entry, but for its id and the time at which it was logged."""
    client = mlflow_client(uri)
    runs = client.search_runs([client.get_experiment_by_name("study").experiment_id], run_view_type=3)
    uids, read = {run.info.run_id: run.data.tags["shoptune.id"] for run in runs}, {}
    for run in runs:
        run_id, tags = run.info.run_id, dict(run.data.tags)
        info = dict(run.info) | {"run_id": None, "experiment_id": None}
        info["artifact_uri"] = info["artifact_uri"].replace(run_id, "")
        tags |= {"mlflow.parentRunId": uids.get(tags.get("mlflow.parentRunId")), "shoptune.session": None}
        tags["shoptune.checked"] = None
        histories = {
            name: sorted(
                (point.step, point.value, name == "best_makespan" and point.timestamp)
                for point in client.get_metric_history(run_id, name)
            )
            for name in run.data.metrics
        }
        assert read.setdefault(uids[run_id], (info, tags, run.data.params, run.data.metrics, histories))[0] is info
    return read


def first_session(scribe):
    scribe.solve(range(4))
    scribe.solve([4], error="a NUL \0, and 'quotes'")
    scribe.end()


def second_session(scribe):
    """Drops a run, retries the failed one, improves the reference and records a trial again."""
    scribe.begin()
    scribe.solve(range(1, 5))
    scribe.solve([5], makespan=70.25)
    scribe.recorder.record_trial(TrialRecord(2, {"rate": 2 / 7, "elitist": True}, "sampler", "dropped", 9.5, 3))
    scribe.end()


def test_a_run_written_in_bulk_reads_back_as_one_written_by_the_client(tmp_path, uri):
    with Scribe(tmp_path, trials=True) as scribe:
        for session in (first_session, second_session):
            session(scribe)
            mirror(tmp_path, by_client=True)
            assert isinstance(mirror(tmp_path, uri=uri), BulkWriter)
            assert everything(uri) == everything(tmp_path)
            assert_mirrored(uri, "study", harness.export("study", tmp_path))
    held = {(info["run_name"], info["lifecycle_stage"]): rest for info, *rest in everything(uri).values()}
    assert {name for name, stage in held if stage == "deleted"} == {"trial 0", f"it's = 100% {SHOP.name} #0"}
    assert held["trial 2", "active"][2] == {"mean_rpd": 9.5, "runs": 3}
    assert everything(uri)[held[f"it's = 100% {SHOP.name} #5", "active"][0]["mlflow.parentRunId"]][2]["trial"] == "5"


@pytest.mark.parametrize("client_first", [True, False])
def test_each_writer_goes_on_from_the_other_without_doubles(tmp_path, client_first):
    with Scribe(tmp_path, trials=True) as scribe:
        for session, by_client in [(first_session, client_first), (second_session, not client_first)]:
            session(scribe)
            mirror(tmp_path, by_client=by_client)
        scribe.begin()
        scribe.solve(range(7))
        scribe.end()
    mirror(tmp_path, by_client=client_first)
    assert_mirrored(tmp_path, "study", harness.export("study", tmp_path))
    assert len(everything(tmp_path)) == 1 + 7 + 7


def test_tables_of_another_shape_are_left_to_the_client(tmp_path):
    with Scribe(tmp_path) as scribe:
        first_session(scribe)
    prepare_own_store(Workspace(tmp_path), pytest.fail)
    with closing(sqlite3.connect(tmp_path / "mlflow.db")) as store:
        store.execute("ALTER TABLE latest_metrics ADD COLUMN unit TEXT")
    assert isinstance(mirror(tmp_path), ClientWriter)
    assert_mirrored(tmp_path, "study", harness.export("study", tmp_path))


def test_a_new_run_costs_the_store_the_same_whatever_it_holds_and_a_better_reference_few_statements(tmp_path):
    steps, statements = [], []

    def count(connection, *rest):
        connection.set_progress_handler(lambda: steps.append(1), 100)

    def note(connection, cursor, statement, *rest):
        statements.append(statement)

    def cost(folder, size, makespan):
        with Scribe(folder, trials=True) as scribe:
            scribe.solve(range(size))
            scribe.solve([size], makespan)
            scribe.end()
        steps.clear()
        statements.clear()
        mirror(folder)
        return len(steps), len(statements)

    event.listen(Pool, "checkout", count)
    event.listen(Engine, "before_cursor_execute", note)
    try:
        costs = {}
        for size in (20, 900):
            cost(tmp_path / str(size), size - 1, None)
            costs[size] = cost(tmp_path / str(size), size, None)[0], cost(tmp_path / str(size), size + 1, 50.0)[1]
    finally:
        event.remove(Pool, "checkout", count)
        event.remove(Engine, "before_cursor_execute", note)
    assert costs[900] == pytest.approx(costs[20], rel=0.2)
    assert_mirrored(tmp_path / "900", "study", harness.export("study", tmp_path / "900"))


def test_the_dashboards_search_grows_no_faster_than_the_runs(tmp_path):
    def count(connection, *rest):
        connection.set_progress_handler(lambda: steps.append(1), 100)

    costs = []
    for size in (100, 400):
        with Scribe(tmp_path / str(size)) as scribe:
            scribe.solve(range(size))
            scribe.end()
        mirror(tmp_path / str(size))
        client, steps = mlflow_client(tmp_path / str(size)), []
        event.listen(Pool, "checkout", count)
        try:
            for wanted in ("", "params.algorithm = 'ga' and params.elitist = 'true'"):
                [best] = client.search_runs(["1"], wanted, max_results=1, order_by=["metrics.rpd"])
                assert best.data.metrics["rpd"] == 0
        finally:
            event.remove(Pool, "checkout", count)
        costs.append(len(steps))
    assert costs[0] < costs[1] < 5 * costs[0]
