"""Running a tuning study again, and one with conditions from its file to its report."""

import shutil
import tomllib

import optuna
import pytest
from staging import reals, staged_study
from support import ROOT, assert_mirrored, mlflow_runs, shoptune, write_study

import harness
from studies.tuning.continuing import why_another_search

SOLVER = """
from shoptune import Choice, Decoder, Real, tunable

@tunable(warm=Choice([False, True], False), heat=Real(0, 1, 0.9, when="warm"), forbidden="heat < 0.1")
def solve(instance, params, budget, seed):
    assert ("heat" in params) == params["warm"] and params.get("heat", 1) >= 0.1
    decoder, options = Decoder(instance), instance.all_options()
    solution = decoder.solution([0], [[options[0][0][0]]])
    delay = params.get("heat", 2) + seed % 7 / 100
    return [row._replace(start=row.start + delay, end=row.end + delay) for row in decoder.schedule(solution).operations]
"""


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(ROOT / "tests" / "released" / "workspace-v1", tmp_path / "workspace")


@pytest.mark.slow
def test_a_stored_search_of_the_first_release_reports_and_keeps_its_winner_when_run_again(released):
    assert "The winner" in harness.report("tune", released, quiet=True).read_text()
    best = released / "reports" / "tune" / "best.toml"
    before = best.read_text()
    best.unlink()
    assert "starts another search" in " ".join(harness.plan_study(released / "tune.toml", released)["warnings"])
    said = shoptune("run", "tune.toml", "--workspace", ".", cwd=released).stderr
    assert said.index("starts another search") < said.index("best-1.toml") < said.index("Starting Ray")
    assert best.with_name("best-1.toml").read_text() == before
    assert_mirrored(released, "tune", harness.export("tune", released))
    assert "another search" not in shoptune("run", "tune.toml", "--workspace", ".", cwd=released).stderr


def test_a_run_that_was_stored_with_its_solvers_rounded_times_is_confirmed():
    shop = harness.load_instance("gen-6x4-1")
    exact = harness.solve(shop, "ga", evaluations=10)
    rows = tuple(row._replace(start=round(row.start, 6), end=round(row.end, 6)) for row in exact.operations)
    stored = harness.Schedule(rows, max(row.end for row in rows))
    again = harness.solve(shop, lambda *_: stored)
    assert again.makespan != stored.makespan
    assert harness.Replay("run", shop, "mine", again, stored, None).confirmed


@pytest.mark.parametrize(
    ("before", "after", "cause"),
    [
        ("max_runs = 100", "max_runs = 1999\nablation = true", None),
        ("max_runs = 100", "max_runs = 2000", None),
        ("", 'learn_from = "other"', "its learn_from has changed"),
        ("max_runs = 100\nparallel_trials = 6", "max_runs = 90000\nparallel_trials = 6", None),
        ("", 'sampler = "random"', "its sampler has changed"),
        ("", 'forbidden = "x < 0.1"', "the study has changed"),
        ("", "space.x.low = 0.1", "the study has changed its space"),
    ],
)
def test_which_edits_start_another_search(tmp_path, before, after, cause):
    old, new = (staged_study(tmp_path, reals("x"), tune).definition for tune in (before, after))
    found = why_another_search(old, new)
    assert found is None if cause is None else cause in found


@pytest.mark.slow
def test_conditions_hold_from_the_solver_to_the_export_the_dashboards_and_the_report(tmp_path):
    (tmp_path / "mine.py").write_text(SOLVER)
    text = 'kind = "tune"\ninstances = ["gen-1x1-1", "gen-1x1-2"]\nbudget.evaluations = 1\nrepeats = 2\nreport = true\n'
    write_study(tmp_path, text + '[[solvers]]\nname = "mine:solve"\n[tune]\nmax_runs = 70\nablation = true')
    assert "warm from false to true, heat = 0.1" in shoptune("run", "study.toml", cwd=tmp_path).stdout
    workspace = tmp_path / "shoptune-work"
    runs, trials = harness.export("study", workspace), harness.trials("study", workspace)
    assert runs["heat"].notna().tolist() == runs["warm"].tolist()
    assert_mirrored(workspace, "study", runs)
    logged = [run.data.params for run in mlflow_runs(workspace, "study") if "warm" in run.data.params]
    assert {(params["warm"], "heat" in params) for params in logged} == {("true", True), ("false", False)}
    copy = optuna.load_study(study_name="study", storage=f"sqlite:///{workspace}/optuna.db")
    assert [(t.value, t.user_attrs["runs"]) for t in copy.trials] == list(
        zip(trials["mean_rpd"], trials["runs"], strict=True)
    )
    assert (
        copy.user_attrs["winner"]["params"]
        == tomllib.loads((workspace / "reports/study/best.toml").read_text())["params"]
    )
    assert (workspace / "reports/study/tables/ablation.csv").read_text().count("\n") == 3
    assert (workspace / "reports/study/figures/ablation.svg").exists()
    assert harness.replay("study", runs.query("not warm")["run"].iloc[0], workspace).confirmed
