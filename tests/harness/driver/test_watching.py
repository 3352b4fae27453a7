"""The overview that a driver keeps, against the export; and what the terminal and `status` make of it."""

import json
import os
import pty
import random
import shutil
import sqlite3
import subprocess
from contextlib import closing, suppress

import pytest
from support import COMMAND, ROOT, DirectRunner, conduct, outcome_with, shoptune, write_study

import harness
from studies.file.stages import StudyFileStages

KEYS = {"name": "s", "instances": ["gen-6x4-1", "gen-6x4-2"], "budget": {"evaluations": 100}, "repeats": 3}
SLEEPER = """
import time, shoptune
def solve(instance, params, budget, seed):
    time.sleep(0.25)
    if seed % 4 == 0:
        raise KeyError(seed)
    return shoptune.solve(instance, "ga", evaluations=5, seed=seed)
"""


def standings(workspace, name="s"):
    return {row["solver"]: row["mean_rpd"] for row in harness.status(name, workspace)["standings"].item()}


def test_standings_are_the_exports_means_also_after_an_edit_and_a_kill(tmp_path, shared_ray):
    for solvers in (["ga", "hdpso", "ga-vns"], ["ga", "hdpso"], ["ga", "hdpso"]):
        runs = harness.run_study(KEYS | {"solvers": solvers}, tmp_path, quiet=True).runs
        expected = runs.groupby("solver")["rpd"].mean().sort_values()
        assert standings(tmp_path) == pytest.approx(expected.to_dict())
        assert list(standings(tmp_path)) == list(expected.index)

    with closing(sqlite3.connect(tmp_path / "results.db")) as ledger, ledger:
        ledger.execute("DELETE FROM runs WHERE label = 'ga' AND repeat = 2")
        ledger.execute("UPDATE studies SET state = 'running', change = change + 1")
    assert standings(tmp_path) == pytest.approx(runs[runs["repeat"] < 2].groupby("solver")["rpd"].mean().to_dict())


def test_a_sweep_and_a_search_end_with_their_winners(tmp_path, shared_ray):
    keys = KEYS | {"solvers": "ga"}
    sweep = harness.run_study(keys | {"kind": "sweep", "sweep": {"population_size": [4, 9, 30]}}, tmp_path, quiet=True)
    assert list(standings(tmp_path).values()) == pytest.approx(list(sweep.summary["mean_rpd"]))
    search = harness.run_study(keys | {"name": "t", "kind": "tune", "tune": {"max_runs": 60}}, tmp_path, quiet=True)
    of_sweep, of_search = json.loads(shoptune("status", "--json", "--workspace", tmp_path).stdout)
    assert "incumbent" not in of_sweep
    assert of_search["incumbent"]["params"] == search.best_params
    assert len(of_search["incumbent"]["history"]) > 3
    printed = shoptune("status", "t", "--workspace", tmp_path).stdout
    assert f"Incumbent: trial {search.conclusions['best']['trial']}" in printed


@pytest.mark.parametrize("release", ["workspace-v1", "workspace-v2"])
def test_studies_of_earlier_releases_have_standings(tmp_path, release):
    workspace = shutil.copytree(ROOT / "tests" / "released" / release, tmp_path / "old")
    expected = harness.export("compare", workspace).groupby(["stage", "solver"])["rpd"].mean()
    rows = harness.status("compare", workspace)["standings"].item()
    assert {(row["stage"], row["solver"]): row["mean_rpd"] for row in rows} == pytest.approx(expected.to_dict())
    assert all(
        row.incumbent["params"] for row in harness.status(workspace=workspace).itertuples() if row.kind == "tune"
    )


def test_watching_a_search_changes_no_trial():
    class Curious(DirectRunner):
        def record_incumbents(self, incumbents, importances):
            seen.append((incumbents[0], importances()))

    seen = []
    [study] = StudyFileStages(KEYS | {"kind": "tune", "solvers": "ga", "tune": {"max_runs": 120}}).planned
    blind, curious = DirectRunner(), Curious()
    assert conduct(study, blind) == conduct(study, curious)
    assert blind.trials == curious.trials
    assert seen[0][0].params == study.contenders[0].params


def test_the_incumbents_of_a_search_that_improves_are_shown_to_improve():
    class Bowl(DirectRunner):
        def outcome(self, request):
            noise = random.Random(request.key).gauss(0, 3)
            return outcome_with(100 + 60 * (request.params["mutation_rate"] - 0.2) ** 2 + noise)

        def record_incumbents(self, incumbents, importances):
            self.course = incumbents

    solver = {"name": "ga", "params": {"mutation_rate": 0.9}}
    tune = {"max_runs": 300, "space": {"mutation_rate": {"low": 0.01, "high": 1}}}
    [study] = StudyFileStages(KEYS | {"kind": "tune", "solvers": solver, "tune": tune}).planned
    runner = Bowl()
    winner = conduct(study, runner)["best"]
    first, last = runner.course[0], runner.course[-1]
    assert (first.params["mutation_rate"], last.params) == (0.9, winner["params"])
    assert first.mean_rpd - last.mean_rpd == pytest.approx(100 * 29.4 / 129.4, abs=6)


@pytest.mark.slow
@pytest.mark.parametrize("is_terminal", [True, False])
def test_the_terminal_and_a_log_show_the_standings_and_the_failures(tmp_path, is_terminal):
    (tmp_path / "sleeper.py").write_text(SLEEPER)
    text = 'instances = "gen-6x4-1"\nrepeats = 2000\nbudget.evaluations = 500\n'
    write_study(tmp_path, text + 'solvers = [{ name = "ga" }, { name = "sleeper:solve", label = "[red]mine" }]')
    ours, theirs = pty.openpty() if is_terminal else os.pipe()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "150"}
    with subprocess.Popen([*COMMAND, "run", "study.toml"], cwd=tmp_path, stderr=theirs, env=environment) as run:
        os.close(theirs)
        shown = b""
        try:
            while b"failed ([red]mine): sleeper.py, line 6: KeyError" not in shown or b"%  [red]mine" not in shown:
                more = os.read(ours, 4096)
                assert more, shown.decode()
                shown += more
            assert list(standings(tmp_path / "shoptune-work", "study")) == ["ga", "[red]mine"]
        finally:
            run.terminate()
            with suppress(OSError):
                while os.read(ours, 4096):
                    pass
            os.close(ours)
    assert b"significant" not in shown
