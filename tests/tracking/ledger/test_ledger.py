"""The stored format. workspace-v1 and workspace-v2 are from the first two releases, and are never regenerated."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from support import EXAMPLE, assert_mirrored, mlflow_client, mlflow_runs, shoptune, write_study

import harness
from tracking import network
from tracking.ledger.connection import open_ledger
from tracking.workspace import Workspace, file_name

FIXTURE = Path(__file__).parents[2] / "released" / "workspace-v1"


@pytest.fixture
def workspace(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "workspace")


@pytest.mark.parametrize("study", ["compare", "tune"])
def test_a_version_1_workspace_opens_whole_and_every_run_replays(workspace, study):
    stored = pd.DataFrame(json.loads((FIXTURE / f"{study}.json").read_text()))
    runs = harness.export(study, workspace)
    pd.testing.assert_frame_equal(runs[stored.columns], stored, check_dtype=False)
    assert all(harness.replay(study, run, workspace).confirmed for run in runs["run"])
    assert harness.status(study, workspace)["state"].item() == "finished"


@pytest.mark.parametrize("study", ["compare", "fair"])
def test_a_version_2_workspace_opens_whole_and_every_run_replays(tmp_path, monkeypatch, study):
    workspace = shutil.copytree(FIXTURE.with_name("workspace-v2"), tmp_path / "workspace")
    monkeypatch.chdir(workspace)
    stored = pd.DataFrame(json.loads((workspace / f"{study}.json").read_text()))
    runs = harness.export(study, workspace)
    pd.testing.assert_frame_equal(runs[stored.columns], stored, check_dtype=False)
    assert all(harness.replay(study, run, workspace).confirmed for run in runs["run"])


def test_a_version_2_study_is_handed_over_with_its_code_and_resumes(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURE.with_name("workspace-v2"), tmp_path / "old"))
    harness.archive("compare", ".", out=tmp_path / "old.zip")
    monkeypatch.chdir(tmp_path)
    shutil.rmtree(tmp_path / "old")
    result = harness.run_study(harness.restore("old.zip"), quiet=True)
    assert (result.count, result.solved) == (8, 0)


def test_its_study_resumes_with_nothing_to_solve(workspace):
    assert harness.run_study(workspace / "compare.toml", workspace, quiet=True).solved == 0


def test_a_run_of_an_earlier_version_with_fewer_parameters_replays_with_a_caveat(workspace):
    params = json.dumps({"population_size": 8, "patience": 1500, "tenure": 0.8, "duration_weight": 0.6})
    with closing(sqlite3.connect(workspace / "results.db")) as ledger, ledger:
        ledger.execute("UPDATE results SET algorithm = 'memetic', algorithm_version = '1', params = ?", (params,))
    assert harness.replay("compare", workspace=workspace).caveat == "memetic has changed since this run"


@pytest.mark.slow
def test_a_version_1_workspace_takes_the_bounds_that_cpsat_proves(workspace):
    pytest.importorskip("ortools")
    text = f'instances = ["{EXAMPLE}"]\nrepeats = 1\nbudget.seconds = 60\n[[solvers]]\nname = "cpsat"\n'
    for name, solved in [("first", 1), ("answered from the ledger", 0)]:
        done = shoptune("run", write_study(workspace, text, name), "--workspace", workspace, "--json")
        assert json.loads(done.stdout)["solved"] == solved
        assert harness.export(name, workspace)["lower_bound"].item() == pytest.approx(18.259881, abs=1e-4)


@pytest.mark.slow
def test_sync_rebuilds_deleted_stores_and_mends_tampered_ones(workspace):
    shoptune("sync", "--workspace", workspace)
    assert (workspace / "optuna.db").exists()
    client, runs = mlflow_client(workspace), mlflow_runs(workspace, "compare")
    deleted, doubled = [run for run in runs if run.data.tags["shoptune.kind"] == "run"][:2]
    client.delete_run(deleted.info.run_id)
    client.create_run(
        doubled.info.experiment_id, tags={k: v for k, v in doubled.data.tags.items() if k != "shoptune.signature"}
    )
    client.delete_experiment(client.get_experiment_by_name("tune").experiment_id)
    shoptune("sync", "--workspace", workspace)
    for study in ("compare", "tune"):
        assert_mirrored(workspace, study, harness.export(study, workspace))


@pytest.mark.parametrize("command", [["status"], ["export", "compare", "--out", "x.csv"], ["run", "compare.toml"]])
def test_a_newer_format_is_refused_untouched(workspace, command):
    with closing(sqlite3.connect(workspace / "results.db")) as ledger:
        ledger.execute("PRAGMA user_version = 3")
    before = (workspace / "results.db").read_bytes()
    assert "has format 3" in shoptune(*command, "--workspace", ".", cwd=workspace, code=2).stderr
    assert (workspace / "results.db").read_bytes() == before


def test_another_file_in_the_ledgers_place_is_refused_untouched(workspace):
    (workspace / "results.db").write_text("my notes\n" * 100)
    with pytest.raises(harness.InputError, match="not a shoptune ledger"):
        harness.run_study(workspace / "compare.toml", workspace)
    assert (workspace / "results.db").read_text() == "my notes\n" * 100


def test_a_disk_error_with_space_left_is_not_blamed_on_a_full_disk(workspace):
    if not shutil.which("prlimit"):
        pytest.skip("needs prlimit")
    before = harness.export("compare", workspace)
    limited = ["prlimit", "--fsize=4096"]
    untraced = ["env", "-u", "COVERAGE_PROCESS_CONFIG", *limited]  # coverage could not write its file either
    said = shoptune("run", "compare.toml", "--workspace", ".", cwd=workspace, prefix=untraced, code=1).stderr
    assert ("results.db" in said, "ulimit -f" in said, "full" in said) == (True, True, False), said
    pd.testing.assert_frame_equal(harness.export("compare", workspace), before)


def test_a_file_system_is_told_by_the_innermost_mount():
    assert network.file_system(Path("/proc/self")) == "proc"


def test_a_misspelt_study(workspace):
    with pytest.raises(harness.InputError, match="did you mean 'compare'"):
        harness.export("compar", workspace)


def test_names_become_distinct_harmless_files():
    names = [file_name(name) for name in ("mk01", "MK01", "../../x", "a/b", "a_b", "<script>", ".")]
    assert len({name.lower() for name in names}) == 7
    assert not any(set(name) & set("./<") for name in names)


def test_reading_leaves_format_1_as_it_is_and_running_migrates_it_whole(workspace):
    def version():
        with closing(sqlite3.connect(workspace / "results.db")) as ledger:
            return ledger.execute("PRAGMA user_version").fetchone()[0]

    before = {study: harness.export(study, workspace) for study in ("compare", "tune")}
    assert version() == 1
    with open_ledger(Workspace(workspace), create=True):
        assert version() == 2
    for study, runs in before.items():
        pd.testing.assert_frame_equal(harness.export(study, workspace), runs)
        assert runs["checked"].all() and runs["value"].equals(runs["makespan"])
