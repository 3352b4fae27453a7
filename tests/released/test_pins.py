"""Every solver, problem and kind of study gives what is pinned, and what release 0.2 stored still opens.

`workspace-0.2` is what commit ee1234c made of `studies/`, with its exports and two archives. It is never regenerated.
"""

import json
import pickle
import shutil
import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from pin import FILES, HERE, pin_path, pinned_part

import harness
from solver.custom.saved_function.fingerprint import Fingerprint

STORED = HERE / "workspace-0.2"
STUDIES = sorted(path.stem for path in (STORED / "exports").glob("*.csv"))
RENEWED = ["memetic", "cpsat"]  # since that release
ENDINGS = {
    "commands": {
        "serial": "ok",
        "number": "ok",
        "boasting": "invalid",
        "sleeping": "timeout",
        "exiting": "error",
        "on_shops:crashing": "error",
        "on_shops:idle": "invalid",
    },
    "files": {"on_files:greedy": "ok", "on_files:everything": "invalid", "first": "ok", "boasting": "invalid"},
    "hanging": {"on_files:hanging": "timeout", "quick": "ok"},
}


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    """The scenario is named for this folder."""
    yield shutil.copytree(HERE / "studies", tmp_path_factory.mktemp("pins") / "lab")
    harness.shutdown()


@pytest.fixture
def workspace(tmp_path):
    return shutil.copytree(STORED, tmp_path / "workspace")


@pytest.mark.slow
@pytest.mark.parametrize("file", FILES)
def test_a_study_gives_what_is_pinned(studies, file):
    result = harness.run_study(studies / file, studies / "workspace", quiet=True)
    assert_endings(result.name, result.runs, is_new=True)
    found = pinned_part(result)
    pinned = json.loads(pin_path(file).read_text())
    for part in ("runs", "trials"):
        assert found[part] == [pytest.approx(row, abs=1e-6) for row in pinned[part]], "see tests/released/pin.py"
    assert found["best"] == pinned["best"]


def assert_exported_as_by_the_release(study, workspace):
    stored = pd.read_csv(STORED / "exports" / f"{study}.csv")
    harness.export(study, workspace, out=workspace / "now.csv")
    now = pd.read_csv(workspace / "now.csv")
    pd.testing.assert_frame_equal(now[[name for name in now if name in stored]], stored)


@pytest.mark.parametrize("study", STUDIES)
def test_the_workspace_opens_whole(workspace, study):
    assert_exported_as_by_the_release(study, workspace)
    assert harness.status(study, workspace)["state"].item() == "finished"


@pytest.mark.parametrize("study", ["commands", "files"])
def test_its_archives_are_restored_whole_and_their_runs_replay(tmp_path, study):
    harness.restore(STORED / f"{study}.zip", tmp_path, quiet=True)
    assert_exported_as_by_the_release(study, tmp_path)
    runs = harness.export(study, tmp_path).query("status == 'ok'").drop_duplicates("solver")
    assert [harness.replay(study, run, tmp_path).confirmed for run in runs["run"]] == [True, True]


@pytest.mark.parametrize("file", FILES)
def test_its_runs_answer_the_same_studies(studies, workspace, file):
    """Only failures are made again, and the runs of solvers with a new version. A search has other trials."""
    plan = harness.plan_study(studies / file, workspace, cpus=1)
    stored = pd.read_csv(STORED / "exports" / f"{plan['study']}.csv")
    is_answer = (stored["status"] == "ok") | stored["error"].astype(str).str.startswith("rejected: ")
    is_answer &= ~stored["algorithm"].isin(RENEWED)
    changes = [warning for warning in plan["warnings"] if "changed" in warning or "another search" in warning]
    if plan["kind"] == "tune":
        assert plan["finished"] >= (is_answer & (stored["stage"] == "search") & (stored["trial"] == 0)).sum() > 0
        assert ["searches by another method" in warning and "learn_from" in warning for warning in changes] == [True]
    else:
        assert (plan["runs"], plan["finished"]) == (len(stored), is_answer.sum())
        assert bool(changes) == stored["algorithm"].isin(RENEWED).any()


def assert_endings(study, runs, is_new=False):
    assert ((runs["ending"] == "ok") == (runs["status"] == "ok")).all()
    if study == "hanging" and is_new:
        assert not runs["checked"].any()  # it has no checker
    if study == "lab":
        assert runs["ending"].tolist() == ["rejected" if x > 30 else "ok" for x in runs["x"]]
        assert "rejected" in set(runs["ending"])
    elif study in ENDINGS:
        assert set(zip(runs["solver"], runs["ending"], strict=True)) == set(ENDINGS[study].items())


@pytest.mark.parametrize("study", [*ENDINGS, "lab"])
def test_its_failed_runs_get_their_endings(workspace, study):
    assert_endings(study, harness.export(study, workspace))


def test_its_standings_are_ranked_anew(workspace):
    standings = harness.status("files", workspace)["standings"].item()
    ranks = [(row["solver"], row["rank"]) for row in standings]
    assert ranks == [("on_files:greedy", 1), ("first", 2), ("on_files:everything", 3), ("boasting", 3)]


def test_the_objects_that_its_saved_functions_may_hold_load_and_keep_their_fingerprints():
    for name, (thing, digest) in pickle.loads((STORED / "objects.pickle").read_bytes()).items():
        fingerprint = Fingerprint()
        fingerprint.add(thing)
        assert fingerprint.digest == digest, name


def test_an_overview_in_which_it_stored_infinity_as_null_is_counted_anew(workspace):
    with closing(sqlite3.connect(workspace / "results.db")) as ledger, ledger:
        ledger.execute("UPDATE overviews SET overview = json_set(overview, '$.courses[0].points[0][1]', json('null'))")
    assert harness.status("files", workspace)["standings"].item()[0]["solver"] == "on_files:greedy"
