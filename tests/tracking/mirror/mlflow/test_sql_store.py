"""No MLflow store is harmed."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import mlflow
import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from ledgers import Scribe, mirror, postgres
from support import assert_mirrored, mlflow_client, mlflow_runs, shoptune

import harness
from tracking.mirror.mlflow.sql_store import prepare_database, prepare_own_store
from tracking.mirror.target import RefusedError
from tracking.workspace import Workspace


@pytest.fixture
def workspace(tmp_path):
    with Scribe(tmp_path / "work") as scribe:
        scribe.solve(range(13))
        scribe.end()
    return tmp_path / "work"


def downgrade(path):
    """By MLflow's own migrations, until a table is missing: its client would then run them all again."""
    config, engine = Config(), sa.create_engine(f"sqlite:///{path}")
    config.set_main_option("script_location", str(Path(mlflow.__file__).parent / "store" / "db_migrations"))
    config.set_main_option("sqlalchemy.url", str(engine.url))
    tables = len(sa.inspect(engine).get_table_names())
    while len(sa.inspect(engine).get_table_names()) >= tables:
        command.downgrade(config, "-1")
    engine.dispose()


def dump(path):
    with closing(sqlite3.connect(path)) as store:
        return list(store.iterdump())


def test_a_teams_database_of_an_older_version_is_refused_untouched(workspace, tmp_path):
    prepare_database(uri := f"sqlite:///{tmp_path}/team.db")
    downgrade(tmp_path / "team.db")
    before = dump(tmp_path / "team.db")
    said = shoptune("sync", "--workspace", workspace, "--tracking-uri", uri, code=1).stderr
    assert all(part in said for part in ("13 runs", "team.db", "another MLflow version", "left untouched")), said
    assert dump(tmp_path / "team.db") == before


def test_another_programs_database_is_refused_untouched(workspace):
    before = dump(workspace / "results.db")
    with pytest.raises(RefusedError, match="another program"):
        prepare_database(f"sqlite:///{workspace}/results.db")
    assert dump(workspace / "results.db") == before


def test_the_workspaces_store_of_an_older_version_is_migrated_and_kept(workspace):
    mirror(workspace)
    noted = mlflow_runs(workspace, "study")[0].info.run_id
    mlflow_client(workspace).set_tag(noted, "note", "mine")
    downgrade(workspace / "mlflow.db")
    before = dump(workspace / "mlflow.db")
    said = shoptune("sync", "--workspace", workspace).stderr
    [kept] = workspace.glob("mlflow-before-*.db")
    assert f"It was migrated; the old file is kept as {kept.name}" in said
    assert dump(kept) == before
    assert mlflow_client(workspace).get_run(noted).data.tags["note"] == "mine"
    assert_mirrored(workspace, "study", harness.export("study", workspace))


@pytest.mark.parametrize("fault", ["newer", "damaged"])
def test_the_workspaces_store_is_rebuilt_and_kept_if_it_cannot_be_migrated(workspace, fault):
    store, said = workspace / "mlflow.db", []
    prepare_own_store(Workspace(workspace), pytest.fail)
    with closing(sqlite3.connect(store)) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = 'yet-to-come'")
    if fault == "damaged":
        store.write_text("yet-to-come" * 100)
    prepare_own_store(Workspace(workspace), said.append)
    [kept] = workspace.glob("mlflow-before-*.db")
    assert (b"yet-to-come" in kept.read_bytes(), kept.name in said[0], "shoptune sync" in said[0]) == (True,) * 3
    mirror(workspace)
    assert_mirrored(workspace, "study", harness.export("study", workspace))


def start_together(uri, workspace):
    """Each process has done its imports before any is let go."""
    script = (
        "import sys, mlflow.store.tracking.sqlalchemy_store\n"
        "from tracking.mirror.mlflow.sql_store import prepare_database\n"
        "print(flush=True); input()\n"
        "prepare_database(uri := sys.argv[1]); mlflow.MlflowClient(uri).search_experiments()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    starters = [subprocess.Popen([sys.executable, "-c", script, uri], **pipes) for _ in range(2)]
    for starter in starters:
        starter.stdout.readline()
    for starter in starters:
        starter.stdin.write(b"\n")
    for starter in starters:
        starter.communicate()
    assert [starter.returncode for starter in starters] == [0, 0]
    mirror(workspace, uri=uri)
    assert_mirrored(uri, "study", harness.export("study", workspace))


def test_two_studies_start_together_on_a_new_sqlite_file(workspace, tmp_path):
    start_together(f"sqlite:///{tmp_path}/new/team.db", workspace)


@pytest.mark.slow
def test_two_studies_start_together_on_a_new_postgresql_database(workspace):
    with postgres() as uri:
        start_together(uri, workspace)


@pytest.mark.parametrize("own", [True, False])
def test_a_copied_workspace_keeps_its_artifacts_to_itself(workspace, tmp_path, own):
    def attach(folder, text):
        (folder / "reports" / "study").mkdir(parents=True, exist_ok=True)
        (folder / "reports" / "study" / "report.html").write_text(text)
        harness.sync("study", folder, tracking_uri=None if own else f"sqlite:///{tmp_path}/team.db", quiet=True)

    attach(workspace, "original")
    copy = shutil.copytree(workspace, tmp_path / "copy 100%")
    attach(copy, "copy")
    for folder, text in [(workspace, "original"), (copy, "copy")]:
        assert [path.read_text() for path in folder.glob("mlflow-artifacts/*/artifacts/report.html")] == [text]
    if own:
        with closing(sqlite3.connect(copy / "mlflow.db")) as store:
            places = {uri.rsplit("/", 2)[0] for (uri,) in store.execute("SELECT artifact_uri FROM runs")}
        assert places == {(copy / "mlflow-artifacts").as_uri()}


@pytest.mark.parametrize(("by_client", "by_the_user"), [(False, False), (False, True), (True, False)])
def test_restoring_an_experiment_revives_no_dropped_run(workspace, by_client, by_the_user):
    mirror(workspace, by_client=by_client)
    with Scribe(workspace) as scribe:
        scribe.solve(range(7))
        scribe.end()
    mirror(workspace, by_client=by_client)
    client = mlflow_client(workspace)
    client.delete_experiment(experiment := client.get_experiment_by_name("study").experiment_id)
    if by_the_user:
        client.restore_experiment(experiment)
        assert len(mlflow_runs(workspace, "study")) == 1 + 13
    mirror(workspace, by_client=by_client)
    assert len(mlflow_runs(workspace, "study")) == 1 + 7
    assert_mirrored(workspace, "study", harness.export("study", workspace))
