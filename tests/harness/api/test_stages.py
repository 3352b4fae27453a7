"""A file with stages, on the real Ray and MLflow."""

import json

import pytest
from support import assert_mirrored, shoptune, write_study

import harness

STUDY = """name = "whole"
budget = { evaluations = 300 }
repeats = 2
report = true

[[stages]]
name = "tuning"
title = "<b>Tuning</b>"
kind = "tune"
instances = ["gen-5x3-1", "gen-5x3-2"]
solvers = { name = "ga" }
tune.max_runs = 24

[[stages]]
instances = ["gen-5x3-2", "gen-5x3-3"]
solvers = [{ winners_of = "tuning", suffix = "tuned" }, { name = "ga" }]
"""

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stages")
    study = write_study(folder, STUDY)
    before = harness.plan_study(study, folder / "shoptune-work")
    return folder, before, json.loads(shoptune("run", study, "--json", cwd=folder).stdout)


def test_the_comparison_runs_the_winner_and_every_stage_is_in_mlflow(finished):
    folder, _, result = finished
    workspace, winner = folder / "shoptune-work", result["stages"]["whole.tuning.ga"]["best"]["params"]
    tuned = harness.export("whole", workspace).query("solver == 'ga tuned'")
    assert tuned[list(winner)].drop_duplicates().to_dict("records") == [winner]
    assert "calibrated on gen-5x3-2," in result["warnings"][-1]
    assert harness.status("whole", workspace)["study"].tolist() == list(result["stages"])
    for name in result["stages"]:
        assert_mirrored(workspace, name, harness.export(name, workspace))


def test_one_report_holds_all_stages(finished):
    reports = finished[0] / "shoptune-work" / "reports" / "whole"
    page = (reports / "report.html").read_text()
    assert "&lt;b&gt;Tuning" in page and "<b>Tuning" not in page
    assert {"tuning.ga-winner.csv", "budget1-pairs.csv"} <= {path.name for path in (reports / "tables").iterdir()}


def test_running_it_again_solves_nothing_as_the_plan_says(finished):
    folder, before, result = finished
    plan = harness.plan_study(folder / "study.toml", folder / "shoptune-work")
    assert (before["runs"], before["finished"]) == (24 + 8, 0)
    assert plan["finished"] == plan["runs"] == sum(stage["runs"] for stage in result["stages"].values())
    again = shoptune("run", "study.toml", cwd=folder)
    assert again.stderr.count(" 0 of them solved now") == 2
    assert result["verdict"] in again.stdout


def test_a_stage_without_a_winner_ends_the_file(tmp_path):
    (tmp_path / "picky.py").write_text(
        "from shoptune import Real, solve, tunable\n"
        "@tunable(x=Real(0, 1, 0.5))\n"
        "def run(instance, params, budget, seed):\n"
        "    assert instance.name != 'gen-5x3-9'\n"
        "    return solve(instance, 'ga', evaluations=5)\n"
    )
    text = STUDY.replace('solvers = { name = "ga" }', 'solvers = { name = "picky:run" }\ntest_instances = "gen-5x3-9"')
    failed = shoptune("run", write_study(tmp_path, text), cwd=tmp_path, code=1)
    assert "whole.tuning.picky-run has no winner for the later stages" in failed.stderr
    assert harness.status("whole", tmp_path / "shoptune-work")["study"].tolist() == ["whole.tuning.picky-run"]
