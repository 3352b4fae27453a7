"""Runs arrive whatever the workspace's path, the experiment's name, and the way in which the store is set up."""

import importlib.util
import random
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa
from ledgers import Scribe, mirror, postgres
from support import assert_mirrored, mlflow_client, mlflow_runs, write_study

import harness
from instances.errors import InputError, ShoptuneError
from tracking.ledger.connection import open_ledger
from tracking.mirror.mlflow.sql_store import engine_for, prepare_database
from tracking.mirror.mlflow.store import open_experiment
from tracking.mirror.target import RefusedError, Target, sqlite_uri
from tracking.workspace import Workspace

STAGES = """
experiment = "/Users/me/shops"
instances = ["gen-3x3-1"]
budget = { evaluations = 200 }
repeats = 2
solvers = [{ name = "ga" }]
[[stages]]
name = "first"
kind = "benchmark"
[[stages]]
kind = "benchmark"
"""


def finished_study(folder, name="study"):
    with Scribe(folder, name) as scribe:
        scribe.solve(range(3))
        scribe.solve([3], error="".join(random.Random(0).choices("абвгдежзиклмнопрст", k=9000)))
        scribe.end()
    (folder / "reports" / name).mkdir(parents=True)
    (folder / "reports" / name / "report.html").write_text("the report")
    return folder


def assert_arrived(folder, uri, experiment="study", name="study"):
    assert_mirrored(uri, experiment, harness.export(name, folder))
    [study] = [run for run in mlflow_runs(uri, experiment) if run.data.tags["shoptune.kind"] == "study"]
    assert "report.html" in [file.path for file in mlflow_client(uri).list_artifacts(study.info.run_id)]
    assert (folder / "mlflow-artifacts" / study.info.run_id / "artifacts" / "report.html").read_text() == "the report"


@pytest.fixture(scope="module")
def database():
    with postgres() as uri:
        prepare_database(uri)
        yield uri


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "path"),
    [("cyrillic", "расписание цеха 50% #1?" * 2), ("long", "/".join(["車間" * 10, "x" * 200]))],
    ids=["cyrillic", "long"],
)
def test_postgresql_takes_runs_from_any_path(tmp_path, database, name, path):
    folder = finished_study(tmp_path / path, name)
    assert harness.sync(name, folder, tracking_uri=database.replace("+psycopg2", "")) == {name: 0}
    assert_arrived(folder, database, name, name)


@pytest.mark.slow
def test_an_experiment_whose_location_left_no_room_for_runs_is_mended(tmp_path, database):
    folder = finished_study(tmp_path / ("x" * (170 - len(str(tmp_path)))), "cramped")
    mlflow_client(database).create_experiment("cramped", (folder / "mlflow-artifacts").as_uri())
    assert harness.sync("cramped", folder, tracking_uri=database) == {"cramped": 0}
    assert_arrived(folder, database, "cramped", "cramped")


@pytest.mark.parametrize("uri", [None, "sqlite:///team.db"])
def test_no_character_of_a_path_leads_to_another_folder(tmp_path, monkeypatch, uri):
    folder = finished_study(tmp_path / "50%" / "a%41 b?c=1#d")
    monkeypatch.chdir(folder)
    assert harness.sync("study", folder, tracking_uri=uri) == {"study": 0}
    assert [path.name for path in [*tmp_path.iterdir(), *folder.parent.iterdir()]] == ["50%", folder.name]
    assert_arrived(folder, sqlite_uri(folder / ("team.db" if uri else "mlflow.db")))


def test_a_question_mark_that_would_cut_a_tracking_uri_short_is_refused():
    with pytest.raises(InputError, match="%3F"):
        Target.choose("sqlite:////data/why?/team.db")
    assert Target.choose("sqlite:////data/why%3F/team.db?timeout=5").uri == "sqlite:////data/why%3F/team.db?timeout=5"


@pytest.mark.parametrize(
    "variables", [{}, {"MLFLOW_WORKSPACE": "team"}, {"MLFLOW_WORKSPACE": "team", "MLFLOW_ENABLE_WORKSPACES": "true"}]
)
def test_a_database_with_mlflow_workspaces_takes_runs(tmp_path, monkeypatch, variables):
    folder = finished_study(tmp_path / "work")
    prepare_database(uri := f"sqlite:///{tmp_path}/team.db")
    with closing(sqlite3.connect(tmp_path / "team.db")) as store, store:
        store.execute("INSERT INTO workspaces (name) VALUES ('team')")
        store.execute("INSERT INTO experiments (name, lifecycle_stage, workspace) VALUES ('theirs', 'active', 'team')")
    monkeypatch.chdir(tmp_path)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    if "MLFLOW_ENABLE_WORKSPACES" in variables:
        assert harness.sync("study", folder) == {"study": 0}  # the workspace's own store is not affected
    assert harness.sync("study", folder, tracking_uri=uri) == {"study": 0}
    monkeypatch.setenv("MLFLOW_ENABLE_WORKSPACES", "true")
    monkeypatch.setenv("MLFLOW_WORKSPACE", variables.get("MLFLOW_WORKSPACE", "default"))
    assert_arrived(folder, uri)
    assert not Path("mlruns").exists()


@pytest.mark.slow
def test_sync_sends_studies_to_a_named_experiment_and_remembers_it(tmp_path):
    for name in ("one", "two"):
        mirror(finished_study(tmp_path, name), name)
    assert harness.sync(None, tmp_path, experiment="both") == {"one": 0, "two": 0}
    with Scribe(tmp_path, "one") as scribe:
        scribe.solve(range(6))
        scribe.end()
    assert harness.sync("one", tmp_path) == {"one": 0}
    studies = [run.data.tags["study"] for run in mlflow_runs(tmp_path, "both")]
    assert (studies.count("one"), studies.count("two")) == (1 + 6, 1 + 4)
    assert len(mlflow_runs(tmp_path, "one")) == 1 + 4


@pytest.mark.slow
def test_stages_share_the_experiment_and_another_name_solves_nothing_again(tmp_path):
    study, work = write_study(tmp_path, STAGES), tmp_path / "work"
    assert harness.run_study(study, work, cpus=1).stages["study.first"].solved == 2
    again = harness.run_study(study, work, cpus=1, experiment="other")
    assert [(stage.solved, stage.unsent) for stage in again.stages.values()] == [(0, 0), (0, 0)]
    for experiment in ("/Users/me/shops", "other"):
        studies = sorted(run.data.tags["study"] for run in mlflow_runs(work, experiment))
        assert studies == ["study"] * 3 + ["study.first"] * 3
    harness.report("study", work)
    [run] = [run for run in mlflow_runs(work, "other") if run.info.run_name == "study study"]
    assert "report.html" in [file.path for file in mlflow_client(work).list_artifacts(run.info.run_id)]


@pytest.mark.parametrize("name", ["", " ", "two\nlines", "x" * 201])
def test_a_bad_name_of_an_experiment_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="experiment's name"):
        harness.sync("study", tmp_path, experiment=name)


def test_databricks_is_asked_nothing_until_the_experiment_has_an_absolute_path(tmp_path):
    with pytest.raises(RefusedError, match="--experiment.*/Users/YOU/study"):
        open_experiment(None, Workspace(tmp_path), Target("databricks"), "study")


@pytest.mark.parametrize("driver", ["psycopg2", "psycopg", "pg8000"])
def test_postgresql_means_the_driver_that_is_installed(tmp_path, monkeypatch, driver):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: name == driver)
    address = Target("postgresql://me:pw@127.0.0.1/x").address(Workspace(tmp_path))
    assert address == f"postgresql+{driver}://me:pw@127.0.0.1/x"
    assert sa.make_url(address).get_dialect().driver == driver


def test_a_missing_driver_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg2", None)
    with pytest.raises(RefusedError, match="pip install psycopg2-binary"):
        engine_for("postgresql+psycopg2://127.0.0.1/x")


def test_an_old_sqlite_is_refused_before_anything_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 26, 0))
    with pytest.raises(ShoptuneError, match="needs 3.32"), open_ledger(Workspace(tmp_path), create=True):
        pass
    assert not list(tmp_path.iterdir())
